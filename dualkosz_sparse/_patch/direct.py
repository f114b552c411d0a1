"""What a patch puts in the place of SciPy's `spsolve`, `splu` and `factorized`.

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
from .._api.splu import Factorization, splu
from .._core.errors import UnsupportedMatrixError
from .._core.lazy import lazy
from .._core.scaling import uneven_vector
from .._core.types import Matrix
from .._solve.costs import MANY_SOLVES
from .._solve.path import ROUTES
from .._solve.report import Answer
from .._solve.request import DEFAULTS
from .._solve.solver import Solver
from .stand_in import (
    PATIENCE,
    SMALL,
    SMALL_SIZE,
    Arguments,
    Call,
    Options,
    StandIn,
    reason_of,
)

# SuperLU calls a matrix singular only at a pivot of exactly zero. It seldom meets one
# in a component of this many vertices, and this many neighbours for each.
ROUNDED_SIZE, ROUNDED_DEGREE = 2000, 3


class PatchedFactorization(Factorization):
    """Hands any trouble to SciPy's `SuperLU`, in silence, and passes for one."""

    __class__ = property(lambda _: scipy.sparse.linalg.SuperLU)  # for isinstance

    def __init__(self, call: Call, A: Matrix, arguments: tuple[Any, ...]) -> None:
        found = call.set_ups.get(A, call.settings, MANY_SOLVES, ROUTES)
        super().__init__(found.solver, arguments)
        self._call, self._given = call, found.matrix
        self._is_singular = bool(self._solver.system.null_space.dimension)
        is_small = self.shape[0] < SMALL_SIZE and not self._is_singular
        self._solves_left = PATIENCE if is_small else sys.maxsize

    def solve(self, rhs: Matrix, trans: str = "N") -> Any:
        started = time.perf_counter()
        x = self._try_ours(rhs, trans) if self._solves_left > 0 else None
        if x is None:
            try:
                theirs = self._scipys_factors
            except RuntimeError:  # the program expects this error only from `splu`
                return splu(self._matrix()).solve(rhs, trans)
            x = theirs.solve(rhs, trans)
        self._call.add_seconds(time.perf_counter() - started)
        return x

    def _try_ours(self, rhs: Matrix, trans: str) -> Any:
        """None for what SciPy must answer. It keeps the class of a matrix or a masked
        array, and refuses a wider type."""
        dtype = self._solver.stored.dtype
        if type(rhs) is not np.ndarray or not np.can_cast(rhs.dtype, dtype):
            return None
        self._solves_left -= 1
        try:
            if trans != "N" or (x := self._solver.at_once(rhs)) is None:
                _require_no_trouble(answer := self._answer(rhs, trans))
                x = answer.x
        except UnsupportedMatrixError as error:
            return self._hand_over(reason_of(error))
        except (TypeError, ValueError):
            return None
        if not self._solves_left:
            self._hand_over(SMALL)
        return x

    @lazy
    def _scipys_factors(self) -> Any:
        """With the stored zeros, which change SciPy's ordering, and so its errors."""
        matrix = sp.csc_array(self._given, copy=True)
        return scipy.sparse.linalg.splu(matrix, *self._arguments)

    def _from_scipy(self, name: str) -> Any:
        started = time.perf_counter()
        try:
            return super()._from_scipy(name)
        finally:
            self._call.add_seconds(time.perf_counter() - started)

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
    is_sparse = system.constants.means(degrees) < ROUNDED_DEGREE
    return bool((is_sparse | (system.null_space.sizes < ROUNDED_SIZE)).any())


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


def _one() -> Matrix:
    """SciPy's functions check their other arguments on this matrix at little cost."""
    return sp.csc_matrix(np.ones((1, 1)))


def _spsolve(
    call: Call, A: Matrix, b: Matrix, permc_spec: Any = None, use_umfpack: Any = True
) -> Any:
    _require_usual(A, b)
    if permc_spec is not None:
        scipy.sparse.linalg.spsolve(_one(), np.ones(1), permc_spec, use_umfpack)
    is_compressed = getattr(A, "format", None) in ("csr", "csc")
    same = call.set_ups.find(A, ROUTES) if is_compressed else None
    if same and (x := same.solver.at_once(b)) is not None:
        call.set_ups.renew(same)
        call.end("", pays_if_small=True)
        return x

    def build(A: Matrix, solves: float, is_single: bool) -> Solver:
        return call.set_ups.get(A, call.settings, solves, ROUTES, is_single).solver

    x, answer, _ = solve_once(A, b, call.settings, DEFAULTS, build)
    _require_no_trouble(answer)
    call.end("", bool(answer.undetermined) or answer.algorithm == "small factor")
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
    if _may_have_a_zero_pivot(factors._solver):
        try:
            _ = factors._scipys_factors
        except RuntimeError:
            raise UnsupportedMatrixError("SciPy finds A exactly singular") from None
    call.end("", factors._is_singular)
    return factors


def _factorized(call: Call, A: Matrix) -> Any:
    return _splu(call, A).solve


class DirectStandIn(StandIn):
    def __init__(self, function: FunctionType, ours: Callable[..., Any]) -> None:
        super().__init__(function)
        self.ours = ours

    def handle(self, call: Call, arguments: Arguments, options: Options) -> Any:
        if not (why := call.reason_not_to_look()):
            try:
                return self.ours(call, *arguments, **options)
            except (TypeError, ValueError, MemoryError) as error:
                why = reason_of(error)
        try:
            return call.from_the_site(self.original, arguments, options)
        finally:
            call.end(why)


DIRECT_STAND_INS = (
    DirectStandIn(scipy.sparse.linalg.spsolve, _spsolve),
    DirectStandIn(scipy.sparse.linalg.splu, _splu),
    DirectStandIn(scipy.sparse.linalg.factorized, _factorized),
)
