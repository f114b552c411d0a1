"""One rank of a run of ranks.py. PETSc's options choose the preconditioner."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import petsc4py

from dualkosz_sparse._compare.runner import REPEAT_BELOW_SECONDS, RUNS, memory_bytes


def main() -> None:
    petsc4py.init(sys.argv)
    from petsc4py import PETSc

    import dualkosz_sparse.petsc._hierarchy  # noqa: F401 (imported off the clock)

    folder, comm = Path(sys.argv[1]), PETSc.COMM_WORLD
    with np.load(folder / f"{comm.rank}.npz") as part:
        rows = (len(part["b"]), PETSc.DECIDE)
        arrays = (part[key] for key in ("indptr", "indices", "data"))
        A = PETSc.Mat().createAIJ((rows, rows), csr=tuple(arrays))
        x, b = A.createVecs()
        b.array[:] = part["b"]
    A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    clock, best = PETSc.Vec().createMPI((1, PETSc.DECIDE)), np.inf
    for _ in range(RUNS):
        ksp = PETSc.KSP().create()
        ksp.setOperators(A)
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setFromOptions()
        comm.barrier()
        started = time.perf_counter()
        ksp.setUp()
        set_up = time.perf_counter() - started
        ksp.solve(b, x)
        clock.array[:] = time.perf_counter() - started
        seconds = clock.max()[1]  # the slowest rank's, so that all decide alike
        if seconds < best:
            best = seconds
            facts = {"time": seconds, "setup_time": set_up, "iterations": ksp.its}
            facts["peak_bytes"] = memory_bytes("VmHWM")
            np.save(folder / f"x{comm.rank}.npy", x.array_r)
            (folder / f"{comm.rank}.json").write_text(json.dumps(facts))
        ksp.destroy()
        if seconds > REPEAT_BELOW_SECONDS:
            break


if __name__ == "__main__":
    main()
