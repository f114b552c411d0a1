"""What a patch puts in the place of `lobpcg`: SciPy's own, with another `M`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse.linalg
from numpy.typing import NDArray

from .._core.errors import UnsupportedMatrixError
from .._solve.preconditioner import Preconditioner
from .iterative import (
    FAULTY,
    FEW_PRODUCTS,
    SMALL_MAXITER,
    Forecast,
    IterativeStandIn,
    Takeover,
    is_tolerance,
)
from .stand_in import Options, reason_of

# In iterations of the caller's: the first look, and our set-up and iterations together.
FIRST_LOOK, OUR_WORK = 6, 45
SOLVES_PER_VECTOR = 10  # a factor also saves iterations, which cost more than solves


class LobpcgTakeover(Takeover):
    """Its `M` is the caller's until the residuals fall too slowly, and then ours."""

    ours: Preconditioner | None = None

    @classmethod
    def reason_to_leave(cls, name: str, given: Options) -> str:
        X, M, tol = given.get("X"), given.get("M"), given.get("tol")
        if given.get("largest", True):
            return "it seeks the largest eigenvalues"
        if given.get("verbosityLevel"):
            return "it prints its iterations"
        if (given.get("maxiter") or 0) <= FEW_PRODUCTS:
            return SMALL_MAXITER
        is_usual = isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind in "if"
        is_usual &= M is None or callable(M) or hasattr(M, "shape")
        return "" if is_usual and (tol is None or is_tolerance(tol)) else FAULTY

    def run(self, original: Callable[..., Any]) -> Any:
        self.forecast = Forecast(FIRST_LOOK)
        watched = self.given | {"M": self._precondition}
        return self.call.from_the_site(original, (), watched)

    def _precondition(self, residuals: NDArray[Any]) -> Any:
        if self.why is None and self.forecast.is_due(1) and self._is_slow(residuals):
            self.ours = self._preconditioner()
        if self.ours:
            return self.ours(residuals).astype(residuals.dtype, copy=False)
        theirs = self.given.get("M")
        if theirs is None:
            return residuals
        return theirs(residuals) if callable(theirs) else theirs @ residuals

    def _is_slow(self, residuals: NDArray[Any]) -> bool:
        default = np.sqrt(np.finfo(residuals.dtype).eps) * len(residuals)  # SciPy's
        largest = float(np.linalg.norm(residuals, axis=0).max())
        left = self.forecast.work_left(largest, self.given.get("tol") or default)
        return bool(min(left, self.given["maxiter"] - self.forecast.work) > OUR_WORK)

    def _preconditioner(self) -> Preconditioner | None:
        solves = SOLVES_PER_VECTOR * self.given["X"].shape[1]
        solver = self.solver(solves)
        if solver is None:
            return None
        system = solver.system
        is_positive = (system.stored.diagonal >= 0).all() and not system.interior
        if not (is_positive and system.mapping.is_symmetric):
            self.why = "A is not positive semidefinite"
            return None
        try:
            return Preconditioner(system, solver.method, self.call.settings.workers)
        except UnsupportedMatrixError as error:
            self.why = reason_of(error)
            return None


LOBPCG_STAND_IN = IterativeStandIn(scipy.sparse.linalg.lobpcg, LobpcgTakeover)
