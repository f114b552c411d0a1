"""The functions that stand where SciPy's `splu` and `factorized` stood."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray
from scipy.sparse.linalg import splu as scipys_splu

from .._core.errors import quiet_arithmetic
from .._core.lazy import lazy
from .._core.types import Matrix
from .._direct.superlu import SuperLU, for_superlu
from .._solve.path import set_up
from .._solve.report import Answer
from .._solve.solver import Solver
from .._system.validation import as_matrix, read_vectors
from .fallback import with_fallback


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
    return Factorization(_solver(A, arguments), arguments)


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
    return _Factorization(_solver(A, (None,)))  # SuperLU's options, as from spsolve


def _solver(A: Matrix, options: tuple[Any, ...]) -> Solver:
    return set_up(as_matrix(A), routes=with_fallback(options, is_spsolve=False))


def _scipys(name: str) -> property:
    return property(lambda self: self._from_scipy(name))


class Factorization:
    """Stands for SciPy's `SuperLU`, which is made only if something needs it."""

    L, U, perm_r, perm_c, nnz = map(_scipys, ("L", "U", "perm_r", "perm_c", "nnz"))

    def __init__(self, solver: Solver, arguments: tuple[Any, ...] = ()) -> None:
        self._solver, self._arguments = solver, arguments
        self.shape = solver.stored.size, solver.stored.size

    def solve(self, rhs: Matrix, trans: str = "N") -> NDArray[Any]:
        """Solve with A, or with its transpose ("T") or its adjoint ("H")."""
        if trans != "N" or (x := self._solver.at_once(rhs)) is None:
            answer = self._answer(rhs, trans)
            answer.warn_of_trouble()
            x = answer.x
        return x

    def _answer(self, rhs: Matrix, trans: str) -> Answer:
        b = read_vectors(rhs, self.shape[0], "b")
        if trans not in ("N", "n", "T", "t", "H", "h"):
            raise ValueError(f"trans must be 'N', 'T' or 'H', got {trans!r}")
        solver = self._solver if trans in "Nn" else self._solver.transposed
        if trans in "Hh":
            answer = solver.solve(b.conj())
            return answer._replace(x=answer.x.conj())
        return solver.solve(b)

    @quiet_arithmetic
    def _matrix(self) -> Matrix:
        return self._solver.stored.matrix().astype(self._solver.stored.dtype)

    def _from_scipy(self, name: str) -> Any:
        return getattr(self._scipys_factors, name)

    @lazy
    def _scipys_factors(self) -> Any:
        stored, method = self._solver.stored, self._solver.method
        is_as_stored = stored.dtype.char in "dD" and not stored.exponent
        is_as_stored &= (
            stored.infinite is None and not self._solver.system.null_space.dimension
        )
        if isinstance(method, SuperLU) and is_as_stored:
            return method.factors
        return scipys_splu(for_superlu(self._matrix(), stored.dtype), *self._arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return splu, (self._matrix(), *self._arguments)


class _Factorization(Factorization):
    __call__ = Factorization.solve

    def __reduce__(self) -> tuple[Any, ...]:
        return factorized, (self._matrix(),)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of format 1 hold a `DualKOSZ`."""
        Factorization.__init__(self, state["_solver"]._solver)
        Factorization.__init__(self, _solver(self._matrix(), (None,)))
