"""What a patch puts in the place of SciPy's solvers.

Where we would refuse, or warn, SciPy's own function gets the call. The program then
behaves as it was shipped.
"""

import sys
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import SuperLU
from scipy.sparse.linalg import factorized as scipys_factorized
from scipy.sparse.linalg import splu as scipys_splu
from scipy.sparse.linalg import spsolve as scipys_spsolve

from .._core.errors import UnsupportedMatrixError, quiet_arithmetic
from .._core.types import Matrix
from .._solve.report import Answer
from .._solve.settings import check_settings
from .._solve.solver import Request, set_up
from .._system.validation import as_matrix, read_vectors
from . import call_sites
from .call_sites import Ledger, Site, Streak
from .fallback import for_superlu
from .functions import solve_once

SETTINGS, DEFAULTS = check_settings("multilevel", 0, None, {}), Request()
# With fewer unknowns, our checks take longer than SuperLU's whole solve.
SMALL_SIZE = 300
# After this many calls in a row that gain nothing, a site's matrices of the same form
# are passed on unread, but for one in so many.
PATIENCE, LOOK_EVERY = 12, 50
ORDERINGS = "NATURAL", "MMD_ATA", "MMD_AT_PLUS_A", "COLAMD"
SMALL = "SciPy is faster on so small a matrix"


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

    def end(self, why: str, is_singular: bool = False) -> None:
        """SciPy may fail on a singular matrix, so a site that has one stays ours."""
        seconds, streaks = time.perf_counter() - self.started, self.ledgers[-1].streaks
        self.rows = call_sites.record(self.ledgers, self.site, why, self.size, seconds)
        streak = streaks.pop(self.site, None)
        if why or (self.size < SMALL_SIZE and not is_singular):
            calls = streak.calls if streak and streak.form == self.form else 0
            streaks[self.site] = Streak(self.form, calls + 1, why or SMALL)

    def pass_on_after_all(self, why: str) -> None:
        with call_sites.lock():
            for row in self.rows:
                row.calls -= 1
            self.started = time.perf_counter()
            self.end(why)


class Factors:
    """Stands for a `SuperLU`, which is made only if something needs it."""

    __class__ = property(lambda _: SuperLU)  # for isinstance

    def __init__(self, call: Call, A: Matrix, *arguments: Any, **options: Any) -> None:
        self._ours = set_up(as_matrix(A), SETTINGS, time.perf_counter())
        self._call, self._arguments, self._options = call, arguments, options
        system = self._ours.system
        self.shape = system.size, system.size
        self._is_singular = bool(system.null_space.dimension)
        is_small = system.size < SMALL_SIZE and not self._is_singular
        self._solves_left = PATIENCE if is_small else sys.maxsize

    def solve(self, rhs: Matrix, trans: str = "N") -> Any:
        started, ours = time.perf_counter(), self._ours
        stored = ours.system.stored
        # SciPy keeps the class of a matrix or a masked array, and refuses a wider type.
        is_plain = type(rhs) is np.ndarray and np.can_cast(rhs.dtype, stored.dtype)
        is_forward = trans == "N" or (trans == "T" and stored.symmetric)
        if self._solves_left > 0 and is_plain and is_forward:
            self._solves_left -= 1
            try:
                answer = ours.solve(read_vectors(rhs, self.shape[0], "b"), DEFAULTS)
                _require_no_trouble(answer)
            except UnsupportedMatrixError as error:
                self._hand_over(_reason(error))
            except (TypeError, ValueError):
                pass  # SciPy has its own answer to such a b
            else:
                if not self._solves_left:
                    self._hand_over(SMALL)
                return self._timed(answer.x, started)
        return self._timed(self._theirs.solve(rhs, trans), started)

    def _timed(self, x: Any, started: float) -> Any:
        for row in self._call.rows:
            row.seconds += time.perf_counter() - started
        return x

    def _hand_over(self, why: str) -> None:
        """For good, so that an eigensolver sees one linear map."""
        self._solves_left = 0
        self._call.pass_on_after_all(why)

    @cached_property
    @quiet_arithmetic
    def _theirs(self) -> Any:
        stored = self._ours.system.stored
        matrix = for_superlu(stored.matrix(), stored.dtype)
        return scipys_splu(matrix, *self._arguments, **self._options)

    def __getattr__(self, name: str) -> Any:
        if name not in ("L", "U", "perm_r", "perm_c", "nnz"):
            raise AttributeError(f"'SuperLU' object has no attribute {name!r}")
        return getattr(self._theirs, name)

    def __deepcopy__(self, _: object) -> "Factors":
        return self

    def __reduce__(self) -> Any:
        raise TypeError("cannot pickle 'SuperLU' object")


def _require_usual(A: Matrix, permc_spec: object) -> None:
    is_long = getattr(getattr(A, "dtype", None), "char", "") in ("g", "G")
    if is_long or (isinstance(permc_spec, str) and permc_spec.upper() not in ORDERINGS):
        raise UnsupportedMatrixError("its type or its ordering is unusual")


def _require_no_trouble(answer: Answer) -> None:
    for outcome in answer.outcomes:
        if outcome.imbalance:
            raise UnsupportedMatrixError("A is singular, and b is not consistent")
        if outcome.doubt:
            raise UnsupportedMatrixError("A may be singular")
        if outcome.shortfall:
            raise UnsupportedMatrixError("our solve fell short")


def _reason(error: Exception) -> str:
    """Without figures, so that a site's calls share a row."""
    if isinstance(error, UnsupportedMatrixError):
        return error._cause or str(error)
    return "its arguments are not a finite, square system"


def _spsolve(
    call: Call, A: Matrix, b: Matrix, permc_spec: Any = None, use_umfpack: Any = True
) -> Any:
    _require_usual(A, permc_spec)
    x, answer, _ = solve_once(A, b, SETTINGS, DEFAULTS, None)
    _require_no_trouble(answer)
    call.end("", answer.is_singular)
    return x


def _splu(call: Call, A: Matrix, *arguments: Any, **options: Any) -> Factors:
    _require_usual(A, arguments[0] if arguments else options.get("permc_spec"))
    factors = Factors(call, A, *arguments, **options)
    # Shift-invert finds an eigenvalue at the shift only through a pivot's rounding.
    if factors._is_singular and "arpack" in call.site.file:
        raise UnsupportedMatrixError("the shift is an eigenvalue")
    call.end("", factors._is_singular)
    return factors


def _factorized(call: Call, A: Matrix) -> Any:
    return _splu(call, A).solve


def _stand_in(
    theirs: Callable[..., Any], ours: Callable[..., Any]
) -> Callable[..., Any]:
    def stand_in(*arguments: Any, **options: Any) -> Any:
        ledgers = call_sites.open_ledgers[:]
        if not ledgers:  # a reference that outlived the patch
            return theirs(*arguments, **options)
        caller = sys._getframe().f_back or sys._getframe()
        site = Site(caller.f_code.co_filename, caller.f_lineno, theirs.__name__)
        call = Call(ledgers, site, arguments[0] if arguments else options.get("A"))
        if not (why := call.reason_not_to_look()):
            try:
                return ours(call, *arguments, **options)
            except (TypeError, ValueError) as error:
                why = _reason(error)
        try:
            return theirs(*arguments, **options)
        finally:
            call.end(why)

    stand_in.__name__ = stand_in.__qualname__ = theirs.__name__
    stand_in.__doc__, vars(stand_in)["__wrapped__"] = theirs.__doc__, theirs
    return stand_in


spsolve = _stand_in(scipys_spsolve, _spsolve)
splu = _stand_in(scipys_splu, _splu)
factorized = _stand_in(scipys_factorized, _factorized)
FOR = {scipys_spsolve: spsolve, scipys_splu: splu, scipys_factorized: factorized}
