"""The announced hand-over to SciPy, for matrices outside our reach."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu, spsolve

from .._core.errors import (
    FallbackWarning,
    UnsupportedMatrixError,
    quiet_arithmetic,
    warn,
)
from .._core.types import Mask, Matrix, Vertices
from .._ext.system.singularity import Reading, read_row_sums
from .._solve.refinement import Outcome
from .._solve.report import Answer
from .._solve.solver import Request, SystemSolver
from .._system.consistency import BALANCE_ROUNDINGS, Unbalanced
from .._system.stored import read_matrix
from .._system.validation import floating_dtype


class WithFallback:
    """Our solver until it refuses the matrix, and from then on SciPy's.

    With `spsolve_options`, SciPy is called as the caller would have, for one dense b.
    Without, its factors are kept, and made with `splu_options`.
    """

    def __init__(
        self,
        A: Matrix,
        set_up: Callable[[], SystemSolver],
        spsolve_options: tuple[str | None, bool] | None = None,
        splu_options: tuple[Any, ...] = (),
    ) -> None:
        self._splu_options = splu_options
        self._started, self._options = time.perf_counter(), spsolve_options
        self.ours: SystemSolver | None = None
        self.theirs: SuperLU | None = None
        try:
            self.ours = set_up()
        except UnsupportedMatrixError as error:
            self._hand_over(A, floating_dtype(A.dtype), error)

    def _hand_over(
        self, A: Matrix, dtype: np.dtype[Any], error: UnsupportedMatrixError
    ) -> None:
        name = "splu" if self._options is None else "spsolve"
        warn(
            f"{error._cause or error}; using scipy.sparse.linalg.{name} instead",
            FallbackWarning,
            detail=str(error),
        )
        self.theirs = SuperLU(
            A, dtype, self._options, self._splu_options, self._started
        )

    @quiet_arithmetic
    def matrix(self) -> sp.csr_array:
        """A copy of A, in its floating type."""
        if self.ours is not None:
            stored = self.ours.system.stored
            return stored.matrix().astype(stored.dtype)
        assert self.theirs is not None
        return self.theirs.matrix.astype(self.theirs.dtype)

    def solve(self, b: NDArray[Any], request: Request) -> Answer:
        ours = self.ours
        if ours is None:
            assert self.theirs is not None
            return self.theirs.solve(b, request)
        if self.theirs is None:
            try:
                return ours.solve(b, request)
            except UnsupportedMatrixError as error:  # found only by iterating
                with suppress(RuntimeError):  # SuperLU finds it singular
                    stored = ours.system.stored
                    self._hand_over(stored.matrix(), stored.dtype, error)
        if self.theirs is None:
            return ours.solve(b, request, may_refuse=False)
        answer = self.theirs.solve(b, request)
        if any(outcome.shortfall for outcome in answer.outcomes):
            persevering = ours.solve(b, request, may_refuse=False)
            if not answer.residual() <= persevering.residual():
                return persevering
        return answer


class SuperLU:
    """SciPy's solver. A block whose rows or columns sum to zero is grounded first."""

    @quiet_arithmetic
    def __init__(
        self,
        A: Matrix,
        dtype: np.dtype[Any],
        spsolve_options: tuple[str | None, bool] | None,
        splu_options: tuple[Any, ...],
        started: float,
    ) -> None:
        self.dtype, self._options = dtype, spsolve_options
        self.matrix = for_superlu(A, np.promote_types(dtype, np.float64))
        count, self._labels = connected_components(self.matrix != 0, directed=False)
        self._is_free = _sums_to_zero(self.matrix.T, dtype, self._labels, count)
        self._must_balance = _sums_to_zero(self.matrix, dtype, self._labels, count)
        self._grounded = _grounded(
            self.matrix, self._labels, self._is_free | self._must_balance
        )
        self._factors = (
            splu(self._grounded, *splu_options) if spsolve_options is None else None
        )
        self._setup_time = time.perf_counter() - started

    @quiet_arithmetic
    def solve(self, b: NDArray[Any], request: Request) -> Answer:
        started, dtype = time.perf_counter(), np.promote_types(self.dtype, b.dtype)
        block = b.reshape(len(b), -1) if b.size else b.reshape(len(b), 0)
        excess = self._means(block, self._must_balance)
        x = self._substitute(block - excess)
        x = (x - self._means(x, self._is_free)).astype(dtype)
        unmet = block - self.matrix @ x
        unmet[np.isinf(self.matrix.diagonal())] = 0
        norms = [
            np.linalg.norm(each, axis=0) for each in (block, unmet, unmet - excess)
        ]
        eps = float(np.finfo(dtype).eps)
        # Without a tolerance, only an answer that has lost half its digits has failed.
        rtol = np.sqrt(eps) if request.rtol is None else request.rtol
        outcomes = []
        for column, (size, miss, avoidable) in enumerate(np.transpose(norms)):
            outcome = Outcome(0, [float(miss / size) if size else float(miss)])
            outcome.column = column if b.ndim == 2 else None
            if not avoidable <= max(rtol * size, request.atol):
                outcome.shortfall = "spsolve's answer is inaccurate"
            if np.ndim(excess):
                allowed = BALANCE_ROUNDINGS * eps * size
                outcome.imbalance = self._imbalance(excess[:, column], allowed)
            outcomes.append(outcome)
        times = self._setup_time, time.perf_counter() - started
        return Answer(x.reshape(b.shape), outcomes, "superlu", *times, None)

    def _substitute(self, block: NDArray[Any]) -> NDArray[Any]:
        wide = self._grounded.dtype
        if self._factors is None:
            assert self._options is not None
            wide = np.dtype(complex) if block.dtype.kind == "c" else wide
            x = spsolve(self._grounded, block.astype(wide), *self._options)
        elif block.dtype.kind == "c" and wide.kind != "c":
            x = self._substitute(block.real) + 1j * self._substitute(block.imag)
        else:
            x = self._factors.solve(block.astype(wide))
        return np.reshape(x, block.shape)

    def _means(self, block: NDArray[Any], chosen: Mask) -> Any:
        """Each chosen component's mean, at all of its rows. 0 if none is chosen."""
        if not chosen.any():
            return 0.0
        labels, rows = self._labels, np.arange(len(block))
        shares = (chosen / np.bincount(labels))[labels]
        return (sp.csr_array((shares, (labels, rows))) @ block)[labels]

    def _imbalance(self, excess: NDArray[Any], allowed: float) -> Unbalanced | None:
        if not np.linalg.norm(excess) > allowed:
            return None
        members = np.flatnonzero(self._labels == self._labels[np.argmax(abs(excess))])
        return Unbalanced(excess[members].sum().item(), len(members), members[0], False)


def for_superlu(A: Matrix, dtype: np.dtype[Any]) -> sp.csc_array:
    """A copy, as SciPy tidies entries in place, with the indices that SuperLU takes."""
    matrix = sp.csc_array(A.astype(dtype), copy=True)
    if matrix.nnz <= np.iinfo(np.intc).max:
        matrix.indices = matrix.indices.astype(np.intc, copy=False)
        matrix.indptr = matrix.indptr.astype(np.intc, copy=False)
    return matrix


def _sums_to_zero(
    matrix: Matrix, dtype: np.dtype[Any], labels: Vertices, count: int
) -> Mask:
    """For each component, whether its columns do."""
    try:
        stored = read_matrix(matrix.T, 1, dtype)
    except UnsupportedMatrixError:
        return np.zeros(count, bool)
    readings, _ = read_row_sums(
        stored.graph, stored.diagonal, labels, count, stored.precision
    )
    is_floating: Mask = readings == Reading.FLOATING
    return is_floating


def _grounded(matrix: sp.csc_array, labels: Vertices, chosen: Mask) -> sp.csc_array:
    """Doubles each chosen component's largest diagonal entry. No current takes that
    way if b is consistent."""
    if not chosen.any():
        return matrix
    diagonal, ground = matrix.diagonal(), np.zeros(len(labels), matrix.dtype)
    order, heaviest = np.argsort(abs(diagonal)), np.empty(len(chosen), np.intp)
    heaviest[labels[order]] = order
    rows = heaviest[chosen]
    ground[rows] = np.where(diagonal[rows], diagonal[rows], abs(matrix).max() or 1)
    grounded = matrix + sp.dia_array((ground[None], 0), matrix.shape)
    return for_superlu(grounded, matrix.dtype)
