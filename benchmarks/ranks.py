"""Race DualKOSZPC against BoomerAMG and GAMG under PETSc's cg, or measure its memory.

make bench-mpi ARGS="--folder matrices --output ranks.json"
make bench-mpi ARGS="--memory --size 2000000 --only grid3d-random"
make bench-mpi ARGS="--iterations --ranks 16 --only 'grid*-random'"
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import problems
import scipy.sparse as sp
from race import RTOL
from report import Result, summary

from dualkosz_sparse._compare.problem import Problem, rounding_floor
from dualkosz_sparse._compare.race import HOPELESS_FACTOR, LENIENCY

OURS = "-pc_type python -pc_python_type dualkosz_sparse.petsc.DualKOSZPC"
HYPRE = "-pc_type hypre " + " ".join(
    f"-pc_hypre_boomeramg_{setting}"
    for setting in (
        "coarsen_type HMIS",
        "interp_type ext+i",
        "P_max 4",
        "no_CF",
        "relax_type_down l1-Gauss-Seidel",
        "relax_type_up backward-l1-Gauss-Seidel",
    )
)
GAMG = "-pc_type gamg -mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1"
# Each solver's ways, as (options, whether a vertex of each singular block goes).
WAYS = {
    "dualkosz": [(OURS, False)],
    "boomeramg": [
        (HYPRE, True),
        (f"{HYPRE} -pc_hypre_boomeramg_strong_threshold 0.5", True),
        (f"{HYPRE} -pc_hypre_boomeramg_agg_nl 1", True),
    ],
    "gamg": [
        (f"{GAMG} -mg_levels_pc_type sor -pc_gamg_threshold 0.02", True),
        ("-pc_type gamg", True),
    ],
}
START_UP_SECONDS = 3


def run(
    A: sp.csr_array, b: np.ndarray, options: str, ranks: int, limit: float
) -> tuple[dict, np.ndarray | None]:
    """Each rank gets an equal range of rows, and sees no others."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for rank in range(ranks):
            rows = slice(len(b) * rank // ranks, len(b) * (rank + 1) // ranks)
            part = A[rows]
            arrays = {key: getattr(part, key) for key in ("indptr", "indices", "data")}
            np.savez(folder / f"{rank}.npz", b=b[rows], **arrays)
        child = Path(__file__).with_name("ranks_child.py")
        command = ["mpiexec", "-n", ranks, sys.executable, child, folder]
        command += ["-ksp_rtol", RTOL, *options.split()]
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(list(map(str, command)), **silent) as process:
            try:
                process.wait(limit + START_UP_SECONDS)
                status = "error"
            except subprocess.TimeoutExpired:
                process.terminate()
                status = "timeout"
        files = [folder / f"{rank}.json" for rank in range(ranks)]
        if not all(file.exists() for file in files):
            return {"status": status, "time": None}, None
        facts = [json.loads(file.read_text()) for file in files]
        x = np.concatenate([np.load(folder / f"x{rank}.npy") for rank in range(ranks)])
    return facts[0] | {"peak_bytes": max(each["peak_bytes"] for each in facts)}, x


def race(A: sp.csr_array, ranks: int, limit: float) -> Result:
    problem, runs, floor = Problem(A, None), [], 0.0
    for solver, ways in WAYS.items():
        tries, seconds = [], limit
        for options, grounded in ways:
            kept = problem.kept if grounded else np.arange(len(problem.b))
            system = problem.A[kept][:, kept], problem.b[kept]
            facts, x = run(*system, options, ranks, seconds)
            if x is not None:
                x = problem.extended(x) if grounded else x
                residual = problem.residuals(x)[grounded]
                floor = floor or rounding_floor(problem.A, x, problem.b)
                is_solved = residual <= LENIENCY * max(RTOL, floor)
                facts |= {"status": "solved" if is_solved else "inexact"}
                facts |= {"residual": residual if math.isfinite(residual) else None}
                if is_solved:
                    seconds = min(seconds, HOPELESS_FACTOR * facts["time"])
            tries.append({"solver": solver, "options": options} | facts)
        runs.append(
            min(tries, key=lambda t: (t["status"] != "solved", t["time"] or 1e9))
        )
    return {"nonzeros": int(A.nnz), "runs": runs}


def cell(run: dict) -> str:
    if run["status"] != "solved":
        return run["status"]
    return f"{1e3 * run['time']:,.0f} ({run['iterations']})"


def memory(name: str, A: sp.csr_array) -> None:
    problem = Problem(A, None)
    one, four = (run(problem.A, problem.b, OURS, ranks, 600)[0] for ranks in (1, 4))
    peaks = [facts["peak_bytes"] / 2**20 for facts in (one, four)]
    print(
        f"| {name} | {peaks[0]:,.0f} | {peaks[1]:,.0f} | {peaks[1] / peaks[0]:.0%} | "
        f"{one['iterations']} | {four['iterations']} |",
        flush=True,
    )


def iterations(name: str, A: sp.csr_array, ranks: int) -> None:
    problem = Problem(A, None)
    one, many = (run(problem.A, problem.b, OURS, n, 600)[0] for n in (1, ranks))
    print(f"| {name} | {one['iterations']} | {many['iterations']} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    problems.add_arguments(parser)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--limit", type=float, default=8, help="seconds for one run")
    parser.add_argument("--output", type=Path, help="write every measurement as JSON")
    parser.add_argument("--memory", action="store_true", help="on 1 rank and on 4")
    parser.add_argument("--iterations", action="store_true", help="on 1 and --ranks")
    arguments = parser.parse_args()
    loaders, results = problems.select(arguments), {}
    if arguments.memory:
        print("| graph | MiB on 1 | most on 4 | share | iterations on 1 | on 4 |")
        for name, load in loaders.items():
            memory(name, load())
        return
    if arguments.iterations:
        print(f"| graph | iterations on 1 rank | on {arguments.ranks} |")
        for name, load in loaders.items():
            iterations(name, load(), arguments.ranks)
        return
    if arguments.output and arguments.output.exists():  # go on from there
        results = json.loads(arguments.output.read_text())
    print("Milliseconds for set-up plus solve, and iterations.\n")
    print(f"| problem | {' | '.join(WAYS)} |\n|---|{'--:|' * len(WAYS)}")
    for name, load in loaders.items():
        if name not in results:
            results[name] = race(load(), arguments.ranks, arguments.limit)
        print(
            f"| {name} | {' | '.join(map(cell, results[name]['runs']))} |", flush=True
        )
        if arguments.output:
            arguments.output.write_text(json.dumps(results, indent=1) + "\n")
    print(f"\n{summary(results)}")


if __name__ == "__main__":
    main()
