"""A solver seen as a SciPy `LinearOperator`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from ._errors import UnbalancedSupplyWarning, UnsupportedMatrixError, warn
from ._input import read_vectors
from ._pickling import pack, unpack
from ._preconditioner import Preconditioner
from ._prepared import Prepared, Request
from ._types import Matrix


class Operator(LinearOperator):
    """A real map. It pickles as its solver does."""

    def __init__(self, prepared: Prepared) -> None:
        super().__init__(prepared.system.given.dtype, (prepared.system.size,) * 2)
        self._prepared = prepared

    def _apply(self, vectors: Matrix) -> NDArray[Any]:
        """To shape (n,) or (n, k), which it keeps."""
        raise NotImplementedError

    def _matmat(self, block: Matrix) -> NDArray[Any]:
        """From SciPy 1.18 on, batch dimensions may come before (n, k) ..."""
        if block.ndim == 2:
            return self._apply(block)
        return self._along_last_axis(block.swapaxes(-1, -2)).swapaxes(-1, -2)

    def _matvec(self, vector: Matrix) -> NDArray[Any]:
        """... and before (n,)."""
        if vector.ndim == 1 or vector.shape == (self.shape[0], 1):
            return self._apply(vector)
        return self._along_last_axis(np.asarray(vector))

    def _along_last_axis(self, batch: NDArray[Any]) -> NDArray[Any]:
        rows = batch.reshape(np.prod(batch.shape[:-1]), self.shape[0])
        return self._apply(rows.T).T.reshape(batch.shape)

    def _is_symmetric(self) -> bool:
        return self._prepared.system.is_symmetric

    def _rmatmat(self, block: Matrix) -> NDArray[Any]:
        if not self._is_symmetric():
            raise NotImplementedError("A is not symmetric; set up its transpose")
        return self._matmat(block)

    def _rmatvec(self, vector: Matrix) -> NDArray[Any]:
        if not self._is_symmetric():
            raise NotImplementedError("A is not symmetric; set up its transpose")
        return self._matvec(vector)

    def _adjoint(self) -> LinearOperator:
        return self if self._is_symmetric() else super()._adjoint()

    _transpose = _adjoint

    def __getstate__(self) -> dict[str, Any]:
        return pack(self._prepared)

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, unpack(state))


class Estimate(Operator):
    """The preconditioner."""

    def __init__(self, prepared: Prepared) -> None:
        if not prepared.system.is_symmetric:
            raise UnsupportedMatrixError(
                "A is not symmetric, so no symmetric preconditioner fits it; "
                "dualkosz_solve and DualKOSZ.solve do take it"
            )
        super().__init__(prepared)
        self._estimate = Preconditioner(
            prepared.system, prepared.method, prepared.recipe.workers
        )

    def _apply(self, vectors: Matrix) -> NDArray[Any]:
        return self._estimate(vectors)


class Inverse(Operator):
    """The inverse, or the pseudoinverse."""

    _has_warned = False

    def _apply(self, vectors: Matrix) -> NDArray[Any]:
        b = read_vectors(vectors, self.shape[0], "b")
        answer = self._prepared.solve(b, Request())
        for outcome in answer.outcomes:
            if outcome.imbalance and not self._has_warned:
                self._has_warned = True
                warn(
                    "A is singular, so this operator is its pseudoinverse, which "
                    "ignores the part of a vector that does not sum to zero on a "
                    "floating component. With it, eigsh(sigma=0) loses the eigenvalue "
                    "0: use a small negative sigma, and the inverse of A - sigma * I",
                    UnbalancedSupplyWarning,
                    total=outcome.imbalance.total,
                )
            outcome.imbalance = None
        answer.warn_of_trouble()
        return np.asarray(answer.x)
