"""Default threads beside one thread, while other processes want the cores too.

Each cell is the default's time over that of `workers=1`. The two alternate, and the
totals count, since the best of several runs would hide the stalls.
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable
from functools import cache, partial

from scipy.sparse.linalg import cg

from dualkosz_sparse import DualKOSZ, dualkosz_preconditioner, dualkosz_solve, gallery

# (processes that spin, processes that solve)
SETTINGS = {
    "quiet": (0, 1),
    "1 core busy": (1, 1),
    "2 cores busy": (2, 1),
    "pool of 2": (0, 2),
    "pool of 4": (0, 4),
}
JOBS = [
    ("one solve", "grid3d", 20_000),
    ("one solve", "grid2d-random", 250_000),
    ("one solve", "power-law", 250_000),
    ("one solve", "grid3d", 1_000_000),
    ("100 solves", "grid2d", 3_000),
    ("100 solves", "delaunay", 50_000),
    ("SciPy's cg", "grid3d-random", 200_000),
]


@cache
def prepare(kind: str, name: str, size: int) -> Callable[..., object]:
    A = gallery.generate(name, size)
    b = gallery.right_hand_side(A)

    def many(workers: int | None) -> None:
        solver = DualKOSZ(A, workers=workers)
        for _ in range(100):
            solver.solve(b)

    def under_cg(workers: int | None) -> None:
        cg(A, b, rtol=1e-8, M=dualkosz_preconditioner(A, workers=workers))

    ways = {"100 solves": many, "SciPy's cg": under_cg}
    return ways.get(kind, partial(dualkosz_solve, A, b))


def measure(job: tuple, seconds: float, barrier, results) -> None:
    run, totals = prepare(*job), {None: [0.0, 0], 1: [0.0, 0]}
    run(workers=None)
    for workers in (None, 1, 1, None):
        barrier.wait()
        started = time.perf_counter()
        while (spent := time.perf_counter() - started) < seconds:
            run(workers=workers)
            totals[workers][1] += 1
        totals[workers][0] += spent
    results.put([spent / count for spent, count in totals.values()])


def spin() -> None:
    while True:
        pass


def ratio(job: tuple, spinners: int, solvers: int, seconds: float) -> float:
    prepare(*job)  # once, where children are forked
    barrier, results = multiprocessing.Barrier(solvers), multiprocessing.Queue()
    start = partial(multiprocessing.Process, daemon=True)
    processes = [start(target=spin) for _ in range(spinners)] + [
        start(target=measure, args=(job, seconds, barrier, results))
        for _ in range(solvers)
    ]
    for process in processes:
        process.start()
    default, one = map(sum, zip(*(results.get() for _ in range(solvers)), strict=True))
    for process in processes:
        process.kill()
        process.join()
    return default / one


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1, help="for each of 4 turns")
    seconds = parser.parse_args().seconds
    print("| job | " + " | ".join(SETTINGS) + " |\n|---|" + "--:|" * len(SETTINGS))
    for job in JOBS:
        cells = (f"{ratio(job, *each, seconds):.2f}" for each in SETTINGS.values())
        print("| {}, {}, {:,} | ".format(*job) + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
