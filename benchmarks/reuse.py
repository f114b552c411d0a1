"""What the patch's reuse of set-ups gains, and what small matrices cost beside SciPy.

loops   a loop of spsolve calls under the patch, over the same loop with one DualKOSZ
small   our time over SciPy's, on small matrices that are not plain Laplacians
"""

import argparse
import timeit
from statistics import geometric_mean

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import dualkosz_sparse as dk
from dualkosz_sparse import gallery

CALLS = 30
LOOPS = [
    ("grid2d-dirichlet", 10_000),
    ("grid2d-dirichlet", 250_000),
    ("delaunay", 100_000),
    ("grid3d-random", 64_000),
    ("power-law", 50_000),
    ("vortex2d", 90_000),
    ("plate", 40_000),
]


def best(*jobs, number=1):
    times = [[timeit.timeit(job, number=number) for job in jobs] for _ in range(3)]
    return np.min(times, axis=0)


def with_weights_changed(A, step):
    """Each edge's weight moves by up to a tenth, and the row sums stay."""
    edges, wave = sp.coo_array(A), np.cos(step + np.arange(A.shape[0]) / 50)
    change = edges.data * (wave[edges.row] + wave[edges.col]) / 20
    change = sp.csr_array((change, (edges.row, edges.col)), A.shape)
    if sp.triu(A, 1).max() > 0:  # no Laplacian, so keep it definite
        return sp.csr_array(A + sp.diags(A.diagonal() * (2 + wave) / 1e3))
    return sp.csr_array(A + change - sp.diags(change @ np.ones(A.shape[0])))


def loop_ratios(name, size):
    A = gallery.generate(name, size)
    b = gallery.right_hand_side(A)
    changing = [with_weights_changed(A, k) for k in range(CALLS)]

    def patched(matrices):
        with dk.patch_scipy() as patch:
            for matrix in matrices:
                sla.spsolve(matrix, b)
        assert patch.solved == CALLS

    def kept():
        solver = dk.DualKOSZ(A)
        for _ in range(CALLS):
            solver.solve(b)

    def updated(solves):
        solver = dk.DualKOSZ(changing[0], solves=solves)
        solver.solve(b)
        for matrix in changing[1:]:
            solver.update(matrix)
            solver.solve(b)

    repeating, keeping = best(lambda: patched([A] * CALLS), kept)
    theirs, one, many = best(
        lambda: patched(changing), lambda: updated(1), lambda: updated(100)
    )
    return repeating / keeping, theirs / min(one, many), one / many


def loops():
    print(f"{'':28}{'repeated':>10}{'changing':>10}{'solves=1':>10}")
    for name, size in LOOPS:
        ratios = "".join(f"{each:10.2f}" for each in loop_ratios(name, size))
        print(f"{name:18}{size:10,}{ratios}", flush=True)


def small_matrices(size):
    grid, rng = gallery.generate("grid2d", size), np.random.default_rng(0)
    size = grid.shape[0]
    ones, is_free = sp.csr_array(np.ones((1, size))), np.arange(size) >= size**0.5
    return {
        "directed": gallery.generate("vortex2d", size),
        "identity rows": sp.diags(1.0 * is_free) @ grid + sp.diags(1.0 * ~is_free),
        "multiplier": sp.bmat([[grid, ones.T], [ones, None]]),
        "fourth order": gallery.generate("plate", size),
        "spline": sp.diags([1.0, 4, 1], [-1, 0, 1], (size, size)),
        "indefinite": grid - sp.diags(rng.uniform(1, 2, size)),
    }


def small_ratios(A):
    rng, ours, theirs = np.random.default_rng(0), dk.splu(A), sla.splu(A)
    b, B = rng.random(A.shape[0]), rng.random((A.shape[0], 1000))
    pairs = [
        best(lambda: dk.dualkosz_solve(A, b), lambda: sla.spsolve(A, b), number=20),
        best(lambda: ours.solve(b), lambda: theirs.solve(b), number=200),
        best(lambda: dk.dualkosz_solve(A, B), lambda: sla.spsolve(A, B)),
    ]
    return [first / second for first, second in pairs]


def small():
    print(f"{'':22}{'one solve':>12}{'later solve':>12}{'block':>12}")
    rows = []
    for size in (50, 500, 2000):
        for name, A in small_matrices(size).items():
            rows.append(small_ratios(sp.csc_array(A)))
            ratios = "".join(f"{each:12.2f}" for each in rows[-1])
            print(f"{name:16}{A.shape[0]:6}{ratios}", flush=True)
    for title, summary in ("geometric mean", geometric_mean), ("worst", max):
        ratios = "".join(f"{summary(each):12.2f}" for each in np.transpose(rows))
        print(f"{title:22}{ratios}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["loops", "small"])
    {"loops": loops, "small": small}[parser.parse_args().part]()
