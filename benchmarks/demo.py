"""Solve a few Laplacian systems beside spsolve and pyamg. `make demo` runs this."""

from entrants import ENTRANTS, OURS
from race import RTOL, race

from dualkosz_sparse import gallery

PROBLEMS = {
    "grid2d": "a plain 2-D grid",
    "grid3d-random": "a 3-D grid with weights over six decades",
    "delaunay": "a triangulation of random points",
}
VERTICES = 50_000
LIMIT_SECONDS = 10
THREADS = 2


def main() -> None:
    names = [OURS, "spsolve", "pyamg-rs", "pyamg-sa"]
    names = [name for name in names if ENTRANTS[name].installed]
    print(f"Set-up plus solve of A x = b, to a relative residual of {RTOL:g}.")
    for problem, description in PROBLEMS.items():
        A = gallery.generate(problem, VERTICES)
        print(f"\n{description}: {A.shape[0]:,} vertices, {A.nnz:,} nonzeros")
        print(f"  {'solver':10} {'time':>11} {'iterations':>11} {'residual':>9}  ratio")
        runs = race(A, names, THREADS, LIMIT_SECONDS)["runs"]
        ours = runs[OURS]["setup"] + runs[OURS]["solve"]
        for name, run in runs.items():
            if "failure" in run:
                print(f"  {name:10} {run['failure']:>11}")
                continue
            seconds = run["setup"] + run["solve"]
            print(
                f"  {name:10} {1e3 * seconds:8,.1f} ms {run['iterations']:11} "
                f"{run['residual']:9.0e} {seconds / ours:6.1f}"
            )


if __name__ == "__main__":
    main()
