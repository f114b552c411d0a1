"""The solvers in the race, each in the settings that suit Laplacians best.

An entrant is a set-up function that returns a solve function.
"""

import copy
import importlib.metadata
import importlib.util
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, bicgstab, cg, splu

from .._core.types import Floats, Matrix

OURS, RECURSIVE = "dualkosz", "recursive"  # the default method, and the paper's
MAXITER = 1_000_000  # the time limit comes first
CHOLESKY, LU = 2, 11  # Pardiso's modes


class Solved(NamedTuple):
    x: Floats
    iterations: int | None = None  # None for a direct solver
    late_set_up: float = 0.0  # seconds of the solve function that went on set-up
    residuals: Floats | None = None  # from a solver that is not watched


Watch = Callable[[Floats], None]  # is shown each iterate
Solve = Callable[[Floats, float, Watch], Solved]  # (b, rtol, watch)


@dataclass(frozen=True)
class Entrant:
    module: str  # imported off the clock
    distribution: str
    set_up: Callable[..., Solve]  # (module, matrix, **settings)
    # Each is run and the best counts. True drops a vertex of each singular block,
    # off the clock.
    groundings: tuple[bool, ...] = (False,)
    layout: Callable[[Matrix], Matrix] = sp.csr_array
    # Elsewhere BLAS gets one thread, or its threads would fight OpenMP's. Such an
    # entrant is also run on one thread, which is often faster.
    threaded_blas: bool = False
    # Each is run too, by the words that the table shows for it.
    tunings: dict[str, dict[str, Any]] = field(default_factory=lambda: {"": {}})

    @property
    def is_installed(self) -> bool:
        return importlib.util.find_spec(self.module.partition(".")[0]) is not None

    @property
    def version(self) -> str | None:
        try:
            return importlib.metadata.version(self.distribution)
        except importlib.metadata.PackageNotFoundError:
            return None


def _preconditioned(
    A: Matrix, preconditioner: Any, krylov: Callable[..., Any] = cg
) -> Solve:
    def solve(b: Floats, rtol: float, watch: Watch) -> Solved:
        iterations = 0

        def count(x: Floats) -> None:
            nonlocal iterations
            iterations += 1
            watch(x)

        x, _ = krylov(
            A, b, rtol=rtol, maxiter=MAXITER, M=preconditioner, callback=count
        )
        return Solved(x, iterations)

    return solve


def _dualkosz(module: Any, A: Matrix, **settings: Any) -> Solve:
    """One call, since that decides for itself how much to set up."""

    def solve(b: Floats, rtol: float, _: Watch) -> Solved:
        x, info = module.dualkosz_solve(
            A, b, rtol=rtol, fallback=False, full_output=True, **settings
        )
        return Solved(x, info.iterations, info.setup_time, info.residuals)

    return solve


def factor_with_superlu(A: Matrix) -> Any:
    """spsolve's factorisation, told that the matrix is symmetric and definite."""
    options = {"SymmetricMode": True}
    return splu(A, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def _superlu(_: Any, A: Matrix) -> Solve:
    factor = factor_with_superlu(A)
    return lambda b, *_: Solved(factor.solve(b))


def _superlu_unsymmetric(_: Any, A: Matrix, **settings: Any) -> Solve:
    factor = splu(A, **settings)
    return lambda b, *_: Solved(factor.solve(b))


def _jacobi(_: Any, A: Matrix, krylov: Callable[..., Any] = cg) -> Solve:
    diagonal = A.diagonal()
    inverse = 1 / np.where(diagonal != 0, diagonal, 1)
    scale = LinearOperator(A.shape, lambda r: inverse * r, dtype=A.dtype)
    return _preconditioned(A, scale, krylov)


def _pyamg(
    builder: str,
    module: Any,
    A: Matrix,
    krylov: Callable[..., Any] = cg,
    **settings: Any,
) -> Solve:
    levels = getattr(module, builder)(A, max_coarse=100, **settings)
    return _preconditioned(A, levels.aspreconditioner(), krylov)


def _apxchol(module: Any, A: Matrix) -> Solve:
    factor = module.factorize(A, keep_factor=False)

    def solve(b: Floats, rtol: float, _: Watch) -> Solved:
        result = factor.solve(b, rtol=rtol, maxiter=MAXITER)
        return Solved(result.x, int(result.iters))

    return solve


def _approx_chol(module: Any, A: Matrix) -> Solve:
    return _preconditioned(A, module.factorize(A))


def _cholmod(module: Any, A: Matrix) -> Solve:
    """From scikit-sparse 0.5 on, `cholesky` returns matrices and not a solver."""
    is_new = hasattr(module, "cho_factor")
    solve = module.cho_factor(A).solve if is_new else module.cholesky(A)
    return lambda b, *_: Solved(solve(b))


def _pardiso(module: Any, A: Matrix, mode: int = CHOLESKY) -> Solve:
    """pypardiso's own calls would also copy and compare A, and each new solver of its
    would search the disk for MKL."""
    solver = copy.copy(module.ps)
    solver.pt, solver.iparm = np.zeros_like(solver.pt), np.zeros_like(solver.iparm)
    solver.set_matrix_type(mode)
    solver._check_A(A)
    solver.set_phase(12)
    solver._call_pardiso(A, np.zeros((A.shape[0], 1)))

    def solve(b: Floats, *_: Any) -> Solved:
        solver.set_phase(33)
        return Solved(solver._call_pardiso(A, b))

    return solve


def upper_triangle(A: Matrix) -> Matrix:
    return sp.csr_matrix(sp.triu(A))


def _callers_own(function: str, module: Any, A: Matrix) -> Solve:
    return lambda b, *_: Solved(getattr(module, function)(A, b))


EITHER, GROUNDED = (False, True), (True,)
ENTRANTS = {
    OURS: Entrant("dualkosz_sparse", "dualkosz-sparse", _dualkosz),
    "pyamg-rs": Entrant(
        "pyamg",
        "pyamg",
        partial(_pyamg, "ruge_stuben_solver"),
        EITHER,
        tunings={"second pass": {"CF": ("RS", {"second_pass": True})}, "": {}},
    ),
    "pyamg-sa": Entrant(
        "pyamg",
        "pyamg",
        partial(_pyamg, "smoothed_aggregation_solver"),
        EITHER,
        tunings={"theta 0.08": {"strength": ("symmetric", {"theta": 0.08})}, "": {}},
    ),
    "spsolve": Entrant("scipy", "scipy", _superlu, GROUNDED, sp.csc_array),
    "jacobi-cg": Entrant("scipy", "scipy", _jacobi),
    "apxchol": Entrant("apxchol", "apxchol", _apxchol, EITHER, sp.csc_matrix),
    "approx-chol": Entrant("approx_chol", "approx-chol", _approx_chol, EITHER),
    "cholmod": Entrant(
        "sksparse.cholmod", "scikit-sparse", _cholmod, GROUNDED, sp.csc_matrix, True
    ),
    "pardiso": Entrant(
        "pypardiso", "pypardiso", _pardiso, GROUNDED, upper_triangle, True
    ),
    RECURSIVE: Entrant(
        "dualkosz_sparse", "dualkosz-sparse", partial(_dualkosz, method=RECURSIVE)
    ),
}
PEERS = [RECURSIVE, *(name for name in ENTRANTS if name not in (OURS, RECURSIVE))]
# An M-matrix needs no pivoting, and is best ordered by the pattern of A + Aᵀ.
WITHOUT_PIVOTING = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}
# For a matrix that is not symmetric. A name in both tables has other settings here.
DIRECTED_ENTRANTS = {
    "pyamg-rs": Entrant(
        "pyamg",
        "pyamg",
        partial(_pyamg, "ruge_stuben_solver", krylov=bicgstab),
        EITHER,
        tunings=ENTRANTS["pyamg-rs"].tunings,
    ),
    "pyamg-air": Entrant(
        "pyamg",
        "pyamg",
        partial(_pyamg, "air_solver", krylov=bicgstab),
        EITHER,
        tunings={
            "distance 1": {"restrict": ("air", {"theta": 0.05, "degree": 1})},
            "": {},
        },
    ),
    "spsolve": Entrant(
        "scipy",
        "scipy",
        _superlu_unsymmetric,
        GROUNDED,
        sp.csc_array,
        tunings={"no pivoting": WITHOUT_PIVOTING, "": {}},
    ),
    "jacobi-bicgstab": Entrant("scipy", "scipy", partial(_jacobi, krylov=bicgstab)),
    "pardiso": Entrant(
        "pypardiso",
        "pypardiso",
        partial(_pardiso, mode=LU),
        GROUNDED,
        sp.csr_matrix,
        True,
    ),
}


def find_entrant(name: str, is_directed: bool = False) -> Entrant:
    known = (
        ENTRANTS | DIRECTED_ENTRANTS if is_directed else DIRECTED_ENTRANTS | ENTRANTS
    )
    if name in known:
        return known[name]
    module, _, function = str(name).partition(":")
    if not all(part.isidentifier() for part in [*module.split("."), function]):
        names = ", ".join(dict.fromkeys([*PEERS, *DIRECTED_ENTRANTS]))
        raise ValueError(
            f"no peer is named {name!r}; there are {names}, or "
            "'module:function' for a solver of your own"
        )
    set_up = partial(_callers_own, function)
    return Entrant(module, module.partition(".")[0], set_up, EITHER)
