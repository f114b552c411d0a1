"""SciPy's SuperLU, with its answers refined and verified against the caller's A."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from .._core.errors import quiet_arithmetic
from .._core.lazy import lazy
from .._core.scaling import EPS, norm
from .._core.types import Floats, Mask, Matrix, Vertices
from .._ext.core.graph import Graph
from .._ext.core.reverse import transpose
from .._ext.system.pattern import has_full_rank
from .._solve.driver import Request
from .._solve.refiner import Refiner
from .._solve.report import Answer
from .._solve.stopping import CONSISTENT, DIRECT_CORRECTION, DIRECT_ERROR
from .._solve.verdict import Outcome, out_of_range, verdict
from .._system.complex_form import real_form
from .._system.consistency import BALANCE_ROUNDINGS, Doubt, Unbalanced
from .._system.singularity import root_ground
from .._system.validation import kernel_indices
from .._system.zero_sums import ZeroSums

Vector = NDArray[Any]
# splu's diag_pivot_thresh, relax and panel_size, for a caller who will never see the
# factors. They save up to a third of SuperLU's time on a very sparse matrix.
QUICK_OPTIONS = None, 1, 4
# A smaller matrix keeps spsolve's rounding, and so its verdict of exactly singular.
QUICK_SIZE = 1000


class SuperLU:
    """A block whose rows or columns sum to zero is grounded at its heaviest vertex. No
    current takes that way once b is made consistent."""

    @quiet_arithmetic
    def __init__(
        self, A: Matrix, dtype: np.dtype[Any], options: tuple[Any, ...], started: float
    ) -> None:
        self.dtype = dtype
        self.matrix = matrix = for_superlu(A, np.promote_types(dtype, np.float64))
        self._shift = np.zeros(matrix.shape[0])
        diagonal = matrix.diagonal()
        self._is_infinite = np.isinf(diagonal)  # which makes its unknown 0
        sums = ZeroSums.of(matrix, dtype)
        self._is_grounded = sums is not None
        if sums:
            self._labels, by_rows, by_columns, rounding = sums
            self._has_zero_sums = {"N": by_rows, "T": by_columns}
            self._ground = _ground(matrix, self._labels, by_rows | by_columns)
            self._shift = self._ground - rounding
            ground = sp.dia_array((self._shift[None], 0), matrix.shape)
            matrix = for_superlu(matrix + ground, matrix.dtype)
        # SuperLU can read out of bounds before it finds such a matrix singular.
        if not (diagonal.all() or has_full_rank(*kernel_indices(matrix))):
            raise RuntimeError("Factor is exactly singular")
        if len(options) == 1 and matrix.shape[0] >= QUICK_SIZE:
            options += QUICK_OPTIONS
        self.factors = splu(matrix, *options)
        self.factors_are_of_the_matrix = not self._is_grounded and matrix.dtype == dtype
        self._refiners: dict[str, Refiner] = {}
        self._setup_time = time.perf_counter() - started

    def _refiner(self, trans: str) -> Refiner:
        """It solves with the matrix plus the shift, without rounding that sum."""
        if trans not in self._refiners:
            columns, shift, factors = self.matrix, self._shift, self.factors
            is_free, kind = ~self._is_infinite, columns.dtype
            if kind.kind == "c":  # a real form's transpose is that of the adjoint
                columns = real_form(columns if trans == "T" else columns.conj())
                shift, is_free = shift.repeat(2), is_free.repeat(2)
            weights = np.where(np.isinf(columns.data), 0, -columns.data)
            graph = Graph(*kernel_indices(columns), weights, shift)
            self._refiners[trans] = Refiner(
                graph if trans == "T" else transpose(graph, shift),
                lambda b: factors.solve(b.view(kind), trans).view(float),
                is_free,
            )
        return self._refiners[trans]

    def _refined(
        self, b: Vector, trans: str, goal: float = DIRECT_CORRECTION
    ) -> tuple[Vector, float]:
        kind = self.matrix.dtype
        if b.dtype.kind == "c" and kind.kind != "c":
            (real, first), (imaginary, second) = (
                self._refined(part, trans) for part in (b.real, b.imag)
            )
            return real + 1j * imaginary, float(np.max([first, second]))
        x, error = self._refiner(trans).solve(np.array(b, kind).view(float), goal)
        return x.view(kind), error

    @quiet_arithmetic
    def solve(
        self,
        b: Vector,
        request: Request,
        transposed: bool,
        may_be_singular: Callable[[], bool],
    ) -> Answer:
        started, dtype = time.perf_counter(), np.promote_types(self.dtype, b.dtype)
        block = b.reshape(len(b), -1) if b.size else b.reshape(len(b), 0)
        x, outcomes = np.empty(block.shape, dtype, order="F"), []
        for column, (supply, out) in enumerate(zip(block.T, x.T, strict=True)):
            supply = supply.astype(np.promote_types(dtype, np.float64))
            outcome = self._solve_one(supply, out, request, transposed, may_be_singular)
            outcome.column = column if b.ndim == 2 else None
            outcomes.append(outcome)
        times = self._setup_time, time.perf_counter() - started
        answer = Answer(x.reshape(b.shape), outcomes, "superlu", *times, None)
        return answer._replace(is_singular=self._is_grounded, undetermined=self._reach)

    def _reach(self) -> Mask:
        """The rows at which a null vector is not zero."""
        return np.not_equal(self._null_vectors["N"], 0)

    def _solve_one(
        self,
        b: Vector,
        out: Vector,
        request: Request,
        transposed: bool,
        may_be_singular: Callable[[], bool],
    ) -> Outcome:
        own, other = "TN" if transposed else "NT"
        refiner, excess = self._refiner(own), self._null_part(b, other)
        size, unbalanced = _norm(b), self._is_grounded and _norm(excess)
        if unbalanced <= BALANCE_ROUNDINGS * EPS * size:
            excess *= 0  # or light rows would get the rounding of heavy ones
        x, error = self._refined(b - excess, own)
        out[:] = x = x - self._null_part(x, own)
        residual = b - (self.matrix.T if transposed else self.matrix) @ out
        residual[self._is_infinite] = 0
        miss = _norm(residual)
        avoidable = _norm(residual - excess) if unbalanced else miss
        outcome = Outcome(0, [miss / (size or 1)])
        tolerance = max((request.rtol or 0) * size, request.atol)
        rounding = BALANCE_ROUNDINGS * np.finfo(out.dtype).eps * size
        if unbalanced > rounding:
            outcome.imbalance = self._imbalance(excess, miss > tolerance)
        largest = float(abs(x).max())
        is_regular = refiner.removes_every_error
        if not is_regular and not avoidable < tolerance:
            # The rounding of a huge x can hide the residual, or cancel it by chance.
            hidden = EPS * _norm(abs(self.matrix) @ abs(x))
            is_met = max(avoidable, hidden) <= max(CONSISTENT * size, rounding)
            if is_met and request.rtol is None and may_be_singular():
                outcome.doubt = Doubt(None, None, False)
            else:
                outcome.shortfall = "A is singular to working precision"
        elif cause := out_of_range(largest, not (b - excess).any(), out.dtype):
            outcome.shortfall = cause
        elif request.rtol is not None:
            outcome.shortfall = verdict(avoidable, math.inf, tolerance, None)
        elif not error <= DIRECT_ERROR:
            outcome.shortfall = "A is too ill-conditioned for SuperLU"
        return outcome

    @lazy
    def _null_vectors(self) -> dict[str, Floats]:
        """Of A and of its transpose. Each block's has norm 1, side by side."""
        vectors = {}
        for trans, is_constant in self._has_zero_sums.items():
            vector = self._refined(self._ground, trans, goal=0)[0].real
            vector[is_constant] = 1
            squares = np.bincount(self._labels, vector**2)[self._labels]
            vectors[trans] = vector / np.sqrt(np.where(squares, squares, 1))
        return vectors

    def _null_part(self, vector: Vector, trans: str) -> Vector:
        if not self._is_grounded:
            return np.zeros_like(vector)
        null = self._null_vectors[trans]
        parts = np.zeros(self._labels.max() + 1, vector.dtype)
        np.add.at(parts, self._labels, null * vector)
        part: Vector = null * parts[self._labels]
        return part

    def _imbalance(self, excess: Vector, is_decisive: bool) -> Unbalanced:
        members = np.flatnonzero(self._labels == self._labels[np.argmax(abs(excess))])
        total, first = excess[members].sum().item(), members[0]
        is_weighted = bool((excess[members] != excess[first]).any())
        return Unbalanced(total, len(members), first, is_weighted, is_decisive)


def for_superlu(A: Matrix, dtype: np.dtype[Any]) -> sp.csc_array:
    """A copy, as SciPy tidies entries in place, with the indices that SuperLU takes."""
    matrix = sp.csc_array(A, dtype=dtype, copy=True)
    if matrix.nnz <= np.iinfo(np.intc).max:
        matrix.indices = matrix.indices.astype(np.intc, copy=False)
        matrix.indptr = matrix.indptr.astype(np.intc, copy=False)
    return matrix


def _norm(vector: Vector) -> float:
    return norm(np.abs(vector))


def _ground(matrix: sp.csc_array, labels: Vertices, chosen: Mask) -> Floats:
    """What doubles the largest diagonal entry in each component of the chosen rows."""
    diagonal = matrix.diagonal()
    diagonal = abs(diagonal) if diagonal.dtype.kind == "c" else diagonal
    blocks = np.unique(labels[chosen]).astype(np.intp)
    return root_ground(diagonal, labels, blocks, abs(matrix).max() or 1)
