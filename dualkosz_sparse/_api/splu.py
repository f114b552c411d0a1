"""The function that stands where SciPy's `splu` stood."""

import time
from functools import cached_property
from typing import Any

from numpy.typing import NDArray
from scipy.sparse.linalg import splu as scipys_splu

from .._core.types import Matrix
from .._solve.settings import check_settings
from .._solve.solver import Request, set_up
from .._system.validation import as_matrix, read_vectors
from .fallback import WithFallback, for_superlu

DEFAULTS = Request()


def splu(
    A: Matrix,
    permc_spec: str | int | None = None,
    diag_pivot_thresh: float | None = None,
    relax: int | None = None,
    panel_size: int | None = None,
    options: dict[str, Any] | None = None,
) -> "Factorization":
    """Set up once, in place of SciPy's `splu`.

    The result has ``solve(rhs, trans="N")`` and `shape`. Its `L`, `U`, `perm_r`,
    `perm_c` and `nnz` are those of SciPy's factorisation, which is made when one of
    them is first read. The other arguments go to SciPy then, or in a fallback, and are
    otherwise unused.

    Examples
    --------
    >>> from dualkosz_sparse import splu
    >>> splu([[2, -1], [-1, 2]]).solve([3, 0]).round(12)
    array([2., 1.])
    """
    arguments = permc_spec, diag_pivot_thresh, relax, panel_size, options
    return Factorization(as_matrix(A), arguments)


def _scipys(name: str) -> property:
    return property(lambda self: getattr(self._scipys_factors, name))


class Factorization:
    L, U, perm_r, perm_c, nnz = map(_scipys, ("L", "U", "perm_r", "perm_c", "nnz"))

    def __init__(self, A: Matrix, arguments: tuple[Any, ...] = ()) -> None:
        self.shape, self._arguments = A.shape, arguments
        settings = check_settings("multilevel", 0, None, {})
        self._solver = WithFallback(
            A, lambda: set_up(A, settings, time.perf_counter()), splu_options=arguments
        )

    def solve(self, rhs: Matrix, trans: str = "N") -> NDArray[Any]:
        """Solve with A, or with its transpose ("T") or its adjoint ("H")."""
        b = read_vectors(rhs, self.shape[0], "b")
        if trans == "N":
            answer = self._solver.solve(b, DEFAULTS)
            answer.warn_of_trouble()
            x: NDArray[Any] = answer.x
            return x
        if trans not in ("T", "H"):
            raise ValueError(f"trans must be 'N', 'T' or 'H', got {trans!r}")
        transposed = self._transposed or self
        if trans == "T":
            return transposed.solve(b)
        return transposed.solve(b.conj()).conj()

    @cached_property
    def _transposed(self) -> "Factorization | None":
        """None if A is symmetric."""
        ours = self._solver.ours
        if ours is not None and ours.system.stored.symmetric:
            return None
        return Factorization(self._solver.matrix().T, self._arguments)

    @cached_property
    def _scipys_factors(self) -> Any:
        matrix = self._solver.matrix()
        matrix = for_superlu(matrix, matrix.dtype)
        return scipys_splu(matrix, *self._arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return splu, (self._solver.matrix(), *self._arguments)
