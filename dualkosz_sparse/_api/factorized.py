"""The function that stands where SciPy's `factorized` stood."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.types import Matrix
from .._solve.settings import check_settings
from .._solve.solver import Request, set_up
from .._system.validation import as_matrix, read_vectors
from .dualkosz import solver_of
from .fallback import WithFallback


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


class _Factorization:
    def __init__(self, A: Matrix) -> None:
        settings = check_settings("multilevel", 0, None, {})
        self._size = A.shape[0]
        self._solver = WithFallback(A, lambda: set_up(A, settings, time.perf_counter()))

    def __call__(self, b: Matrix) -> NDArray[Any]:
        answer = self._solver.solve(read_vectors(b, self._size, "b"), Request())
        answer.warn_of_trouble()
        return np.asarray(answer.x)

    def __reduce__(self) -> tuple[Any, ...]:
        return factorized, (self._solver.matrix(),)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of format 1 hold a `DualKOSZ`."""
        ours = solver_of(state["_solver"])
        self._size, self._solver = ours.system.size, WithFallback(None, lambda: ours)
