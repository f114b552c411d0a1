"""Tables and plots of a race over many problems."""

import math
import statistics
from pathlib import Path
from typing import Any

Result = dict[str, Any]  # Comparison.to_dict(), and the seconds of a "product"


def seconds(result: Result) -> dict[str, float]:
    return {
        run["solver"]: run["time"] if run["status"] == "solved" else math.inf
        for run in result["runs"]
    }


def ratios(result: Result) -> dict[str, float]:
    """Each peer's time over ours. If we fail, that is a heavy loss, and not missing."""
    (_, ours), *peers = seconds(result).items()
    return {
        name: max(theirs / ours, 1e-3) if math.isfinite(theirs) else math.inf
        for name, theirs in peers
    }


def table_head(result: Result) -> str:
    cells = ["problem", "nonzeros", "iterations", "products", *seconds(result)]
    return f"{_row(cells)}\n|{'-' * 24}|" + f"{'-' * 12}:|" * (len(cells) - 1)


def table_row(problem: str, result: Result) -> str:
    times = [
        f"{1e3 * run['time']:,.1f}" if run["status"] == "solved" else run["status"]
        for run in result["runs"]
    ]
    ours = result["runs"][0]
    products = f"{(ours['time'] or math.nan) / result['product']:.0f}"
    return _row(
        [problem, f"{result['nonzeros']:,}", str(ours["iterations"]), products, *times]
    )


def _row(cells: list[str]) -> str:
    return (
        f"| {cells[0]:22} | " + " | ".join(f"{cell:>11}" for cell in cells[1:]) + " |"
    )


def summary(results: dict[str, Result]) -> str:
    rows = [ratios(result) for result in results.values()]
    peers = list(rows[0]) if rows else []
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
        best = [min(row[name] for name in members) for row in rows]
        if solved := list(filter(math.isfinite, best)):
            lines.append(
                f"| {title:18} | {len(solved):6} | "
                f"{statistics.geometric_mean(solved):15.1f} | {min(solved):6.2f} | "
                f"{sum(ratio < 1 for ratio in solved):10} |"
            )
    return "\n".join(lines)


def plot(results: dict[str, Result], file: Path) -> None:
    import matplotlib.pyplot as plt

    rows = {problem: ratios(result) for problem, result in results.items()}
    order = sorted(rows, key=lambda problem: min(rows[problem].values()))
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(11, 10), sharey=True, layout="constrained", width_ratios=[2, 1]
    )
    for name, marker in zip(rows[order[0]], "^vsxDdo", strict=False):
        left.semilogx([rows[p][name] for p in order], order, marker, ms=5, label=name)
    left.axvline(1, color="black")
    left.set_xlabel("its time / ours (no mark: not solved)")
    left.grid(alpha=0.3)
    left.margins(y=0.02)
    set_up, solve = (
        [(results[p]["runs"][0][part] or 0) / results[p]["product"] for p in order]
        for part in ("setup_time", "solve_time")
    )
    right.barh(order, set_up, color="0.35", label="our set-up")
    right.barh(order, solve, left=set_up, color="0.7", label="our solve")
    right.set_xlabel("our time, in SciPy sparse products")
    figure.legend(loc="outside upper center", ncols=5)
    figure.savefig(file, dpi=85)
