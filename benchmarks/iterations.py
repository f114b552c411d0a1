"""Count iterations to a true residual of 1e-8, in each way of solving.

Where rounding makes 1e-8 unreachable, the rounding floor stands in for it. The exit
code is 1 if any problem misses its residual or takes too many iterations.
"""

import argparse
import sys
import warnings
from functools import partial

import problems
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from dualkosz_sparse import ConvergenceWarning, DualKOSZ, dualkosz_solve, gallery
from dualkosz_sparse._compare.problem import relative_residual, rounding_floor

RTOL = 1e-8
MOST_ITERATIONS = 45
WAYS = ("dualkosz_solve", "DualKOSZ", "M= in cg")
CHIMERA_SIZES = (10_000, 30_000, 100_000, 250_000)


def count(A: sp.csr_array, method: str) -> tuple[float, list[tuple[int, float]]]:
    """The target residual, and (iterations, true residual) for each of WAYS."""
    options = {"solves": 0} if method == "multilevel" else {}
    b, solver = gallery.right_hand_side(A), DualKOSZ(A, method=method, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        x, info = solver.solve(b, rtol=RTOL, full_output=True)
        once = dualkosz_solve(A, b, rtol=RTOL, method=method, full_output=True)
    target = max(RTOL, rounding_floor(A, x, b))
    # cg trusts its recurrence, so the true residual is taken after every iteration.
    history: list[float] = []
    cg(
        A,
        b,
        rtol=target / 10,
        maxiter=2 * MOST_ITERATIONS,
        M=solver.aspreconditioner(),
        callback=lambda y: history.append(relative_residual(A, y, b)),
    )
    met = [residual <= target for residual in history]
    steps = met.index(True) + 1 if any(met) else len(history)
    direct = [
        (report.iterations, relative_residual(A, y, b))
        for y, report in (once, (x, info))
    ]
    return target, [*direct, (steps, history[steps - 1])]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    problems.add_arguments(parser)
    parser.add_argument("--method", default="multilevel", help="or recursive")
    parser.add_argument("--chimeras", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1, help="of the chimeras")
    arguments = parser.parse_args()
    loaders = problems.select(arguments)
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.chimeras):
        size = CHIMERA_SIZES[seed % len(CHIMERA_SIZES)]
        loaders[f"chimera-{seed}"] = partial(gallery.generate, "chimera", size, seed)
    print(
        f"{'problem':24} {'nonzeros':>10}   target" + "".join(f"{w:>17}" for w in WAYS)
    )
    missed, counts = [], []
    for name, load in loaders.items():
        A = load()
        target, ways = count(A, arguments.method)
        cells = "".join(f"{steps:8} {residual:8.1e}" for steps, residual in ways)
        print(f"{name:24} {A.nnz:10,} {target:8.1e}{cells}", flush=True)
        counts.append([steps for steps, _ in ways])
        if not all(n <= MOST_ITERATIONS and residual <= target for n, residual in ways):
            missed.append(name)
    for title, column in zip(WAYS, zip(*counts, strict=True), strict=True):
        print(f"{title}: median {sorted(column)[len(column) // 2]}, most {max(column)}")
    print(f"{len(missed)} of {len(loaders)} missed", *missed)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
