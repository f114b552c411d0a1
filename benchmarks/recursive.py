"""Measure method="recursive": its race, its scaling, and what its sparsifier gains.

python benchmarks/recursive.py race --folder matrices/
python benchmarks/recursive.py scaling --plot docs/images/recursive-scaling.png
python benchmarks/recursive.py sparsifier --folder matrices/
python benchmarks/recursive.py picture --plot docs/images/method.png

The race writes each row as it ends, and a run with the same --log goes on from there.
"""

import argparse
import json
import math
import statistics
import warnings
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
import problems
import scipy.sparse as sp
from iterations import RTOL, count
from paper import timed
from report import seconds

from dualkosz_sparse import (
    ConvergenceWarning,
    DualKOSZ,
    compare,
    dualkosz_solve,
    gallery,
)
from dualkosz_sparse._ext.paper.tree import root_forest
from dualkosz_sparse._paper import cycle
from dualkosz_sparse._paper.edges import EdgeList
from dualkosz_sparse._paper.low_stretch import grow_forest
from dualkosz_sparse._paper.options import RecursionOptions
from dualkosz_sparse._solve.bounds import read_system

SCALING_FAMILIES = ["grid2d", "grid3d", "grid3d-random", "expander"]
SCALING_SIZES = [1000, 4000, 16_000, 64_000, 250_000, 1_000_000, 2_000_000]
SPARSIFIED = ["expander", "expander-weighted", "power-law", "social", "rating", "web"]


def race_row(A: sp.csr_array, limit: float) -> dict[str, float]:
    ours = compare(A, peers=["recursive"], timeout=60)
    theirs = compare(A, peers=["pyamg-rs", "pyamg-sa"], timeout=limit)
    times = seconds(theirs.to_dict()) | seconds(ours.to_dict())
    target, (alone, _, under_cg) = count(A, "recursive")
    return {
        "is_signed": bool((sp.triu(A, 1).data > 0).any()),
        "iterations": alone[0],
        "under_cg": under_cg[0] if under_cg[1] <= target else math.inf,
        "seconds": times["recursive"],
        "default": times["dualkosz"],
        "pyamg": min(times["pyamg-rs"], times["pyamg-sa"]),
        "bytes_per_nonzero": (ours["recursive"].peak_bytes or math.nan) / A.nnz,
    }


def race(arguments: argparse.Namespace) -> None:
    log = arguments.log
    log.parent.mkdir(exist_ok=True)
    rows = json.loads(log.read_text()) if log.exists() else {}
    print("| problem | iterations | as M= | ms | / default | pyamg / it | B/nonzero |")
    for name, load in problems.select(arguments).items():
        row = rows[name] = rows.get(name) or race_row(load(), arguments.limit)
        log.write_text(json.dumps(rows))
        ours = row["seconds"]
        print(
            f"| {name} | {row['iterations']} | {row['under_cg']} | {1e3 * ours:,.0f} | "
            f"{ours / row['default']:.1f} | {row['pyamg'] / ours:.2f} | "
            f"{row['bytes_per_nonzero']:.0f} |",
            flush=True,
        )
    mean, everything = statistics.geometric_mean, list(rows.values())
    solved = [row for row in everything if math.isfinite(row["pyamg"])]
    unsigned = [row for row in everything if not row["is_signed"]]
    slowdown = mean(row["seconds"] / row["default"] for row in everything)
    gain = mean(row["pyamg"] / row["seconds"] for row in solved)
    least = mean(min(r["pyamg"], arguments.limit) / r["seconds"] for r in everything)
    print(f"\n{len(rows)} problems: {slowdown:.2f} times the default's time")
    print(f"pyamg's time over it: {gain:.2f} on the {len(solved)} that pyamg solved,")
    print(f"and {least:.2f} on all, if a failure counts as the time limit")
    for key in ("iterations", "under_cg"):
        print(f"most {key}, without negative weights: {max(r[key] for r in unsigned)}")


def counted_work(solver: DualKOSZ, iterations: int) -> int:
    """Entries and additions that the cycles read, and the set-up once."""
    cycle_work, set_up, visits = 0, 0, 1
    for level in solver._solver.method.levels:
        visits *= len(level.steps)
        set_up += level.entries
        if level.sliced:  # two vertex sweeps, three residuals and two cut sweeps
            work = 5 * level.sliced.entries + 2 * level.smoother.sweep.count
        else:
            work = 2 * level.base.structure.values
        cycle_work += visits * work
    return set_up + iterations * cycle_work


def whole_job(A: sp.csr_array, b: np.ndarray) -> int:
    solver = DualKOSZ(A, method="recursive")
    _, info = solver.solve(b, rtol=RTOL, full_output=True)
    return counted_work(solver, info.iterations)


def scaling(arguments: argparse.Namespace) -> None:
    figure, panel = plt.subplots(figsize=(7.5, 4), layout="tight")
    for name in SCALING_FAMILIES:
        rows = []
        for size in SCALING_SIZES:
            A = gallery.generate(name, size)
            b, runs = gallery.right_hand_side(A), 3 if size < 500_000 else 1
            time, work = timed(lambda A=A, b=b: whole_job(A, b), runs)
            rows.append((sp.triu(A, 1).nnz, work, time))
        edges, works, times = np.transpose(rows)
        of_work, of_time = np.polyfit(np.log(edges), np.log([works, times]).T, 1)[0]
        label = f"{name}: work {of_work:.2f}, time {of_time:.2f}"
        print(label, flush=True)
        panel.loglog(edges, times, "o-", label=label)
    panel.set(xlabel="edges m", ylabel=f"seconds to a residual of {RTOL:g}")
    panel.legend(title="fitted exponent of m")
    if arguments.plot:
        figure.savefig(arguments.plot, dpi=90)


def sparsifier(arguments: argparse.Namespace) -> None:
    print("| problem | edges dropped | iterations | without | time without / with |")
    for name, load in problems.select(arguments).items():
        if not name.startswith(tuple(SPARSIFIED)):
            continue
        A = load()
        b, times, counts = gallery.right_hand_side(A), ([], []), [0, 0]
        for is_off in (False, True) * 5:
            with patch.object(
                cycle, "DENSE_ROW", math.inf if is_off else cycle.DENSE_ROW
            ):
                options = {"method": "recursive", "rtol": RTOL, "full_output": True}
                info = dualkosz_solve(A, b, **options)[1]
            times[is_off].append(info.setup_time + info.solve_time)
            counts[is_off] = info.iterations
        heading = DualKOSZ(A, method="recursive")._solver.method.heading
        cells = heading.split()[-3], *counts, f"{min(times[1]) / min(times[0]):.2f}"
        print(f"| {name} | " + " | ".join(map(str, cells)) + " |", flush=True)


def picture(arguments: argparse.Namespace) -> None:
    """The method on a small grid, for the manual."""
    side = 12
    graph = read_system(gallery.generate("grid2d", side**2), 1).graph
    forest, centres = grow_forest(graph, 1)
    tree, order = root_forest(graph.size, *forest, centres)
    cuts = cycle.TreeCuts(RecursionOptions(d=16), graph, 0)
    count, piece_of, _ = cuts.split(graph, order[:0], 1)
    places, ends = np.c_[np.divmod(np.arange(side**2), side)], tree.arrays()[1]
    top = np.abs(ends - np.arange(graph.size) - graph.size // 6).argmin()
    in_cut = np.isin(np.arange(graph.size), order[top : ends[top]])
    edges, tree_edges = np.c_[EdgeList.of(graph)[:2]], np.c_[forest[:2]]
    middles = np.array([places[piece_of == k].mean(0) for k in range(count)])
    figure, (left, middle, right) = plt.subplots(
        1, 3, figsize=(10, 3.6), layout="tight"
    )

    def draw(panel: plt.Axes, lines: np.ndarray, colour: str, width: float) -> None:
        panel.plot(*lines.T, color=colour, linewidth=width, zorder=0)

    draw(left, places[edges[np.not_equal(*in_cut[edges].T)]], "C1", 1)
    draw(left, places[tree_edges], "0.2", 2)
    left.scatter(*places.T, c=np.where(in_cut, "C1", "0.2"), s=25)
    draw(middle, places[tree_edges[np.equal(*piece_of[tree_edges].T)]], "0.2", 2)
    middle.scatter(*places.T, c=piece_of, cmap="tab20", s=45)
    draw(right, middles[piece_of[edges]], "0.6", 1)
    right.scatter(*middles.T, c=range(count), cmap="tab20", s=200)
    titles = "The tree, and one cut", "The pieces", "The level below"
    for panel, title in zip((left, middle, right), titles, strict=True):
        panel.set(title=title, aspect=1, xlim=(-1, side), ylim=(-1, side))
        panel.axis("off")
    figure.savefig(arguments.plot, dpi=90)


def main() -> None:
    parts = {part.__name__: part for part in (race, scaling, sparsifier, picture)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    problems.add_arguments(parser)
    parser.add_argument("--limit", type=float, default=4, help="seconds for pyamg")
    parser.add_argument("--log", type=Path, default=Path("build/recursive.json"))
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)  # at the rounding floor
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
