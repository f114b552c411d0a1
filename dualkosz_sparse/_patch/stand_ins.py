"""What a patch puts in the place of SciPy's solvers.

Where we would refuse, or warn, SciPy's own function gets the call. The program then
behaves as it was shipped.
"""

import sys
import time
from collections.abc import Callable
from copy import copy
from types import FunctionType
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from .._api.functions import solve_once
from .._api.splu import Factorization
from .._core.errors import UnsupportedMatrixError
from .._core.scaling import uneven_vector
from .._core.types import Matrix
from .._solve.driver import DEFAULTS
from .._solve.report import Answer
from .._solve.settings import DEFAULT_SETTINGS
from .._solve.solver import Solver
from .._system.validation import as_matrix
from . import call_sites
from .call_sites import Ledger, Site, Streak

# With fewer unknowns, the general set-up takes longer than SuperLU's whole solve.
SMALL_SIZE = 300
# After this many calls in a row that gain nothing, a site's matrices of the same form
# are passed on unread, but for one in so many.
PATIENCE, LOOK_EVERY = 12, 50
# SuperLU calls a matrix singular only at a pivot of exactly zero. It seldom meets one
# in a component of this many vertices, and this many neighbours for each.
ROUNDED_SIZE, ROUNDED_DEGREE = 2000, 3
SMALL = "SciPy is faster on so small a matrix"
UNREAD = "this site's earlier matrices of its size were all passed on"


class Call:
    """One call of a stand-in, and its entry in each ledger."""

    def __init__(self, ledgers: list[Ledger], site: Site, A: Matrix) -> None:
        self.ledgers, self.site, self.started = ledgers, site, time.perf_counter()
        shape = getattr(A, "shape", None)
        self.size = shape[0] if isinstance(shape, tuple) and shape else 0
        self.form = shape, getattr(getattr(A, "indices", None), "size", None)
        self.rows: list[call_sites.Row] = []

    def reason_not_to_look(self) -> str:
        streak = self.ledgers[-1].streaks.get(self.site)
        if streak and streak.form == self.form and streak.calls >= PATIENCE:
            return streak.reason if streak.calls % LOOK_EVERY else ""
        return ""

    def end(self, why: str, pays_if_small: bool = False) -> None:
        """A small call pays if it took no set-up, or if A is singular, where SciPy may
        fail."""
        seconds, streaks = time.perf_counter() - self.started, self.ledgers[-1].streaks
        self.rows = call_sites.record(self.ledgers, self.site, why, self.size, seconds)
        streak = streaks.pop(self.site, None)
        if why or (self.size < SMALL_SIZE and not pays_if_small):
            calls = streak.calls if streak and streak.form == self.form else 0
            reason = SMALL if self.size < SMALL_SIZE else UNREAD
            streaks[self.site] = Streak(self.form, calls + 1, reason)

    def pass_on_after_all(self, why: str) -> None:
        with call_sites.lock():
            for row in self.rows:
                row.calls -= 1
            self.started = time.perf_counter()
            self.end(why)


class PatchedFactorization(Factorization):
    """Hands any trouble to SciPy's `SuperLU`, in silence, and passes for one."""

    __class__ = property(lambda _: scipy.sparse.linalg.SuperLU)  # for isinstance

    def __init__(self, call: Call, A: Matrix, arguments: tuple[Any, ...]) -> None:
        super().__init__(as_matrix(A), arguments, may_fall_back=False)
        assert self._solver.ours is not None
        self._call, self._ours = call, self._solver.ours
        self._is_singular = bool(self._ours.system.null_space.dimension)
        is_small = self.shape[0] < SMALL_SIZE and not self._is_singular
        self._solves_left = PATIENCE if is_small else sys.maxsize

    def solve(self, rhs: Matrix, trans: str = "N") -> Any:
        started = time.perf_counter()
        x = self._try_ours(rhs, trans) if self._solves_left > 0 else None
        if x is None:
            try:
                theirs = self._scipys_factors
            except RuntimeError:  # the program expects this error only from `splu`
                return super().solve(rhs, trans)
            x = theirs.solve(rhs, trans)
        for row in self._call.rows:
            row.seconds += time.perf_counter() - started
        return x

    def _try_ours(self, rhs: Matrix, trans: str) -> Any:
        """None for what SciPy must answer. It keeps the class of a matrix or a masked
        array, and refuses a wider type."""
        if type(rhs) is not np.ndarray or not np.can_cast(
            rhs.dtype, self._ours.system.stored.dtype
        ):
            return None
        self._solves_left -= 1
        try:
            answer = self._answer(rhs, trans, may_fall_back=False)
            _require_no_trouble(answer)
        except UnsupportedMatrixError as error:
            return self._hand_over(_reason(error))
        except (TypeError, ValueError):
            return None
        if not self._solves_left:
            self._hand_over(SMALL)
        return answer.x

    def _hand_over(self, why: str) -> None:
        """For good, so that an eigensolver sees one linear map."""
        self._solves_left = 0
        self._call.pass_on_after_all(why)

    def __deepcopy__(self, _: object) -> "PatchedFactorization":
        return self

    def __reduce__(self) -> Any:
        raise TypeError("cannot pickle 'SuperLU' object")


def _may_have_a_zero_pivot(solver: Solver) -> bool:
    """Whether SciPy's `splu` is likely enough to raise that it must be asked."""
    system = solver.system
    if system.has_doubts or (system.may_hide_null_vectors and _fails_a_trial(solver)):
        return True
    if not system.null_space.dimension:
        return False
    degrees = np.diff(system.stored.graph.arrays()[0]).astype(np.float64)
    is_thin = system.constants.means(degrees) < ROUNDED_DEGREE
    return bool((is_thin | (system.null_space.sizes < ROUNDED_SIZE)).any())


def _fails_a_trial(solver: Solver) -> bool:
    """A b with no pattern brings out a null vector that the row sums do not show."""
    if not solver.method.is_exact and solver.system.size >= ROUNDED_SIZE:
        return False
    b = uneven_vector(solver.system.size)
    solver.system.left_null_space.remove(b)
    try:
        _require_no_trouble(solver.solve(b, DEFAULTS))
    except UnsupportedMatrixError:
        return True
    return False


def _require_usual(*arrays: Matrix) -> None:
    if {getattr(getattr(a, "dtype", None), "char", "") for a in arrays} & {*"egG"}:
        raise UnsupportedMatrixError("it is in half or extended precision")


def _require_no_trouble(answer: Answer) -> None:
    for outcome in answer.outcomes:
        if outcome.imbalance:
            raise UnsupportedMatrixError("A is singular, and b is not consistent")
        if outcome.doubt:
            raise UnsupportedMatrixError("A is singular, or nearly so")
        if outcome.shortfall:
            raise UnsupportedMatrixError("our answer was not accurate enough")


def _reason(error: Exception) -> str:
    """Without figures, so that a site's calls share a row."""
    if isinstance(error, UnsupportedMatrixError):
        return error._cause or str(error)
    return "an argument is faulty, or A and b are not a finite, square system"


def _one() -> Matrix:
    """SciPy's functions check their other arguments on this matrix at little cost."""
    return sp.csc_matrix(np.ones((1, 1)))


def _spsolve(
    call: Call, A: Matrix, b: Matrix, permc_spec: Any = None, use_umfpack: Any = True
) -> Any:
    _require_usual(A, b)
    if permc_spec is not None:
        scipy.sparse.linalg.spsolve(_one(), np.ones(1), permc_spec, use_umfpack)
    x, answer, _ = solve_once(A, b, DEFAULT_SETTINGS, DEFAULTS, None)
    _require_no_trouble(answer)
    call.end("", answer.is_singular or answer.is_tiny)
    return x


def _splu(
    call: Call,
    A: Matrix,
    permc_spec: Any = None,
    diag_pivot_thresh: Any = None,
    relax: Any = None,
    panel_size: Any = None,
    options: Any = None,
) -> PatchedFactorization:
    _require_usual(A)
    arguments = permc_spec, diag_pivot_thresh, relax, panel_size, copy(options)
    if any(each is not None for each in arguments):
        scipy.sparse.linalg.splu(_one(), *arguments)
    factors = PatchedFactorization(call, A, arguments)
    # Shift-invert finds an eigenvalue at the shift only through a pivot's rounding.
    if factors._is_singular and "arpack" in call.site.file:
        raise UnsupportedMatrixError("the shift is an eigenvalue")
    if _may_have_a_zero_pivot(factors._ours):
        try:
            _ = factors._scipys_factors
        except RuntimeError:
            raise UnsupportedMatrixError("SciPy finds A exactly singular") from None
    call.end("", factors._is_singular)
    return factors


def _factorized(call: Call, A: Matrix) -> Any:
    return _splu(call, A).solve


class StandIn:
    """What one of SciPy's functions calls while a patch has replaced its code."""

    def __init__(self, function: FunctionType, ours: Callable[..., Any]) -> None:
        self.function, self.ours = function, ours
        self.original = FunctionType(
            function.__code__,
            function.__globals__,
            function.__name__,
            function.__defaults__,
            function.__closure__,
        )
        self.original.__kwdefaults__ = function.__kwdefaults__

    def __call__(self, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        ledgers, redirect = call_sites.open_ledgers[:], sys._getframe(1)
        caller = redirect.f_back or redirect
        # SciPy's three functions call each other, and our own fallback calls them.
        module = str(caller.f_globals.get("__name__"))
        is_ours = module.partition(".")[0] == __name__.partition(".")[0]
        is_nested = caller is not redirect and caller.f_globals is redirect.f_globals
        if not ledgers or is_ours or is_nested:
            return self.original(*arguments, **options)
        site = Site(caller.f_code.co_filename, caller.f_lineno, self.function.__name__)
        call = Call(ledgers, site, arguments[0] if arguments else options.get("A"))
        if not (why := call.reason_not_to_look()):
            try:
                return self.ours(call, *arguments, **options)
            except (TypeError, ValueError) as error:
                why = _reason(error)
        try:
            return self.original(*arguments, **options)
        finally:
            call.end(why)


STAND_INS = (
    StandIn(scipy.sparse.linalg.spsolve, _spsolve),
    StandIn(scipy.sparse.linalg.splu, _splu),
    StandIn(scipy.sparse.linalg.factorized, _factorized),
)
