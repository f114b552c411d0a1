"""Race dualkosz against the installed peers: set-up plus solve to a true residual.

python benchmarks/race.py --folder matrices/ --output race.json
python benchmarks/race.py --report race.json
"""

import argparse
import json
import os
import platform
import timeit
from pathlib import Path

import numpy as np
import problems
import scipy.sparse as sp
from report import Result, plot, summary, table_head, table_row

from dualkosz_sparse import compare

RTOL = 1e-8


def product_seconds(A: sp.csr_array) -> float:
    """SciPy's A @ b, on one thread: a unit of cost that carries across machines."""
    b = np.ones(A.shape[0])
    return min(timeit.repeat(lambda: A @ b, number=1, repeat=10))


def race(A: sp.csr_array, arguments: argparse.Namespace) -> Result:
    result = compare(
        A,
        rtol=RTOL,
        peers=arguments.peers,
        timeout=arguments.limit,
        workers=arguments.threads,
    ).to_dict()
    for run in result["runs"]:
        del run["history"]
    return result | {"product": product_seconds(A)}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    problems.add_arguments(parser)
    parser.add_argument("--peers", nargs="*", help="by default, all that are installed")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--limit", type=float, default=10, help="seconds for one run")
    parser.add_argument("--output", type=Path, help="write every measurement as JSON")
    parser.add_argument("--report", type=Path, help="print an earlier --output again")
    parser.add_argument("--plot", type=Path, help="draw the results; needs matplotlib")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    if arguments.report:
        record = json.loads(arguments.report.read_text())
        pending = record["results"].items()
    else:
        record = {
            "machine": f"{platform.machine()}, {os.cpu_count()} cores",
            "python": platform.python_version(),
            "limit": arguments.limit,
            "results": {},
        }
        loaders = problems.select(arguments).items()
        pending = ((name, race(load(), arguments)) for name, load in loaders)
    print(f"Milliseconds for set-up plus solve, to a true residual of {RTOL:g}.\n")
    for number, (problem, result) in enumerate(pending):
        record["results"][problem] = result
        if number == 0:
            print(table_head(result))
        print(table_row(problem, result), flush=True)
        if arguments.output:
            arguments.output.write_text(json.dumps(record, indent=1) + "\n")
    print(f"\n{summary(record['results'])}")
    if arguments.plot:
        plot(record["results"], arguments.plot)


if __name__ == "__main__":
    main()
