"""Tables and plots of a race."""

import math
import statistics
from pathlib import Path
from typing import Any

from entrants import OURS

Run = dict[str, Any]


def seconds(run: Run | None) -> float:
    return run["setup"] + run["solve"] if run and "failure" not in run else math.inf


def table_head(names: list[str]) -> str:
    cells = ["problem", "nonzeros", "iterations", "products", *names]
    return f"{_row(cells)}\n|{'-' * 24}|" + f"{'-' * 12}:|" * (len(cells) - 1)


def table_row(problem: str, result: Run) -> str:
    runs = result["runs"]
    times = [
        run.get("failure") or f"{1e3 * seconds(run):,.1f}" for run in runs.values()
    ]
    iterations = str(runs[OURS].get("iterations", ""))
    products = f"{seconds(runs[OURS]) / result['product']:.0f}"
    return _row([problem, f"{result['nonzeros']:,}", iterations, products, *times])


def _row(cells: list[str]) -> str:
    return (
        f"| {cells[0]:22} | " + " | ".join(f"{cell:>11}" for cell in cells[1:]) + " |"
    )


def summary(results: dict[str, Run], names: list[str]) -> str:
    peers = [name for name in names if name != OURS]
    groups = {name: [name] for name in peers}
    if {"pyamg-rs", "pyamg-sa"} <= set(peers):
        groups["the better pyamg"] = ["pyamg-rs", "pyamg-sa"]
    if len(peers) > 1:
        groups["the fastest peer"] = peers
    lines = [
        f"| {'peer':18} | solved | its time / ours | lowest | we lose on |",
        f"|{'-' * 20}|-------:|----------------:|-------:|-----------:|",
    ]
    for title, members in groups.items():
        ratios = []
        for result in results.values():
            theirs = min(seconds(result["runs"][name]) for name in members)
            if math.isfinite(theirs):
                # A problem that we fail counts as a heavy loss, not as missing.
                ratios.append(max(theirs / seconds(result["runs"][OURS]), 1e-3))
        if ratios:
            lines.append(
                f"| {title:18} | {len(ratios):6} | "
                f"{statistics.geometric_mean(ratios):15.1f} | {min(ratios):6.2f} | "
                f"{sum(ratio < 1 for ratio in ratios):10} |"
            )
    return "\n".join(lines)


def plot(results: dict[str, Run], names: list[str], file: Path) -> None:
    import matplotlib.pyplot as plt

    peers = [name for name in names if name != OURS]

    def ratio(problem: str, name: str) -> float:
        runs = results[problem]["runs"]
        return seconds(runs[name]) / seconds(runs[OURS])

    order = sorted(results, key=lambda p: min(ratio(p, name) for name in peers))
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(11, 10), sharey=True, layout="constrained", width_ratios=[2, 1]
    )
    for name, marker in zip(peers, "sx^vDdo", strict=False):
        left.semilogx([ratio(p, name) for p in order], order, marker, ms=5, label=name)
    left.axvline(1, color="black")
    left.set_xlabel("its time / ours (no mark: not solved)")
    left.grid(alpha=0.3)
    left.margins(y=0.02)
    set_up, solve = (
        [results[p]["runs"][OURS].get(part, 0) / results[p]["product"] for p in order]
        for part in ("setup", "solve")
    )
    right.barh(order, set_up, color="0.35", label="our set-up")
    right.barh(order, solve, left=set_up, color="0.7", label="our solve")
    right.set_xlabel("our time, in SciPy sparse products")
    figure.legend(loc="outside upper center", ncols=5)
    figure.savefig(file, dpi=85)
