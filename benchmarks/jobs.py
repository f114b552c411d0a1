"""Whole jobs at default settings: a set-up and many solves, beside direct solvers.

python benchmarks/jobs.py --sizes 3000 30000 250000 --folder matrices --log jobs.jsonl
python benchmarks/jobs.py --sizes --folder pipelines --solves counts.json
python benchmarks/jobs.py --general --sizes 3000 30000

Each solver runs in a process of its own, on two threads. A job's time is its set-up,
its first solve, and the mean of the later timed solves for each other. Our job of one
solve is a call of `dualkosz_solve`. Peers get a singular matrix without one vertex
of each singular block, off the clock. Each row is logged as it ends, and a second run
with the same --log goes on from there.
"""

import argparse
import fnmatch
import importlib
import json
import multiprocessing
import os
import statistics
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import problems
import scipy.sparse as sp
import scipy.sparse.linalg
from threadpoolctl import threadpool_limits

import dualkosz_sparse
from dualkosz_sparse import gallery
from dualkosz_sparse._compare.entrants import factor_with_superlu, find_entrant
from dualkosz_sparse._compare.problem import grounded_rows
from dualkosz_sparse._solve.bounds import read_system

COUNTS = (1, 10, 100, 1000)
SECONDS = 0.15  # for repeating a set-up, and again for the solves
BLOCK = 32
INDEFINITE = -2  # Pardiso's mode
PEERS = "spsolve", "splu", "cholmod", "pardiso"


def entered(name, threads, A):
    is_directed = abs(A - A.T).max() > 1e-14 * abs(A).max()
    if A.dtype.kind == "c" or (is_directed and name == "cholmod"):
        raise ValueError("not raced")
    entrant = find_entrant(name, is_directed)
    module, matrix = importlib.import_module(entrant.module), entrant.layout(A)
    threadpool_limits(threads)
    is_definite = is_directed or A.diagonal().min() > 0
    settings = {"mode": INDEFINITE} if name == "pardiso" and not is_definite else {}

    def set_up():
        solve = entrant.set_up(module, matrix, **settings)
        return lambda b: solve(b).x

    return set_up


# Each takes a matrix off the clock, and returns a set-up that returns a solve.
SOLVERS = {
    "ours": lambda A: partial(dualkosz_sparse.factorized, A),
    "splu": lambda A: lambda: factor_with_superlu(A).solve,
    "splu-default": lambda A: lambda: scipy.sparse.linalg.splu(A).solve,
    "cholmod": partial(entered, "cholmod", 1),
    "cholmod-threads": partial(entered, "cholmod", 2),
    "pardiso": partial(entered, "pardiso", 2),
    "pardiso-alone": partial(entered, "pardiso", 1),
}


def repeated(task, least):
    times, deadline = [], time.perf_counter() + SECONDS
    while len(times) < least or time.perf_counter() < deadline:
        started, result = time.perf_counter(), None
        result = task()
        times.append(time.perf_counter() - started)
    return times, result


def measure(name, A, b, pipe):
    warnings.simplefilter("error", dualkosz_sparse.FallbackWarning)
    try:
        set_up = SOLVERS[name](A)
        SOLVERS[name](sp.csc_array([[2.0, -1], [-1, 2]]))()(np.ones(2))  # loads it
        pipe.send(None)
        first = repeated(set_up, 1)[0]
        pipe.send(None)
        # A process's first set-up also pays for memory that was never touched.
        set_ups, solve = repeated(set_up, 1)
        solves, x = repeated(partial(solve, b), 4)
        row = {"set-up": min(first + set_ups), "first": solves[0]}
        row["solve"] = statistics.fmean(solves[1:])
        row["residual"] = float(np.linalg.norm(b - A @ x) / np.linalg.norm(b))
        if name == "ours":
            once = partial(dualkosz_sparse.dualkosz_solve, A, b)
            row["once"] = min(repeated(once, 1)[0])
        if name == "ours" and solve._solver.method.is_exact:
            block = np.outer(b, np.arange(1.0, BLOCK + 1))
            row["block"] = min(repeated(partial(solve, block), 2)[0]) / BLOCK
        pipe.send(row)
    except Exception as error:
        pipe.send({"error": repr(error)[:80]})


def in_child(name, A, b, limit):
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.Process(target=measure, args=(name, A, b, theirs))
    child.start()
    row = None
    # Our own time always counts, however long it is.
    for seconds in (60, 600 if name == "ours" else limit, 60):
        if row is None:
            row = ours.recv() if ours.poll(seconds) else {"error": "timeout"}
    child.kill()
    child.join()
    return row


def run(A, b, names, limit, is_general):
    A = sp.csc_array(A)
    b = gallery.right_hand_side(A) if b is None else b
    kept = np.arange(len(b)) if is_general else grounded_rows(A, read_system(A, 1))
    grounded = sp.csc_array(A[kept][:, kept])
    for matrix in (A, grounded):
        matrix.indices = matrix.indices.astype(np.intc)
        matrix.indptr = matrix.indptr.astype(np.intc)
    return {
        name: in_child(
            name, *((A, b) if name == "ours" else (grounded, b[kept])), limit
        )
        for name in names
    }


def job(row, count):
    if count == 1 and "once" in row:
        return row["once"]
    return row["set-up"] + row["first"] + (count - 1) * row["solve"]


def ratio(runs, peer, count):
    """The peer's time over ours, at its better settings. None if it did not finish."""
    peer = "splu-default" if peer == "spsolve" else peer  # which is the same work
    times = [
        job(row, count)
        for name, row in runs.items()
        if name.startswith(peer) and row.get("residual", 1) < 1e-3
    ]
    return min(times) / job(runs["ours"], count) if times else None


def summarise(rows):
    print("\n| peer | finished | " + " | ".join(f"{n:,} solves" for n in COUNTS) + " |")
    print("|---|" + "--:|" * (1 + len(COUNTS)))
    for peer in PEERS:
        table = [[ratio(runs, peer, n) for n in COUNTS] for runs in rows.values()]
        if table := [line for line in table if line[0]]:
            cells = [
                f"{statistics.geometric_mean(column):.1f} ({min(column):.2f})"
                for column in zip(*table, strict=True)
            ]
            print(f"| {peer} | {len(table)} | " + " | ".join(cells) + " |")
    ours = [runs["ours"] for runs in rows.values() if "block" in runs["ours"]]
    if shares := [row["block"] / row["solve"] for row in ours]:
        print(
            f"\nFactored: {len(shares)} of {len(rows)}. A column in a block of {BLOCK} "
            f"costs {statistics.geometric_mean(shares):.2f} of a solve "
            f"(at most {max(shares):.2f})."
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sizes", type=int, nargs="*", default=[3000, 30_000, 250_000])
    parser.add_argument("--folder", type=Path, action="append", default=[])
    parser.add_argument("--only", default="*", help="names to run, as a shell pattern")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--solves", type=Path, help="JSON: each problem's own count")
    parser.add_argument(
        "--limit", type=float, default=5, help="seconds for a peer's set-up"
    )
    parser.add_argument(
        "--directed", action="store_true", help="take the gallery's directed families"
    )
    parser.add_argument(
        "--general", action="store_true", help="take its general families"
    )
    parser.add_argument("--log", type=Path)
    options = parser.parse_args()
    # Set before the children load their libraries. SuperLU gains nothing from BLAS's.
    os.environ.update(OMP_NUM_THREADS="2", MKL_NUM_THREADS="2", OMP_THREAD_LIMIT="2")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    multiprocessing.set_start_method("forkserver")
    multiprocessing.set_forkserver_preload(["scipy.sparse.linalg", "scipy.spatial"])

    loaders = {
        f"{name} {size:,}": partial(
            gallery.generate, name, problems.vertices(name, size)
        )
        for size in options.sizes
        for name in problems.families(options.directed, options.general)
    }
    files = {
        f.stem: f for folder in options.folder for f in sorted(folder.glob("*.npz"))
    }
    loaders |= {name: partial(problems.load, file) for name, file in files.items()}
    counts = json.loads(options.solves.read_text()) if options.solves else {}
    logged = options.log.read_text() if options.log and options.log.exists() else ""
    rows = dict(map(json.loads, logged.splitlines()))
    for name in fnmatch.filter(loaders, options.only):
        if name not in rows:
            supply = files.get(name, Path(name)).with_suffix(".b.npy")
            b = np.load(supply) if supply.exists() else None
            solvers = ["ours", *(each for each in options.solvers if each != "ours")]
            rows[name] = run(
                loaders[name](), b, solvers, options.limit, options.general
            )
            if options.log:
                with options.log.open("a") as log:
                    print(json.dumps([name, rows[name]]), file=log)
        ours, count = rows[name]["ours"], counts.get(name, 100)
        if "error" in ours:
            raise SystemExit(f"{name}: {ours['error']}")
        share = ours.get("block", 0) / ours["solve"]
        ratios = (ratio(rows[name], p, count) for p in PEERS)
        print(
            f"{name:28} set-up {1e3 * ours['set-up']:7.1f} ms, solve "
            f"{1e3 * ours['solve']:7.3f} ms, block {share:.2f}; "
            f"at {count} solves:",
            *(f"{each:5.2f}" if each else "    -" for each in ratios),
            flush=True,
        )
    summarise(rows)


if __name__ == "__main__":
    main()
