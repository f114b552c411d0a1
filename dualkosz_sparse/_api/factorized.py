"""The function that stands where SciPy's `factorized` stood."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from .._core.types import Matrix
from .._system.validation import as_matrix
from .dualkosz import solver_of
from .splu import Factorization


def factorized(A: Matrix) -> Callable[[Matrix], NDArray[Any]]:
    """Set up once, and return a function that solves ``A @ x = b``, keeping b's shape.

    A matrix outside our reach goes to SciPy's `splu`, with one `FallbackWarning`. For
    tolerances, reports and threads, use `DualKOSZ`.

    Examples
    --------
    >>> from dualkosz_sparse import factorized
    >>> solve = factorized([[2, -1], [-1, 2]])
    >>> solve([3, 0]).round(12)
    array([2., 1.])
    """
    return _Factorization(as_matrix(A))


class _Factorization(Factorization):
    __call__ = Factorization.solve

    def __reduce__(self) -> tuple[Any, ...]:
        return factorized, (self._solver.matrix(),)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of format 1 hold a `DualKOSZ`."""
        stored = solver_of(state["_solver"]).system.stored
        Factorization.__init__(self, stored.matrix().astype(stored.dtype))
