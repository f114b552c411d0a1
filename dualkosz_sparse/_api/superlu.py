"""SciPy's SuperLU, with its answers refined and verified against the caller's A."""

import math
import time
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, structural_rank
from scipy.sparse.linalg import splu

from .._core.errors import UnsupportedMatrixError, quiet_arithmetic
from .._core.lazy import lazy
from .._core.scaling import EPS, norm, uneven_vector
from .._core.types import Floats, Mask, Matrix, Vertices
from .._ext.core.graph import Graph
from .._ext.system.residual import exact_residual
from .._ext.system.singularity import Reading, read_row_sums
from .._solve.driver import Request
from .._solve.report import Answer
from .._solve.stopping import CONSISTENT, DIRECT_CORRECTION, DIRECT_ERROR, STALL
from .._solve.verdict import Outcome, out_of_range, verdict
from .._system.consistency import BALANCE_ROUNDINGS, Doubt, Unbalanced
from .._system.singularity import root_ground
from .._system.stored import read_matrix

Vector = NDArray[Any]


class Refiner:
    """Iterative refinement on a matrix's factors, with exact residuals.

    It solves with the matrix plus `shift` on its diagonal, without rounding that sum.
    """

    def __init__(self, matrix: Matrix, shift: Floats, factors: Any, trans: str) -> None:
        self.factors, self.trans = factors, trans
        self.is_complex = matrix.dtype.kind == "c"
        self._is_infinite = np.isinf(matrix.diagonal())  # which makes its unknown 0
        self._matrix = matrix.T if trans == "T" else matrix
        rows = sp.csr_array(self._matrix)
        if self.is_complex:
            rows = sp.bmat([[rows.real, -rows.imag], [rows.imag, rows.real]], "csr")
        weights = np.nan_to_num(-rows.data, posinf=0, neginf=0)
        self._shift = np.tile(shift, 1 + self.is_complex)
        starts, heads = rows.indptr.astype(np.int64), rows.indices.astype(np.int32)
        self._graph = Graph(starts, heads, weights, self._shift)

    def residual(self, b: Vector, x: Vector) -> Vector:
        if self.is_complex:
            b, x = (np.r_[each.real, each.imag] for each in (b, x))
        found: Vector = exact_residual(self._graph, self._shift, b, x)
        if self.is_complex:
            real, imaginary = np.split(found, 2)
            found = real + 1j * imaginary
        found[self._is_infinite] = 0
        return found

    def solve(self, b: Vector, goal: float = DIRECT_CORRECTION) -> tuple[Vector, float]:
        """(x, an estimate of its error over its largest entry)."""
        if b.dtype.kind == "c" and not self.is_complex:
            (real, first), (imaginary, second) = map(self.solve, (b.real, b.imag))
            return real + 1j * imaginary, float(np.max([first, second]))
        b = np.array(b, complex if self.is_complex else float)
        x, changes = self._refine(b, self.factors.solve(b, self.trans), goal)
        error = changes[-1]
        if len(self._trial[1]) > 2:  # one step did not do, so A amplifies rounding
            error += self._noise(b, x)
        return x, float(error and error / abs(x).max())

    def _refine(
        self, b: Vector, x: Vector, goal: float, least_size: float = 0.0
    ) -> tuple[Vector, list[float]]:
        """(x, the size of each correction). The last one is not added."""
        changes = [math.inf]  # one step may uncover an error for the next to remove
        while True:
            correction = self.factors.solve(self.residual(b, x), self.trans)
            change, size = abs(correction).max(), max(abs(x).max(), least_size)
            if change <= goal * size or not change < STALL * max(changes[-2:]):
                return x, [*changes[1:], change]
            x = x + correction
            changes.append(change)

    def _noise(self, b: Vector, x: Vector) -> float:
        """What the rounding of the residual itself does to a correction."""
        terms = np.nan_to_num(abs(self._matrix) @ abs(x))
        errors = EPS * (abs(self.residual(b, x)) + EPS * terms)
        # With signs alone, the errors of two rows could cancel exactly.
        errors *= np.sign(uneven := uneven_vector(len(x))) + uneven / 2
        return float(abs(self.factors.solve(errors, self.trans)).max())

    @lazy
    def _trial(self) -> tuple[Vector, list[float]]:
        error = uneven_vector(len(self._is_infinite)) * ~self._is_infinite
        return self._refine(0 * error, error, DIRECT_CORRECTION, least_size=1)

    @property
    def removes_every_error(self) -> bool:
        """If A is singular to working precision, corrections can be small while the
        error is large. So an error with no pattern is put in, and must go."""
        return bool(abs(self._trial[0]).max() <= DIRECT_ERROR)


class SuperLU:
    """A block whose rows or columns sum to zero is grounded at its heaviest vertex. No
    current takes that way once b is made consistent."""

    @quiet_arithmetic
    def __init__(
        self, A: Matrix, dtype: np.dtype[Any], options: tuple[Any, ...], started: float
    ) -> None:
        self.dtype = dtype
        self.matrix = matrix = for_superlu(A, np.promote_types(dtype, np.float64))
        count, self._labels = connected_components(matrix != 0, directed=False)
        zero_sums = partial(_zero_sums, dtype=dtype, labels=self._labels, count=count)
        by_rows, row_sums = zero_sums(matrix.real)
        by_columns, column_sums = zero_sums(matrix.real.T)
        if matrix.dtype.kind == "c":  # only where the null vectors are real
            for part in (matrix.real.T, matrix.imag, matrix.imag.T):
                by_rows &= zero_sums(part)[0]
            by_columns, column_sums = by_rows, 0 * column_sums
        self._has_zero_sums = {"N": by_rows, "T": by_columns}
        self._ground = _ground(matrix, self._labels, by_rows | by_columns)
        self._shift = self._ground - np.where(by_rows, row_sums, column_sums)
        self._is_grounded = bool(self._ground.any())
        if self._is_grounded:
            ground = sp.dia_array((self._shift[None], 0), matrix.shape)
            matrix = for_superlu(matrix + ground, matrix.dtype)
        # SuperLU can read out of bounds before it finds such a matrix singular.
        if not matrix.diagonal().all() and structural_rank(matrix) < matrix.shape[0]:
            raise RuntimeError("Factor is exactly singular")
        self.factors = splu(matrix, *options)
        self.factors_are_of_the_matrix = not self._is_grounded and matrix.dtype == dtype
        self._refiner = cache(partial(Refiner, self.matrix, self._shift, self.factors))
        self._setup_time = time.perf_counter() - started

    @quiet_arithmetic
    def solve(
        self, b: Vector, request: Request, transposed: bool, may_be_singular: bool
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
        may_be_singular: bool,
    ) -> Outcome:
        own, other = "TN" if transposed else "NT"
        refiner, excess = self._refiner(own), self._null_part(b, other)
        if _norm(excess) <= BALANCE_ROUNDINGS * EPS * _norm(b):
            excess *= 0  # or light rows would get the rounding of heavy ones
        x, error = refiner.solve(b - excess)
        out[:] = x = x - self._null_part(x, own)
        residual = b - (self.matrix.T if transposed else self.matrix) @ out
        residual[np.isinf(self.matrix.diagonal())] = 0
        size, miss, avoidable = map(_norm, (b, residual, residual - excess))
        outcome = Outcome(0, [miss / (size or 1)])
        tolerance = max((request.rtol or 0) * size, request.atol)
        rounding = BALANCE_ROUNDINGS * np.finfo(out.dtype).eps * size
        if _norm(excess) > rounding:
            outcome.imbalance = self._imbalance(excess, miss > tolerance)
        largest = float(abs(x).max())
        is_regular = refiner.removes_every_error
        if not is_regular and not avoidable < tolerance:
            # The rounding of a huge x can hide the residual, or cancel it by chance.
            hidden = EPS * _norm(abs(self.matrix) @ abs(x))
            is_met = max(avoidable, hidden) <= max(CONSISTENT * size, rounding)
            if is_met and may_be_singular and request.rtol is None:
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
            vector = self._refiner(trans).solve(self._ground, goal=0)[0].real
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
    matrix = sp.csc_array(A.astype(dtype), copy=True)
    if matrix.nnz <= np.iinfo(np.intc).max:
        matrix.indices = matrix.indices.astype(np.intc, copy=False)
        matrix.indptr = matrix.indptr.astype(np.intc, copy=False)
    return matrix


def _norm(vector: Vector) -> float:
    return norm(np.abs(vector))


def _zero_sums(
    matrix: Matrix, dtype: np.dtype[Any], labels: Vertices, count: int
) -> tuple[Mask, Floats]:
    """(the rows of the components whose rows sum to zero, those sums' rounding)."""
    try:
        stored = read_matrix(matrix, 1, dtype)
    except UnsupportedMatrixError:
        return np.zeros(len(labels), bool), np.zeros(len(labels))
    readings, _ = read_row_sums(
        stored.graph, stored.diagonal, labels, count, stored.precision
    )
    is_floating: Mask = (readings == Reading.FLOATING)[labels]
    return is_floating, np.where(is_floating, np.ldexp(stored.sums, stored.exponent), 0)


def _ground(matrix: sp.csc_array, labels: Vertices, chosen: Mask) -> Floats:
    """What doubles the largest diagonal entry in each component of the chosen rows."""
    if not chosen.any():
        return np.zeros(len(labels))
    diagonal = matrix.diagonal()
    diagonal = abs(diagonal) if diagonal.dtype.kind == "c" else diagonal
    blocks = np.unique(labels[chosen]).astype(np.intp)
    return root_ground(diagonal, labels, blocks, abs(matrix).max() or 1)
