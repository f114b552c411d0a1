"""Race dualkosz against the installed peers: set-up plus solve to a true residual.

python benchmarks/race.py --folder matrices/ --output race.json
python benchmarks/race.py --report race.json

Each row is written as it ends, and a run with the same --output goes on from there.
"""

import argparse
import json
import os
import platform
import timeit
import warnings
from pathlib import Path

import problems
import scipy.sparse as sp
from report import Result, plot, summary, table_head, table_row

from dualkosz_sparse import compare, dualkosz_solve, gallery

RTOL = 1e-8
# A peer gets --limit seconds, or this many times our time if that is more.
LIMIT_FACTOR = 12


def own_times(A: sp.csr_array, threads: int) -> dict[str, float]:
    """Alternately, in one process. A product is a unit that carries across machines."""
    b = gallery.right_hand_side(A)
    tasks = {
        "product": lambda: A @ b,
        "to_rtol": lambda: dualkosz_solve(A, b, rtol=RTOL, workers=threads),
        "by_default": lambda: dualkosz_solve(A, b, workers=threads),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        runs = [[timeit.timeit(f, number=1) for f in tasks.values()] for _ in range(3)]
    return dict(zip(tasks, map(min, *runs), strict=True))


def race(A: sp.csr_array, arguments: argparse.Namespace) -> Result:
    times = own_times(A, arguments.threads)
    result = compare(
        A,
        rtol=RTOL,
        peers=arguments.peers,
        timeout=max(arguments.limit, LIMIT_FACTOR * times["to_rtol"]),
        workers=arguments.threads,
    ).to_dict()
    for run in result["runs"]:
        del run["history"]
    return result | times


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    problems.add_arguments(parser)
    parser.add_argument("--peers", nargs="*", help="by default, all that are installed")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--limit", type=float, default=2, help="seconds for one run")
    parser.add_argument("--output", type=Path, help="write every measurement as JSON")
    parser.add_argument("--report", type=Path, help="print an earlier --output again")
    parser.add_argument("--plot", type=Path, help="draw the results; needs matplotlib")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    record = {
        "machine": f"{platform.machine()}, {os.cpu_count()} cores",
        "python": platform.python_version(),
        "limit": arguments.limit,
        "results": {},
    }
    if arguments.report or (arguments.output and arguments.output.exists()):
        record = json.loads((arguments.report or arguments.output).read_text())
    results = record["results"]
    loaders = {} if arguments.report else problems.select(arguments)
    print(f"Milliseconds for set-up plus solve, to a true residual of {RTOL:g}.\n")
    for number, problem in enumerate(list(results | loaders)):
        if problem not in results:
            results[problem] = race(loaders[problem](), arguments)
            if arguments.output:
                arguments.output.write_text(json.dumps(record, indent=1) + "\n")
        if number == 0:
            print(table_head(results[problem]))
        print(table_row(problem, results[problem]), flush=True)
    print(f"\n{summary(results)}")
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
