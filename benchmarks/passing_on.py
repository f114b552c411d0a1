"""Our time over SciPy's on matrices that we pass on, and SciPy's Radau under the patch.

Each time is the best of several runs, taken in turn in one process.
"""

import argparse
import statistics
import timeit
import warnings

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.integrate import solve_ivp

import dualkosz_sparse as dk
from dualkosz_sparse import gallery


def grid(size, dimensions=2):
    return gallery.generate(f"grid{dimensions}d-dirichlet", size)


def saddle_point(size, corner=0.0):
    """Mixed Poisson: a flow on each edge, and a pressure at each vertex but one."""
    edges = sp.triu(grid(size // 3), 1).tocoo()
    unit = sp.identity(edges.shape[0], format="csr")
    drops = (unit[edges.row] - unit[edges.col])[:, 1:]
    block = -corner * sp.identity(drops.shape[1]) if corner else None
    return sp.bmat([[sp.identity(edges.nnz), drops], [drops.T, block]])


def stokes(size):
    velocity = grid(2 * size // 5)
    half, unit = velocity.shape[0] // 2, sp.identity(velocity.shape[0], format="csr")
    divergence = sp.hstack([unit[: 2 * half : 2] - unit[1 : 2 * half : 2]] * 2)
    return sp.bmat([[sp.block_diag([velocity] * 2), divergence.T], [divergence, None]])


def shuffled(A):
    return A[np.random.default_rng(0).permutation(A.shape[0])]


def zero_pivot(size):
    """Whole numbers, whose elimination soon meets an exact zero."""
    A = grid(size)
    return A - sp.diags(np.r_[np.full(A.shape[0] - 1, 2.0), 1.3])


def band(size):
    entries = np.random.default_rng(0).uniform(1, 2, (3, size))
    entries[1, ::2] = 0
    return sp.dia_array((entries, [-1, 0, 1]), (size, size))


FAMILIES = {
    "saddle point": saddle_point,
    "regularised by 1e-18": lambda size: saddle_point(size, 1e-18),
    "Stokes": stokes,
    "complex saddle point": lambda size: (1 + 0.1j) * saddle_point(size),
    "shuffled rows, 2-D": lambda size: shuffled(grid(size)),
    "shuffled rows, 3-D": lambda size: shuffled(grid(min(size, 8000), 3)),
    "zero pivot": zero_pivot,
    "tridiagonal": band,
}


def under_the_patch(A, b):
    with dk.patch_scipy() as patch:  # a new one, which has not learnt to look away
        seconds = timeit.timeit(lambda: sla.spsolve(A, b), number=1)
    assert patch.passed_on == 1
    return seconds


def ratios(A):
    A, b = sp.csc_array(A), np.random.default_rng(0).standard_normal(A.shape[0])
    A.indices, A.indptr = A.indices.astype(np.intc), A.indptr.astype(np.intc)
    assert dk.dualkosz_solve(A, b, full_output=True)[1].method == "superlu"
    b = b.astype(A.dtype)
    jobs = [
        lambda: sla.spsolve(A, b),
        lambda: dk.dualkosz_solve(A, b),
        lambda: dk.splu(A).solve(b),
    ]
    runs = [
        [*(timeit.timeit(job, number=1) for job in jobs), under_the_patch(A, b)]
        for _ in range(3 + 40_000 // A.shape[0])
    ]
    theirs, *ours = np.min(runs, axis=0)
    return theirs, np.array(ours) / theirs


def radau(side):
    A = sp.csc_array(-(side**2) * grid(side**3, 3))
    start = np.random.default_rng(0).random(A.shape[0])

    def run():
        return solve_ivp(lambda _, y: A @ y, (0, 0.1), start, "Radau", jac=A).y[:, -1]

    started = timeit.default_timer()
    expected, middle = run(), timeit.default_timer()
    with dk.patch_scipy() as patch:
        found = run()
    speed = (middle - started) / (timeit.default_timer() - middle)
    print(
        f"Radau, {side}³ unknowns: {speed:.1f} times as fast, {patch.solved} solved, "
        f"{patch.passed_on} passed on, off by {abs(found - expected).max():.0e}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="*", default=[2300, 30_000])
    parser.add_argument("--sides", type=int, nargs="*", default=[12, 20])
    options = parser.parse_args()
    warnings.simplefilter("ignore", dk.FallbackWarning)
    print(f"{'':32}SciPy's ms  dualkosz_solve    splu   patch")
    table = []
    for size in options.sizes:
        for name, make in FAMILIES.items():
            seconds, (once, kept, patched) = row = ratios(A := make(size))
            table.append(row[1])
            print(
                f"{name:24}{A.shape[0]:8,}{1e3 * seconds:10.1f}{once:16.2f}{kept:8.2f}"
                f"{patched:8.2f}",
                flush=True,
            )
    means = (f"{statistics.geometric_mean(column):.2f}" for column in np.array(table).T)
    print("Geometric means:", *means)
    for side in options.sides:
        radau(side)


if __name__ == "__main__":
    main()
