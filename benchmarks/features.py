"""Measure threads, growth with size, blocks, updates, small systems and the like.

python benchmarks/features.py threads under_cg growth blocks update small
python benchmarks/features.py resistances pivots heat iterative
python benchmarks/features.py huge      # needs 24 GiB

Times that are compared alternate in one process, and the best of each counts.
"""

import argparse
import os
import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from race import RTOL
from scipy.sparse.linalg import cg, spsolve
from threadpoolctl import threadpool_limits

from dualkosz_sparse import (
    DualKOSZ,
    compare,
    dualkosz_preconditioner,
    dualkosz_solve,
    effective_resistance,
    gallery,
    patch_scipy,
)
from dualkosz_sparse._compare.problem import relative_residual
from dualkosz_sparse._ext.core.thread_pool import shared_seconds

FAMILIES = ["grid2d", "grid3d", "grid3d-random", "delaunay", "expander", "percolation"]
SMALL_FAMILIES = [
    "grid2d",
    "image",
    "grid3d",
    "delaunay",
    "percolation",
    "path",
    "tree",
]
SMALL_SIZES = [100, 300, 1000, 3000, 10_000, 30_000]
SIZE = 250_000


def best(runs: int, *tasks: Callable[[], object]) -> list[float]:
    times = np.empty((runs, len(tasks)))
    for run, number in np.ndindex(times.shape):
        started = time.perf_counter()
        tasks[number]()
        times[run, number] = time.perf_counter() - started
    return times.min(axis=0).tolist()


def system(name: str, size: int) -> tuple[sp.csr_array, np.ndarray]:
    A = gallery.generate(name, size)
    return A, gallery.right_hand_side(A)


def threads(name: str) -> dict[str, float]:
    """At 1,000,000 vertices. The serial share is of one thread's time."""
    A, b = system(name, 1_000_000)
    solve, serial = partial(dualkosz_solve, A, b, rtol=RTOL), []

    def on_two() -> None:
        started = time.perf_counter() - shared_seconds()
        solve(workers=2)
        serial.append(time.perf_counter() - shared_seconds() - started)

    one, two = best(3, partial(solve, workers=1), on_two)
    levels = DualKOSZ(A, solves=0)._solver.method.levels
    print(
        "chunks by level:", *(level.sliced.chunks for level in levels if level.sliced)
    )
    return {"one thread / two": one / two, "serial share": min(serial) / one}


def under_cg(name: str) -> dict[str, float]:
    A, b = system(name, SIZE)
    ours, scipys = best(
        3,
        partial(dualkosz_solve, A, b, rtol=RTOL),
        lambda: cg(A, b, rtol=RTOL, M=dualkosz_preconditioner(A)),
    )
    M = dualkosz_preconditioner(A)

    def with_blas_on(threads: int | None) -> float:
        with threadpool_limits(threads):
            time.sleep(0.5)  # for its idle threads to stop spinning, and ours to notice
            return best(4, lambda: cg(A, b, rtol=RTOL, M=M))[0]

    cores = os.cpu_count()
    return {
        "SciPy's cg with our M / dualkosz_solve": scipys / ours,
        "that cg, BLAS on every core / on one": with_blas_on(cores) / with_blas_on(1),
    }


def growth(name: str) -> dict[str, float]:
    """Memory is measured in a fresh process."""
    systems = [system(name, size) for size in (200_000, 2_000_000)]
    small, large = best(3, *(partial(dualkosz_solve, *s, rtol=RTOL) for s in systems))
    peaks = [compare(*s, rtol=RTOL, peers=[]).runs[0].peak_bytes for s in systems]
    return {
        "time, 2,000,000 / 200,000": large / small,
        "memory, the same": peaks[1] / peaks[0],
        "bytes a nonzero, 200,000": peaks[0] / systems[0][0].nnz,
        "bytes a nonzero, 2,000,000": peaks[1] / systems[1][0].nnz,
    }


def blocks(name: str) -> dict[str, float]:
    A, b = system(name, SIZE)
    block = np.column_stack([gallery.right_hand_side(A, seed) for seed in range(16)])
    solve = partial(DualKOSZ(A, solves=0).solve, rtol=RTOL)
    one, many = best(3, partial(solve, b), partial(solve, block))
    return {"16 right-hand sides / one": many / one}


def update(name: str) -> dict[str, float]:
    """Each weight changes by up to a fifth."""
    A, b = system(name, SIZE)
    upper = sp.triu(A, 1, "csr")
    upper.data *= np.random.default_rng(0).uniform(0.8, 1.2, upper.nnz)
    B = upper + upper.T
    B = sp.csr_array(B - sp.diags(B @ np.ones(len(b))))
    cycle = partial(DualKOSZ, solves=0)
    solver, unused = cycle(A), [cycle(A) for _ in range(4)]
    fresh, first, later = best(
        4,
        partial(cycle, B),
        lambda: unused.pop().update(B),
        partial(solver.update, B),
    )
    counts = [
        each.solve(b, rtol=RTOL, full_output=True)[1].iterations
        for each in (solver, cycle(B))
    ]
    return {
        "first update / set-up": first / fresh,
        "later updates / set-up": later / fresh,
        "iterations, updated / fresh": counts[0] / counts[1],
    }


def small(name: str) -> dict[str, float]:
    """Our time over spsolve's, at default accuracy, with one vertex grounded."""
    ratios = {}
    for size in SMALL_SIZES[: 5 if name == "grid3d" else None]:
        A, b = system(name, size)
        A = sp.csc_array(A + sp.coo_array(([1.0], ([0], [0])), shape=A.shape))
        solvers = (partial(solve, A, b) for solve in (dualkosz_solve, spsolve))
        ours, theirs = best(max(2, 10_000 // size), *solvers)
        ratios[f"{size:,}"] = ours / theirs
    return ratios


def resistances(name: str) -> dict[str, float]:
    A, _ = system(name, SIZE)
    factor, edges = best(
        2, partial(DualKOSZ, A, method="direct"), partial(effective_resistance, A)
    )
    total = -A.multiply(effective_resistance(A)).sum() / 2
    return {
        "all edges / factorisation": edges / factor,
        "digits of Foster's theorem": -np.log10(
            abs(total / (A.shape[0] - 1) - 1) + 1e-16
        ),
    }


def pivots(name: str) -> dict[str, float]:
    """Each time includes the set-up. The pairs are those among 150 vertices."""
    A, _ = system(name, SIZE)
    factor, logdet, diagonal = best(
        3,
        partial(DualKOSZ, A, method="direct"),
        lambda: DualKOSZ(A).logdet(),
        lambda: DualKOSZ(A).inverse_diagonal(),
    )
    vertices = np.random.default_rng(0).choice(A.shape[0], 151, replace=False)
    block = np.zeros((A.shape[0], 150), order="F")
    block[vertices[:150], np.arange(150)], block[vertices[150]] = 1, -1
    pairs = vertices[np.argwhere(np.triu(np.ones((150, 150)), 1))]
    solves, all_pairs = best(
        2, lambda: DualKOSZ(A).solve(block), partial(effective_resistance, A, pairs)
    )
    return {
        "logdet / factorisation": logdet / factor,
        "inverse_diagonal / factorisation": diagonal / factor,
        "all pairs / 150 solves": all_pairs / solves,
    }


def iterative(name: str) -> dict[str, float]:
    """SciPy's cg to 1e-6 at 50,000 vertices, as shipped / patched. A smaller shift of
    the diagonal makes it take more iterations."""
    (L, b), ratios = system(name, 50_000), {}
    for shift in (0.3, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-6):
        A = sp.csr_array(L + shift * sp.diags(L.diagonal()))
        solve = partial(cg, A, b, rtol=1e-6, M=sp.diags(1 / A.diagonal()))

        def patched(solve: Callable[[], object] = solve) -> None:
            with patch_scipy(iterative=True):
                solve()

        shipped, ours = best(5, solve, patched)
        ratios[f"{shift:g}"] = shipped / ours
    return ratios


def heat(name: str) -> dict[str, float]:
    """A heat kernel at 27,000 vertices, whose entries span tens of decades."""
    A = gallery.generate(name, 27_000)
    A, b = sp.csc_array(A + sp.identity(A.shape[0])), np.eye(1, A.shape[0])[0]
    answers = []
    ours, theirs = best(
        1, *(lambda f=f: answers.append(f(A, b)) for f in (dualkosz_solve, spsolve))
    )
    return {
        "spsolve / ours": theirs / ours,
        "digits of the worst entry": -np.log10(abs(answers[0] / answers[1] - 1).max()),
    }


def huge() -> None:
    side = 272
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side), "csr")
    A = sp.csr_array(sp.kronsum(sp.kronsum(line, line, "csr"), line, "csr"))
    b = np.random.default_rng(0).standard_normal(side**3)
    x, info = dualkosz_solve(A, b, rtol=RTOL, full_output=True)
    print(
        f"{len(b):,} unknowns: {info.setup_time + info.solve_time:.0f} s, "
        f"{info.iterations} iterations, residual {relative_residual(A, x, b):.0e}"
    )


def tabulate(measure: Callable[[str], dict[str, float]], names: list[str]) -> None:
    columns: dict[str, list[float]] = {}
    for name in names:
        row = measure(name)
        if not columns:
            print("\n| graph | " + " | ".join(row) + " |\n|---|" + "--:|" * len(row))
        print(
            f"| {name} | " + " | ".join(f"{v:.2f}" for v in row.values()) + " |",
            flush=True,
        )
        for title, value in row.items():
            columns.setdefault(title, []).append(value)
    means = (f"{statistics.geometric_mean(column):.2f}" for column in columns.values())
    print("| geometric mean | " + " | ".join(means) + " |")


def main() -> None:
    measures = {
        each.__name__: each
        for each in (
            threads,
            under_cg,
            growth,
            blocks,
            update,
            small,
            resistances,
            pivots,
            heat,
            iterative,
        )
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checks", nargs="+", choices=[*measures, "huge"])
    parser.add_argument(
        "--families", nargs="+", choices=gallery.names(negative_weights=True)
    )
    arguments = parser.parse_args()
    for check in arguments.checks:
        if check == "huge":
            huge()
        else:
            usual = {
                "small": SMALL_FAMILIES,
                "resistances": ["grid2d", "delaunay"],
                "pivots": ["grid2d", "delaunay"],
                "heat": ["grid2d", "grid3d"],
            }.get(check, FAMILIES)
            tabulate(measures[check], arguments.families or usual)


if __name__ == "__main__":
    main()
