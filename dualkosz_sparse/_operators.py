"""A solver seen as a SciPy `LinearOperator`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator


class Operator(LinearOperator):
    """A real map, given by a function that keeps the shape of its input."""

    def __init__(
        self,
        apply: Callable[[NDArray[Any]], NDArray[Any]],
        size: int,
        dtype: np.dtype[Any],
    ) -> None:
        super().__init__(dtype, (size, size))
        self._apply = apply

    def _matmat(self, block: NDArray[Any]) -> NDArray[Any]:
        return self._apply(block)

    _matvec = _matmat


class SymmetricOperator(Operator):
    _rmatvec = _rmatmat = Operator._matmat

    def _adjoint(self) -> "SymmetricOperator":
        return self

    _transpose = _adjoint
