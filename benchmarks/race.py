"""Race dualkosz against the installed peers: set-up plus solve to a true residual.

python benchmarks/race.py --folder matrices/ --output race.json
python benchmarks/race.py --report race.json
"""

import argparse
import itertools
import json
import os
import platform
import tempfile
import timeit
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import problems
import scipy.sparse as sp
from entrants import ENTRANTS, OURS
from heat import run_heat, save_system
from report import Run, plot, seconds, summary, table_head, table_row

from dualkosz_sparse import ConvergenceWarning, dualkosz_solve, gallery

RTOL = 1e-8
# Peers stop on their own estimate of the residual. A miss by this much still counts.
LENIENCY = 10


def product_seconds(A: sp.csr_array, b: np.ndarray) -> float:
    """SciPy's A @ b, on one thread: a unit of cost that carries across machines."""
    return min(timeit.repeat(lambda: A @ b, number=1, repeat=10))


def race(A: sp.csr_array, names: list[str], threads: int, limit: float) -> Run:
    b = gallery.right_hand_side(A)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        floor = problems.rounding_floor(
            A, dualkosz_solve(A, b, rtol=RTOL, workers=1), b
        )
    runs = {}
    with tempfile.TemporaryDirectory() as folder:
        stems = dict.fromkeys(["as given", "grounded"], Path(folder, "given"))
        save_system(stems["as given"], A, b)
        if len(kept := problems.grounded_rows(A)) < len(b):
            stems["grounded"] = Path(folder, "grounded")
            save_system(stems["grounded"], A[kept][:, kept], b[kept])
        for name in names:
            forms = {stems[form]: form for form in reversed(ENTRANTS[name].forms)}
            heats = []
            counts = {1, threads} if ENTRANTS[name].threaded_blas else {threads}
            for (stem, form), count in itertools.product(forms.items(), counts):
                run = run_heat(name, stem, RTOL, count, limit)
                run |= {"form": form, "threads": count}
                allowed = max(RTOL, floor) * (1 if name == OURS else LENIENCY)
                if "failure" not in run and not run["residual"] <= allowed:
                    run["failure"] = "inexact"
                heats.append(run)
            runs[name] = min(heats, key=seconds)
    sizes = {"vertices": A.shape[0], "nonzeros": A.nnz}
    return sizes | {"floor": floor, "product": product_seconds(A, b), "runs": runs}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    problems.add_arguments(parser)
    peers = [name for name in ENTRANTS if name != OURS]
    parser.add_argument("--peers", nargs="*", choices=peers, default=peers)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--limit", type=float, default=5, help="seconds for one run")
    parser.add_argument("--output", type=Path, help="write every measurement as JSON")
    parser.add_argument("--report", type=Path, help="print an earlier --output again")
    parser.add_argument("--plot", type=Path, help="draw the results; needs matplotlib")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    if arguments.report:
        record = json.loads(arguments.report.read_text())
    else:
        names = [name for name in [OURS, *arguments.peers] if ENTRANTS[name].installed]
        for name in sorted(set(arguments.peers) - set(names)):
            print(f"{name} is not installed, and is skipped.")
        record = {
            "machine": f"{platform.machine()}, {os.cpu_count()} cores",
            "python": platform.python_version(),
            "threads": arguments.threads,
            "limit": arguments.limit,
            "versions": {name: version(ENTRANTS[name].distribution) for name in names},
            "results": {},
        }
    names, results = list(record["versions"]), record["results"]
    print(f"Milliseconds for set-up plus solve, to a true residual of {RTOL:g}.\n")
    print(table_head(names))
    for problem, result in results.items():
        print(table_row(problem, result))
    pending = {} if arguments.report else problems.select(arguments)
    for problem, load in pending.items():
        results[problem] = race(load(), names, arguments.threads, arguments.limit)
        print(table_row(problem, results[problem]), flush=True)
        if arguments.output:
            arguments.output.write_text(json.dumps(record, indent=1) + "\n")
    print(f"\n{summary(results, names)}")
    if arguments.plot:
        plot(results, names, arguments.plot)


if __name__ == "__main__":
    main()
