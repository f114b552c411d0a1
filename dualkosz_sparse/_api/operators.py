"""A solver seen as a SciPy `LinearOperator`."""

from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from .._core.errors import UnsupportedMatrixError
from .._core.lazy import lazy
from .._core.types import Matrix
from .._solve.preconditioner import Preconditioner
from .._solve.solver import Solver
from .._system.validation import read_vectors


class Operator(LinearOperator):
    """It pickles as the `DualKOSZ` that owns it."""

    _maker: str  # the method that gave it

    def __init__(self, solver: Solver, owner: object) -> None:
        super().__init__(solver.stored.dtype, (solver.stored.size,) * 2)
        self._solver, self._owner = solver, owner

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

    def _is_hermitian(self) -> bool:
        return self._solver.system.mapping.is_symmetric

    def _rmatmat(self, block: Matrix) -> NDArray[Any]:
        if self._is_hermitian():
            return self._matmat(block)
        return self._transposed._matmat(block.conj()).conj()

    def _rmatvec(self, vector: Matrix) -> NDArray[Any]:
        if self._is_hermitian():
            return self._matvec(vector)
        return self._transposed._matvec(vector.conj()).conj()

    @lazy
    def _transposed(self) -> "Operator":
        return type(self)(self._solver.transposed, self._owner)

    def _adjoint(self) -> LinearOperator:
        return self if self._is_hermitian() else super()._adjoint()

    def _transpose(self) -> LinearOperator:
        is_real = self._solver.stored.complex_matrix is None
        return self._adjoint() if is_real else super()._transpose()

    def __reduce__(self) -> tuple[Any, ...]:
        return methodcaller(self._maker), (self._owner,)


class PreconditionerOperator(Operator):
    _maker = "aspreconditioner"

    def __init__(self, solver: Solver, owner: object) -> None:
        super().__init__(solver, owner)
        self._estimate = Preconditioner(
            solver.system, solver.method, solver.settings.workers
        )

    def _apply(self, vectors: Matrix) -> NDArray[Any]:
        return self._estimate(vectors)


class InverseOperator(Operator):
    """The inverse. On a singular block, it takes only consistent vectors."""

    _maker = "asinverse"

    def _is_hermitian(self) -> bool:
        """Exactly, since an ill-conditioned inverse amplifies any asymmetry."""
        return self._solver.stored.symmetric

    def _apply(self, vectors: Matrix) -> NDArray[Any]:
        if (x := self._solver.at_once(vectors)) is not None:
            return x
        b = read_vectors(vectors, self.shape[0], "b")
        answer = self._solver.solve(b)
        if any(outcome.imbalance for outcome in answer.outcomes):
            raise UnsupportedMatrixError(
                "A is singular, and has no inverse for a vector with a part along its "
                "null space. With the pseudoinverse, eigsh(sigma=0) would miss the "
                "eigenvalue 0. Use a small negative sigma, and the inverse of "
                "A - sigma * I"
            )
        answer.warn_of_trouble()
        return np.asarray(answer.x)
