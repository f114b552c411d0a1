"""A method's fixed estimate of the inverse, made definite on a singular system."""

from copy import copy
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.errors import explain_indefinite, quiet_arithmetic
from .._core.method import Method, Workspace
from .._core.scaling import EPS
from .._core.threads import thread_count
from .._core.types import Floats, Matrix
from .._ext.core import arena
from .._system.system import System
from .._system.validation import is_pydata_sparse
from .columns import gathered, real_columns

# Rounding leaves cg's residuals a part along the null vectors, and cg diverges once
# their gain lets that part dominate. It must not happen above this relative residual.
SAFE_RESIDUAL = 1e-11


class Preconditioner:
    """No one gain on the null vectors serves every caller once the weights span many
    decades: cg needs a small one, and lobpcg a large one. SciPy's linear solvers pass
    vectors and lobpcg passes blocks, so each shape has its gain."""

    @quiet_arithmetic
    def __init__(self, system: System, method: Method, workers: int | None) -> None:
        self.system, self.method, self.workers = system, method, workers
        self.mapping, right = system.mapping, system.null_space
        # A negated matrix's left null vectors have the opposite sign.
        left = right if self.mapping.is_symmetric else system.left_null_space
        self.nulls = left, right
        with explain_indefinite():
            method.prepare_preconditioner()
        self.vector_gains = self.block_gains = np.zeros(right.dimension)
        if right.dimension:
            self.vector_gains, self.block_gains = self._null_gains()

    def transposed(self) -> "Preconditioner":
        other = copy(self)
        other.mapping, other.nulls = self.mapping.transposed(), self.nulls[::-1]
        other.method = other.mapping.method or self.method
        return other

    def _null_gains(self) -> tuple[Floats, Floats]:
        """(the gains that are safe for cg, about the largest gain of any other vector).

        With much less than the second, lobpcg ends without finding the eigenvalue 0.
        """
        nulls, diagonal = self.system.null_space, self.system.stored.diagonal
        largest = self.system.constants.maxima(diagonal)
        least = 1 / np.where(largest > 0, largest, np.abs(diagonal).max() or 1.0)
        if not self.mapping.is_symmetric:
            return least, least
        probe = np.random.default_rng(0).random(self.system.size)
        response = np.empty_like(probe)
        nulls.remove(probe)
        with self.method.workspace(thread_count(self.workers)) as workspace:
            self._apply(workspace, [probe], [response], self.vector_gains)
        averages = self.system.constants.means
        response = np.ldexp(response, self.system.exponent)
        squares = np.bincount(self.system.labels, response**2)
        energies = np.bincount(self.system.labels, response * probe)
        highest = np.fmax.reduce(squares / energies, initial=0)
        floor = EPS * np.sqrt(averages((diagonal * response) ** 2) / averages(probe**2))
        safe = least * nulls.sizes * (SAFE_RESIDUAL / floor) ** 2
        return np.fmax(np.fmin(highest, safe), least), np.fmax(highest, least)

    @quiet_arithmetic
    def __call__(self, vectors: Matrix) -> NDArray[Any]:
        system = self.system
        if is_pydata_sparse(vectors):
            vectors = vectors.todense()
        vectors = vectors.toarray() if sp.issparse(vectors) else np.asarray(vectors)
        if vectors.shape[0] != system.size:
            raise ValueError(f"expected {system.size} rows, got shape {vectors.shape}")
        vectors = system.stored.without_infinite_rows(vectors)
        dtype = np.promote_types(system.stored.dtype, vectors.dtype)
        is_complex = dtype.kind == "c"
        result = np.empty(vectors.shape, dtype, order="F")
        supplies, targets = (real_columns(v, is_complex) for v in (vectors, result))
        gains = self.vector_gains if vectors.ndim == 1 else self.block_gains
        with self.method.workspace(thread_count(self.workers)) as workspace:
            for first in range(0, len(targets), workspace.width):
                group = slice(first, first + workspace.width)
                self._apply(workspace, supplies[group], targets[group], gains)
        return result

    def _apply(
        self,
        workspace: Workspace,
        columns: list[NDArray[Any]],
        targets: list[NDArray[Any]],
        gains: Floats,
    ) -> None:
        left_nulls, nulls = self.nulls
        supplies = [
            _copy(column) if nulls.dimension else np.ascontiguousarray(column, float)
            for column in gathered(columns)
        ]
        means = [left_nulls.remove(supply) for supply in supplies if nulls.dimension]
        outs = [
            target
            if target.dtype == np.float64 and target.flags.contiguous
            else np.empty(len(target))
            for target in targets
        ]
        self.mapping.precondition(workspace, supplies, outs)
        for out, mean in zip(outs, means, strict=False):
            nulls.remove(out, mean * gains)
        for out, target in zip(outs, targets, strict=True):
            if self.system.exponent:
                np.ldexp(out, -self.system.exponent, out=out)
            if out is not target:
                target[:] = out


def _copy(column: NDArray[Any]) -> Floats:
    """In the arena, as fresh pages would cost a tenth of a cycle."""
    result = arena.empty(len(column))
    result[:] = column
    return result
