"""The function that stands where SciPy's `factorized` stood."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._fallback import WithFallback
from ._input import as_matrix, read_vectors
from ._methods import check_recipe
from ._pickling import pack, unpack
from ._prepared import Request, set_up
from ._types import Matrix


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
        recipe = check_recipe("multilevel", 0, None, {})
        self._size = A.shape[0]
        self._solver = WithFallback(A, lambda: set_up(A, recipe, time.perf_counter()))

    def __call__(self, b: Matrix) -> NDArray[Any]:
        answer = self._solver.solve(read_vectors(b, self._size, "b"), Request())
        answer.warn_of_trouble()
        return np.asarray(answer.x)

    def __getstate__(self) -> dict[str, Any]:
        if self._solver.ours is None:
            raise TypeError("cannot pickle a factorization that SciPy's SuperLU made")
        return pack(self._solver.ours)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release stored a whole `DualKOSZ`.
        ours = state["_solver"]._prepared if "_solver" in state else unpack(state)
        self._size, self._solver = ours.system.size, WithFallback(None, lambda: ours)
