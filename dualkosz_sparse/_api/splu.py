"""The functions that stand where SciPy's `splu` and `factorized` stood."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numpy.typing import NDArray
from scipy.sparse.linalg import splu as scipys_splu

from .._core.lazy import lazy
from .._core.types import Matrix
from .._solve.driver import DEFAULTS
from .._solve.report import Answer
from .._solve.set_up import set_up_any
from .._solve.settings import DEFAULT_SETTINGS, Settings
from .._system.validation import as_matrix, read_vectors
from .fallback import WithFallback
from .superlu import for_superlu


def splu(
    A: Matrix,
    permc_spec: str | int | None = None,
    diag_pivot_thresh: float | None = None,
    relax: int | None = None,
    panel_size: int | None = None,
    options: dict[str, Any] | None = None,
) -> "Factorization":
    """Set up a solver for many right-hand sides, in place of SciPy's `splu`.

    The result has ``solve(rhs, trans="N")`` and `shape`. Its `L`, `U`, `perm_r`,
    `perm_c` and `nnz` come from SciPy's own factorisation, which is made only when one
    of them is first read. The arguments after A are used only for that, and in a
    fallback.

    Examples
    --------
    >>> from dualkosz_sparse import splu
    >>> splu([[2, -1], [-1, 2]]).solve([3, 0]).round(12)
    array([2., 1.])
    """
    arguments = permc_spec, diag_pivot_thresh, relax, panel_size, options
    return Factorization(as_matrix(A), arguments)


def factorized(A: Matrix) -> Callable[[Matrix], NDArray[Any]]:
    """Set up once, and return a function that solves ``A @ x = b``, keeping b's shape.

    A matrix that this package cannot solve goes to SciPy's `splu`, with one
    `FallbackWarning`. For tolerances, reports and threads, use `DualKOSZ`.

    Examples
    --------
    >>> from dualkosz_sparse import factorized
    >>> solve = factorized([[2, -1], [-1, 2]])
    >>> solve([3, 0]).round(12)
    array([2., 1.])
    """
    return _Factorization(as_matrix(A), (None,))  # SuperLU's options, as from spsolve


def _scipys(name: str) -> property:
    return property(lambda self: getattr(self._scipys_factors, name))


class Factorization:
    """Stands for SciPy's `SuperLU`, which is made only if something needs it."""

    L, U, perm_r, perm_c, nnz = map(_scipys, ("L", "U", "perm_r", "perm_c", "nnz"))

    def __init__(
        self,
        A: Matrix,
        arguments: tuple[Any, ...] = (),
        may_fall_back: bool = True,
        settings: Settings = DEFAULT_SETTINGS,
    ) -> None:
        self.shape, self._arguments = A.shape, arguments
        build = partial(set_up_any, settings=settings)
        self._solver = WithFallback(A, build, arguments, may_fall_back)

    def solve(self, rhs: Matrix, trans: str = "N") -> NDArray[Any]:
        """Solve with A, or with its transpose ("T") or its adjoint ("H")."""
        answer = self._answer(rhs, trans, may_fall_back=True)
        answer.warn_of_trouble()
        x: NDArray[Any] = answer.x
        return x

    def _answer(self, rhs: Matrix, trans: str, may_fall_back: bool) -> Answer:
        b = read_vectors(rhs, self.shape[0], "b")
        if trans not in ("N", "n", "T", "t", "H", "h"):
            raise ValueError(f"trans must be 'N', 'T' or 'H', got {trans!r}")
        if trans in "Hh":
            answer = self._solver.solve(b.conj(), DEFAULTS, True, may_fall_back)
            return answer._replace(x=answer.x.conj())
        return self._solver.solve(b, DEFAULTS, trans in "Tt", may_fall_back)

    @lazy
    def _scipys_factors(self) -> Any:
        theirs = self._solver.theirs
        if theirs and theirs.factors_are_of_the_matrix:
            return theirs.factors
        matrix = self._solver.matrix()
        return scipys_splu(for_superlu(matrix, matrix.dtype), *self._arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return splu, (self._solver.matrix(), *self._arguments)


class _Factorization(Factorization):
    __call__ = Factorization.solve

    def __reduce__(self) -> tuple[Any, ...]:
        return factorized, (self._solver.matrix(),)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of format 1 hold a `DualKOSZ`."""
        stored = state["_solver"]._solver.stored
        Factorization.__init__(self, stored.matrix().astype(stored.dtype))
