"""The solvers in the race, each in the settings that suit Laplacians best.

An entrant is a set-up function that returns a solve function. The solve function
returns the solution, the iterations, and any seconds of its own that went on set-up.
"""

import importlib
import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, splu

Solve = Callable[[np.ndarray, float], tuple[Any, ...]]
MAXITER = 20_000  # the time limit comes first
OURS = "dualkosz"


@dataclass(frozen=True)
class Entrant:
    module: str  # imported off the clock; the entrant is skipped without it
    distribution: str
    set_up: Callable[[Any, Any], Solve]  # (module, matrix)
    # Each is run and the best counts. "grounded" drops a vertex of each floating
    # component, off the clock.
    forms: tuple[str, ...] = ("as given",)
    layout: type = sp.csr_array
    # Elsewhere BLAS gets one thread, or its threads would fight OpenMP's. Such an
    # entrant is also run on one thread, which is often faster.
    threaded_blas: bool = False

    @property
    def installed(self) -> bool:
        return importlib.util.find_spec(self.module.partition(".")[0]) is not None


def under_cg(A: Any, preconditioner: Any) -> Solve:
    def solve(b: np.ndarray, rtol: float) -> tuple[np.ndarray, int]:
        steps: list[None] = []
        x, _ = cg(
            A,
            b,
            rtol=rtol,
            maxiter=MAXITER,
            M=preconditioner,
            callback=lambda _: steps.append(None),
        )
        return x, len(steps)

    return solve


def dualkosz(module: Any, A: Any) -> Solve:
    """One call, since that decides for itself how much to set up."""

    def solve(b: np.ndarray, rtol: float) -> tuple[Any, ...]:
        x, info = module.dualkosz_solve(A, b, rtol=rtol, full_output=True)
        return x, info.iterations, info.setup_time

    return solve


def superlu(_: Any, A: Any) -> Solve:
    """spsolve's factorisation, told that the matrix is symmetric and definite."""
    factor = splu(
        A, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
    )
    return lambda b, rtol: (factor.solve(b), 1)


def jacobi(_: Any, A: Any) -> Solve:
    diagonal = A.diagonal()
    inverse = 1 / np.where(diagonal > 0, diagonal, 1)
    return under_cg(A, LinearOperator(A.shape, lambda r: inverse * r, dtype=float))


def pyamg(builder: str, module: Any, A: Any) -> Solve:
    return under_cg(A, getattr(module, builder)(A, max_coarse=100).aspreconditioner())


def apxchol(module: Any, A: Any) -> Solve:
    factor = module.factorize(A, keep_factor=False)

    def solve(b: np.ndarray, rtol: float) -> tuple[np.ndarray, int]:
        result = factor.solve(b, rtol=rtol, maxiter=MAXITER)
        return result.x, result.iters

    return solve


def approx_chol(module: Any, A: Any) -> Solve:
    return under_cg(A, module.factorize(A))


def cholmod(module: Any, A: Any) -> Solve:
    factor = module.cholesky(A)
    return lambda b, rtol: (factor(b), 1)


BOTH = ("as given", "grounded")
ENTRANTS = {
    OURS: Entrant("dualkosz_sparse", "dualkosz-sparse", dualkosz),
    "spsolve": Entrant("scipy", "scipy", superlu, ("grounded",), sp.csc_array),
    "jacobi-cg": Entrant("scipy", "scipy", jacobi),
    "pyamg-rs": Entrant("pyamg", "pyamg", partial(pyamg, "ruge_stuben_solver"), BOTH),
    "pyamg-sa": Entrant(
        "pyamg", "pyamg", partial(pyamg, "smoothed_aggregation_solver"), BOTH
    ),
    "apxchol": Entrant("apxchol", "apxchol", apxchol, BOTH, sp.csc_matrix),
    "approx-chol": Entrant("approx_chol", "approx-chol", approx_chol, BOTH),
    "cholmod": Entrant(
        "sksparse.cholmod", "scikit-sparse", cholmod, ("grounded",), sp.csc_matrix, True
    ),
}
