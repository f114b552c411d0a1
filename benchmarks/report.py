"""Tables and plots of a race over many problems."""

import math
import statistics
from pathlib import Path
from typing import Any

from dualkosz_sparse import gallery
from dualkosz_sparse._compare.entrants import RECURSIVE

Result = dict[str, Any]  # Comparison.to_dict(), and the seconds of `race.own_times`
FASTEST = "the fastest peer"
DIRECT = ["spsolve", "cholmod", "pardiso"]


def seconds(result: Result) -> dict[str, float]:
    return {
        run["solver"]: run["time"] if run["status"] == "solved" else math.inf
        for run in result["runs"]
    }


def ratios(result: Result, by_default: bool = False) -> dict[str, float]:
    """Each peer's time over ours. If we fail, that is a heavy loss, and not missing."""
    (_, ours), *peers = seconds(result).items()
    if by_default:
        ours *= result["by_default"] / result["to_rtol"]
    return {
        name: max(theirs / ours, 1e-3) if math.isfinite(theirs) else math.inf
        for name, theirs in peers
    }


def table_head(result: Result) -> str:
    cells = ["problem", "nonzeros", "iterations", "default", *seconds(result)]
    return f"{_row(cells)}\n|---|" + "--:|" * (len(cells) - 1)


def table_row(problem: str, result: Result) -> str:
    times = [
        f"{1e3 * run['time']:,.1f}" if run["status"] == "solved" else run["status"]
        for run in result["runs"]
    ]
    counts = f"{result['nonzeros']:,}", str(result["runs"][0]["iterations"])
    longer = f"{result['by_default'] / result['to_rtol']:.2f}"
    return _row([problem, *counts, longer, *times])


def _row(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def rivals(names: list[str]) -> list[str]:
    return [name for name in names if name != RECURSIVE]


def best_of(peers: list[str], results: list[Result], by_default: bool) -> list[float]:
    """For each problem that one of them solved."""
    rows = [ratios(result, by_default) for result in results]
    return list(filter(math.isfinite, (min(map(row.get, peers)) for row in rows)))


def summary(results: dict[str, Result]) -> str:
    everything = list(results.values())
    peers = list(ratios(everything[0])) if everything else []
    generated = gallery.names(negative_weights=True, directed=True)
    real = [result for name, result in results.items() if name not in generated]
    groups = [(name, [name], everything) for name in peers] + [
        ("the better pyamg", [p for p in peers if "pyamg" in p], everything),
        ("the fastest direct solver", [p for p in peers if p in DIRECT], everything),
        (FASTEST, rivals(peers), everything),
        (f"{FASTEST}, on real matrices", rivals(peers), real),
    ]
    head = ["peer", "solved", "its time / ours", "lowest", "we lose on"]
    has_default = any("by_default" in each for each in everything)  # not under PETSc
    head += ["its time / ours at default accuracy"] * has_default
    lines = [_row(head), "|---|" + "--:|" * (len(head) - 1)]
    for title, members, chosen in groups:
        if members and (solved := best_of(members, chosen, False)):
            cells = [
                title,
                str(len(solved)),
                f"{statistics.geometric_mean(solved):.2f}",
            ]
            cells += [f"{min(solved):.2f}", str(sum(ratio < 1 for ratio in solved))]
            if has_default:
                mean = statistics.geometric_mean(best_of(members, chosen, True))
                cells.append(f"{mean:.2f}")
            lines.append(_row(cells))
    return "\n".join(lines)


def plot(results: dict[str, Result], file: Path) -> None:
    import matplotlib.pyplot as plt

    from dualkosz_sparse._compare.plot import colour_of

    everything = list(results.values())
    peers = list(ratios(everything[0]))
    groups = {name: [name] for name in peers} | {
        "fastest peer\non each graph": rivals(peers)
    }
    means = {
        name: statistics.geometric_mean(solved)
        for name, members in groups.items()
        if (solved := best_of(members, everything, False))
    }
    bars = dict(sorted((means | {"dualkosz": 1.0}).items(), key=lambda bar: -bar[1]))
    figure, axes = plt.subplots(figsize=(7.5, 4), layout="constrained")
    drawn = axes.barh(list(bars), bars.values(), color=list(map(colour_of, bars)))
    axes.bar_label(drawn, fmt=" %.1f\N{MULTIPLICATION SIGN}")
    axes.set_title(
        f"Time for one solve, over {len(results)} graphs (shorter is better)"
    )
    axes.set(xticks=[], xlim=(0, 1.1 * max(bars.values())))
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(file, dpi=90)
