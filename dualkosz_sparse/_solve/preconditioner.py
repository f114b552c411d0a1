"""A method's fixed estimate of the inverse, made definite on a singular system."""

import numpy as np

from .._core.errors import explain_indefinite, quiet_arithmetic, refusal
from .._core.method import Method, Workspace
from .._core.scaling import EPS
from .._core.threads import thread_count
from .._core.types import Array, Floats, Matrix
from .._direct.general import GeneralFactor
from .._ext.core import arena
from .._system.system import System
from .._system.validation import dense_vectors
from .columns import as_callers, as_real, gathered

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
        general = method if isinstance(method, GeneralFactor) else None
        if system.interior or (general and general.has_swapped_rows):
            cause = "A has constraints, so it is not positive semidefinite"
            raise refusal(cause, "it gets no preconditioner, but it can be solved")
        self._signs = None
        if general and general.is_hermitian:
            self._signs = _signs_of_blocks(system, general)
        self.mapping, right = system.mapping, system.null_space
        # A negated matrix's left null vectors have the opposite sign.
        left = right if self.mapping.is_symmetric else system.left_null_space
        self.nulls = left, right
        with explain_indefinite():
            method.prepare_preconditioner()
        self.vector_gains = self.block_gains = np.zeros(right.dimension)
        if right.dimension:
            self.vector_gains, self.block_gains = self._null_gains()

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
    def __call__(self, vectors: Matrix) -> Array:
        stored = self.system.stored
        vectors = stored.without_infinite_rows(dense_vectors(vectors, stored.size, "b"))
        dtype = np.promote_types(stored.dtype, vectors.dtype)
        block = as_real(stored, vectors, dtype)
        result = np.empty(block.shape, order="F")
        gains = self.vector_gains if vectors.ndim == 1 else self.block_gains
        with self.method.workspace(thread_count(self.workers)) as workspace:
            for first in range(0, block.shape[1], workspace.width):
                group = slice(first, first + workspace.width)
                self._apply(
                    workspace, gathered(block[:, group]), list(result.T[group]), gains
                )
        return as_callers(stored, result, dtype, vectors.shape)

    def _apply(
        self,
        workspace: Workspace,
        columns: list[Array],
        outs: list[Floats],
        gains: Floats,
    ) -> None:
        left_nulls, nulls = self.nulls
        supplies = [
            _copy(column) if nulls.dimension else np.ascontiguousarray(column, float)
            for column in columns
        ]
        means = [left_nulls.remove(supply) for supply in supplies if nulls.dimension]
        self.mapping.precondition(workspace, supplies, outs)
        for out, mean in zip(outs, means, strict=False):
            nulls.remove(out, mean * gains)
        for out in outs:
            if self.system.exponent:
                np.ldexp(out, -self.system.exponent, out=out)
            if self._signs is not None:
                out *= self._signs


def _signs_of_blocks(system: System, factor: GeneralFactor) -> Floats | None:
    """Those that make the inverse of a Hermitian matrix positive, unless all are 1."""
    signs = np.sign(system.stored.diagonal)
    starts, heads, _, _ = system.graph.arrays()
    negative = np.count_nonzero(factor.pivot_inverses() < 0)
    is_mixed = negative and (signs[heads] != signs.repeat(np.diff(starts))).any()
    if is_mixed or negative != np.count_nonzero(signs < 0):
        raise refusal(
            "A is indefinite, so no preconditioner is positive", "use asinverse"
        )
    return signs if negative else None


def _copy(column: Array) -> Floats:
    """In the arena, as fresh pages would cost a tenth of a cycle."""
    result = arena.empty(len(column))
    result[:] = column
    return result
