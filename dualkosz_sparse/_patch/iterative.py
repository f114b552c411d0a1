"""What the stand-ins for SciPy's Krylov solvers and for `lobpcg` share.

The caller's own iteration always starts, and is watched. We step in only when its rate
of convergence says that it would cost more than ours. Counts decide, and not clocks.
"""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.types import Matrix
from .._solve.path import GRAPH_ROUTES
from .._solve.solver import Solver
from .call_sites import NOT_TAKEN, PASSED_ON
from .stand_in import Arguments, Call, Options, StandIn, reason_of

# A limit of at most this many products with A is the real stopping rule.
FEW_PRODUCTS = 50
# Each look at the residual comes after this many times the work of the last.
LOOK_SPACING = 1.5
FLAG_HINT = "iterative=True or --iterative would take it if slow and a Laplacian"
QUICK_ENOUGH = "its own iteration ended, or met maxiter, before ours would"
FAULTY = "an argument is faulty or unusual"
SMALL_MAXITER = "maxiter is so small that it is the stopping rule"


class Forecast:
    """How much work an iteration has left, from its rate between two looks."""

    def __init__(self, first_look: float) -> None:
        self.work, self._next_look = 0.0, first_look
        self._last: tuple[float, float] | None = None

    def is_due(self, more_work: float) -> bool:
        self.work += more_work
        return self.work >= self._next_look

    def postpone_to(self, work: float) -> bool:
        """Returns whether the look that is due has been put off."""
        self._next_look = max(self._next_look, work)
        return self.work < work

    def work_left(self, residual: float, goal: float) -> float:
        """It is 0 at the first look, which shows no rate."""
        last, self._last = self._last, (self.work, residual)
        self._next_look = LOOK_SPACING * self.work
        if last is None or not 0 < goal < residual < math.inf:
            return 0.0
        if not residual < last[1]:
            return math.inf
        rate = math.log(last[1] / residual) / (self.work - last[0])
        return math.log(residual / goal) / rate


class Takeover:
    """One call of an iterative solver. `given` has its arguments by name."""

    def __init__(self, call: Call, given: Options) -> None:
        self.call, self.given = call, given
        self.A = entries_of(given["A"])
        # Why the call stays SciPy's, or "" if it is ours. None until we have tried.
        self.why: str | None = None
        self.outcome = ""  # for the report, if neither of those says enough

    @classmethod
    def reason_to_leave(cls, name: str, given: Options) -> str:
        """Why our iteration would change what the call means, or ""."""
        raise NotImplementedError

    def run(self, original: Callable[..., Any]) -> Any:
        raise NotImplementedError

    def solver(self, solves: float) -> Solver | None:
        """None if the matrix is not one of ours, and then `why` says so."""
        self.why = self.call.reason_not_to_look()
        if not self.why:
            try:
                set_ups, settings = self.call.set_ups, self.call.settings
                return set_ups.get(self.A, settings, solves, GRAPH_ROUTES).solver
            except (TypeError, ValueError, MemoryError) as error:
                self.why = reason_of(error)
        return None


class IterativeStandIn(StandIn):
    def __init__(self, function: Any, takeover: type[Takeover]) -> None:
        super().__init__(function)
        self.takeover, parameters = takeover, self.signature.parameters.values()
        self.positional = [p.name for p in parameters if p.kind != p.KEYWORD_ONLY]

    def handle(self, call: Call, arguments: Arguments, options: Options) -> Any:
        given = dict(zip(self.positional, arguments, strict=False)) | options
        is_well_formed = len(given) == len(arguments) + len(options)
        why = self._reason_to_leave(given) if is_well_formed else FAULTY
        is_taken = any(each.takes_iterative for each in call.patches)
        if not is_taken:
            outcome = (
                f"{NOT_TAKEN}, since {why}" if why else f"{NOT_TAKEN}; {FLAG_HINT}"
            )
        else:
            outcome = f"{PASSED_ON}, since {why or QUICK_ENOUGH}"
        takeover = self.takeover(call, given) if is_taken and not why else None
        try:
            if takeover:
                return takeover.run(self.original)
            return call.from_the_site(self.original, arguments, options)
        finally:
            if takeover and takeover.outcome:
                call.record(takeover.outcome)
            elif takeover and takeover.why is not None:
                call.end(takeover.why, pays_if_small=True)
            else:
                call.record(outcome)

    def _reason_to_leave(self, given: Options) -> str:
        A = entries_of(given.get("A"))
        if A is None:
            return "A is an operator with no entries"
        if A.dtype.kind not in "iuf" or A.dtype.char in "eg":
            return "A does not hold integers, float32 or float64"
        if not isinstance(given.get("maxiter") or 0, int | np.integer):
            return FAULTY
        return self.takeover.reason_to_leave(self.function.__name__, given)


def entries_of(A: Any) -> Matrix:
    """The matrix itself, or the one that `aslinearoperator` has wrapped, or None."""
    if type(A).__name__ == "MatrixLinearOperator":
        A = A.A
    return A if (sp.issparse(A) or type(A) is np.ndarray) and A.ndim == 2 else None


def is_tolerance(value: object) -> bool:
    return isinstance(value, float | Real) and 0 <= float(value) < math.inf
