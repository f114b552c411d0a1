"""What a patch puts in the place of `cg`, `minres`, `gmres`, `bicgstab` and `lgmres`.

Our solve runs inside a callback of SciPy's iteration. So if we cannot take the matrix,
that iteration simply goes on, and ends as it would have without the patch.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse.linalg
from numpy.typing import NDArray

from .._core.errors import quiet_arithmetic
from .._core.lazy import lazy
from .._core.scaling import norm
from .._solve.acceptance import Outcome
from .._solve.costs import TO_A_TOLERANCE
from .._solve.path import GRAPH_ROUTES
from .._solve.request import Request
from .._solve.solver import Solver
from .call_sites import SOLVED
from .iterative import (
    FAULTY,
    FEW_PRODUCTS,
    LOOK_SPACING,
    QUICK_ENOUGH,
    SMALL_MAXITER,
    Forecast,
    IterativeStandIn,
    Takeover,
    is_tolerance,
)
from .set_ups import SetUp
from .stand_in import Call, Options

# Work is counted in iterations of SciPy's cg. These are the other solvers' iterations.
ITERATION_WORK = {"cg": 1, "minres": 1.5, "bicgstab": 2, "gmres": 3, "lgmres": 3}
# Those that restart have an argument for the iterations between restarts.
RESTARTS = {"gmres": ("restart", 20), "lgmres": ("inner_m", 30)}
# Our set-up, and our work for each digit of the residual, with a cycle or a factor.
SET_UP_WORK, CYCLE_DIGIT_WORK, FACTOR_DIGIT_WORK = 35, 6, 1
# Python's share of an iteration, of our set-up and of our solve, as entries of A.
ITERATION_ENTRIES, SET_UP_ENTRIES, SOLVE_ENTRIES = 12_000, 500_000, 150_000
FIRST_LOOK = 6
MARGIN = 1.5  # by which we must expect to win, since the forecast is crude
# Our solve aims this far below the tolerance, as SciPy's product rounds differently.
AIM = 0.9
# A larger residual, relative to b, is not excused as rounding.
HIGHEST_FLOOR = 1e-3
LGMRES_MAXITER = 1000  # SciPy's default
# A callback that uses one of these names may read the variables of SciPy's own frame.
FRAME_NAMES = {"f_back", "f_locals", "_getframe"}


class _Finished(BaseException):
    """Leaves SciPy's iteration, with our x and the code to return."""


class KrylovTakeover(Takeover):
    @classmethod
    def reason_to_leave(cls, name: str, given: Options) -> str:
        b, rtol, atol = given.get("b"), given.get("rtol", 1e-5), given.get("atol", 0.0)
        callback, maxiter = given.get("callback"), given.get("maxiter")
        if not (is_tolerance(rtol) and is_tolerance(atol)) or "tol" in given:
            return FAULTY
        if given.get("callback_type") not in (None, "x", "pr_norm", "legacy"):
            return FAULTY
        if b is None or not (callback is None or (callable(callback) and callback)):
            return FAULTY
        if FRAME_NAMES & {
            *getattr(getattr(callback, "__code__", None), "co_names", ())
        }:
            return "its callback reads SciPy's own variables"
        if np.iscomplexobj(b):
            return "b is complex"
        if given.get("shift") or given.get("show") or given.get("check"):
            return "it uses shift, show or check"
        if maxiter is not None and maxiter * _per_count(name, given) <= FEW_PRODUCTS:
            return SMALL_MAXITER
        return "" if rtol or atol else "it has no tolerance"

    def __init__(self, call: Call, given: Options) -> None:
        super().__init__(call, given)
        self.name, self.callback = call.site.function, given.get("callback")
        # gmres shows either x at each restart, or a residual norm at each iteration.
        shows_x = bool(self.callback) and given.get("callback_type") == "x"
        self.shows_norms = self.name == "gmres" and not shows_x
        iterations = 1 if self.shows_norms else _per_restart(self.name, given)
        self.step_work = ITERATION_WORK[self.name] * iterations
        self.forecast = Forecast(FIRST_LOOK)

    def run(self, original: Callable[..., Any]) -> Any:
        watched = self.given | {"callback": self._watch}
        if self.name == "gmres" and self.callback is None:
            watched["callback_type"] = "pr_norm"
        try:
            return self.call.from_the_site(original, (), watched)
        except _Finished as finished:
            return finished.args

    def _watch(self, shown: Any) -> None:
        if self.callback:
            self.callback(shown)
        is_due = self.why is None and self.forecast.is_due(self.step_work)
        if is_due and self._is_slow(shown):
            solver = self.solver(TO_A_TOLERANCE)
            if solver:
                self._finish(solver, self._guess() if self.shows_norms else shown)

    @lazy
    def _b(self) -> NDArray[Any]:
        """SciPy has checked the shapes by the time that this is read."""
        return np.asarray(self.given["b"], np.float64).ravel()

    @lazy
    def _tolerance(self) -> float:
        relative = self.given.get("rtol", 1e-5) * norm(self._b)
        return float(max(relative, self.given.get("atol", 0.0)))

    @lazy
    def _known(self) -> SetUp | None:
        return self.call.set_ups.find(self.A, GRAPH_ROUTES)

    def _guess(self) -> NDArray[Any]:
        """The caller's x0, in the type that SciPy gives x."""
        x0, M = self.given.get("x0"), self.given.get("M")
        b = np.asarray(self.given["b"])
        dtype = np.float32 if self.A.dtype.char == b.dtype.char == "f" else np.float64
        if isinstance(x0, str) and M is not None:  # "Mb", whose type M decides
            return np.ravel(scipy.sparse.linalg.aslinearoperator(M) @ b.astype(dtype))
        is_given = x0 is not None and not isinstance(x0, str)
        return np.array(x0, dtype).ravel() if is_given else np.zeros(b.size, dtype)

    @quiet_arithmetic
    def _residual(self, x: NDArray[Any]) -> NDArray[Any]:
        residual: NDArray[Any] = self._b - self.A @ x.astype(np.float64, copy=False)
        return residual

    def _is_slow(self, shown: Any) -> bool:
        unit, known = ITERATION_ENTRIES + self.A.size, self._known
        set_up = 0 if known else SET_UP_WORK + SET_UP_ENTRIES / unit
        # The second look, which decides, comes when a set-up could have ended.
        if self.forecast.postpone_to(set_up / LOOK_SPACING):
            return False
        goal = self._tolerance
        if self.shows_norms:
            residual = float(shown) * norm(self._b)
        else:
            residual = norm(self._residual(shown))
        if self.name == "minres":  # its tolerance is relative to the size of A x
            goal *= 1 + abs(self.A.diagonal()).max() * np.linalg.norm(shown) / norm(
                self._b
            )
        work_left = min(self.forecast.work_left(residual, goal), self._work_allowed())
        if not work_left:
            return False
        is_factored = known and known.solver.method.is_exact
        per_digit = FACTOR_DIGIT_WORK if is_factored else CYCLE_DIGIT_WORK
        digits = 1 + math.log10(residual / self._tolerance)
        our_work: float = set_up + per_digit * digits + SOLVE_ENTRIES / unit
        return work_left > MARGIN * our_work

    def _work_allowed(self) -> float:
        """By the caller's maxiter, from now on."""
        iterations = (self.given.get("maxiter") or math.inf) * _per_count(
            self.name, self.given
        )
        return iterations * ITERATION_WORK[self.name] - self.forecast.work

    def _finish(self, solver: Solver, start: NDArray[Any]) -> None:
        """Raises `_Finished`, unless SciPy's iteration had better go on."""
        residual = self._residual(start)
        if not self._tolerance < norm(residual) < math.inf:
            self.why = QUICK_ENOUGH
            return
        request = Request(rtol=AIM * self._tolerance / norm(residual))
        answer = solver.solve(residual, request, may_refuse=False)
        x, (outcome,) = (start + answer.x.real).astype(start.dtype), answer.outcomes
        missed, code = norm(self._residual(x)), 0
        if not missed <= self._tolerance:
            if not self._is_at_the_floor(x, missed):
                self.why = _reason_for_failing(outcome)
                return
            # These two judge the true residual, and would run to maxiter. The others
            # judge a recursive one, so only their own iteration can tell their code.
            if self.name not in RESTARTS:
                self.why = "its tolerance is below the rounding floor"
                return
            default = 10 * len(x) if self.name == "gmres" else LGMRES_MAXITER
            code = self.given.get("maxiter") or default
            self.outcome = (
                f"{SOLVED} to the rounding floor, which is above the tolerance"
            )
        if self.callback:  # our whole solve counts as one more iteration
            self.callback(missed / norm(self._b) if self.shows_norms else x)
        raise _Finished(x, code)

    @quiet_arithmetic
    def _is_at_the_floor(self, x: NDArray[Any], missed: float) -> bool:
        terms = abs(self.A) @ np.abs(x, dtype=np.float64)
        floor = float(np.finfo(x.dtype).eps) * norm(terms)
        return missed <= min(floor, HIGHEST_FLOOR * norm(self._b))


def _reason_for_failing(outcome: Outcome) -> str:
    if outcome.imbalance:
        return "A is singular, and b is not consistent to the tolerance"
    return "our answer was not accurate enough"


def _per_restart(name: str, given: Options) -> int:
    argument, default = RESTARTS.get(name, ("", 1))
    count = given.get(argument)
    return int(count) if isinstance(count, int | np.integer) else default


def _per_count(name: str, given: Options) -> int:
    """The iterations in each unit of maxiter. With a legacy callback, gmres counts
    iterations, and otherwise restarts."""
    is_legacy = given.get("callback_type") in (None, "legacy") and given.get("callback")
    return 1 if name == "gmres" and is_legacy else _per_restart(name, given)


KRYLOV_STAND_INS = tuple(
    IterativeStandIn(getattr(scipy.sparse.linalg, name), KrylovTakeover)
    for name in ITERATION_WORK
)
