"""The function that stands where SciPy's `factorized` stood."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from ._errors import FallbackWarning, UnsupportedMatrixError, warn
from ._fallback import for_superlu
from ._input import as_matrix, floating_dtype, read_vectors
from ._solver import DualKOSZ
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
        self._size, self._dtype = A.shape[0], floating_dtype(A.dtype)
        self._solver: DualKOSZ | None = None
        try:
            self._solver = DualKOSZ(A)
        except UnsupportedMatrixError as error:
            self._fall_back(A, error)

    def _fall_back(self, A: Matrix, cause: Exception) -> None:
        warn(f"{cause}; using scipy.sparse.linalg.splu instead", FallbackWarning)
        self._wide = np.promote_types(A.dtype, np.float64)
        self._factors = splu(for_superlu(A, self._wide))
        self._solver = None

    def __call__(self, b: Matrix) -> NDArray[Any]:
        solver = self._solver
        if solver is not None:
            try:
                return solver.solve(b)
            except UnsupportedMatrixError as error:  # found only by iterating
                self._fall_back(solver._prepared.system.given.matrix(), error)
        b = read_vectors(b, self._size, "b")
        x = self._factors.solve(b.real.astype(self._wide))
        if b.dtype.kind == "c":
            x = x + 1j * self._factors.solve(b.imag.astype(self._wide))
        result: NDArray[Any] = x.astype(np.promote_types(self._dtype, b.dtype))
        return result
