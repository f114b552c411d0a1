"""The announced hand-over to SciPy, for matrices outside our reach."""

import time
from collections.abc import Callable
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
from .._core.lazy import lazy
from .._core.scaling import EPS, uneven_vector
from .._core.types import Floats, Mask, Matrix, Vertices
from .._ext.system.singularity import Reading, read_row_sums
from .._solve.driver import Request
from .._solve.report import Answer
from .._solve.solver import Solver
from .._solve.verdict import Outcome, verdict
from .._system.consistency import BALANCE_ROUNDINGS, Unbalanced
from .._system.stored import read_matrix
from .._system.validation import floating_dtype

# Of the terms of A x: so small a residual may be lost in computing it.
HIDDEN_RESIDUAL = 2.0**-57
# Terms this many times b may come from a singular A, so its condition is then tested.
LARGE_TERMS, SINGULAR_CONDITION = 1e6, 1e13
# Where its error is estimated, an answer fails if it is off by this fraction.
LARGEST_ERROR = 1e-7
# More roundings of A x than this, flowing into a ground that we added, are b's fault.
GROUND_ROUNDINGS = 1e4


class WithFallback:
    """Our solver until it refuses the matrix, and from then on SciPy's.

    With `spsolve_options`, SciPy is called as the caller would have, for one dense b.
    Without, its factors are kept, and made with `splu_options`.
    """

    def __init__(
        self,
        A: Matrix,
        set_up: Callable[[Matrix], Solver],
        spsolve_options: tuple[str | None, bool] | None = None,
        splu_options: tuple[Any, ...] = (),
        may_fall_back: bool = True,
    ) -> None:
        self._splu_options = splu_options
        self._started, self._options = time.perf_counter(), spsolve_options
        self.ours: Solver | None = None
        self.theirs: SuperLU | None = None
        self._superlu_has_failed = False
        try:
            self.ours = set_up(A)
        except UnsupportedMatrixError as error:
            if not may_fall_back:
                raise
            self._hand_over(A, floating_dtype(A.dtype), error)

    def _hand_over(
        self, A: Matrix, dtype: np.dtype[Any], error: UnsupportedMatrixError
    ) -> None:
        """If `ours` exists, SuperLU's finding that A is singular is no error."""
        name = "splu" if self._options is None else "spsolve"
        message = f"{error._cause or error}; using scipy.sparse.linalg.{name} instead"
        arguments = A, dtype, self._options, self._splu_options, self._started
        if not self.ours:  # the warning then explains an error from SuperLU too
            warn(message, FallbackWarning, detail=str(error))
            self.theirs = SuperLU(*arguments)
        elif not self._superlu_has_failed:
            try:
                self.theirs = SuperLU(*arguments, has_defeated_us=True)
            except RuntimeError:
                self._superlu_has_failed = True
            else:
                warn(message, FallbackWarning, detail=str(error))

    @quiet_arithmetic
    def matrix(self) -> sp.csr_array:
        """A copy of A, in its floating type."""
        if self.ours is not None:
            stored = self.ours.system.stored
            return stored.matrix().astype(stored.dtype)
        assert self.theirs is not None
        return self.theirs.matrix.astype(self.theirs.dtype)

    def solve(
        self,
        b: NDArray[Any],
        request: Request,
        transposed: bool = False,
        may_fall_back: bool = True,
    ) -> Answer:
        solver = ours = error = None
        try:
            if transposed and self.ours and not self.ours.system.stored.symmetric:
                solver = self.ours.transposed
            else:
                solver = self.ours
            if solver and not self.theirs:
                ours = solver.solve(b, request, may_refuse=not may_fall_back)
                error = next(filter(None, (o.refusal for o in ours.outcomes)), None)
        except UnsupportedMatrixError as refusal:
            if not may_fall_back:
                raise
            error = refusal
        if error and not self.theirs:
            matrix = self.matrix()
            self._hand_over(matrix, matrix.dtype, error)
        if not self.theirs:
            if ours is None:
                raise RuntimeError("Factor is exactly singular")
            return ours
        theirs = self.theirs.solve(b, request, transposed)
        if solver and theirs.falls_short():
            ours = ours or solver.solve(b, request, may_refuse=False)
            if not (ours.falls_short() and theirs.residual() <= ours.residual()):
                return ours
        for old, new in zip(
            ours.outcomes if ours else (), theirs.outcomes, strict=False
        ):
            new.doubt = old.doubt  # it is about A, whoever solves
        return theirs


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
        has_defeated_us: bool = False,
    ) -> None:
        self._has_defeated_us = has_defeated_us
        self.dtype, self._options = dtype, spsolve_options
        self.matrix = for_superlu(A, np.promote_types(dtype, np.float64))
        count, self._labels = connected_components(self.matrix != 0, directed=False)
        self._is_free = _sums_to_zero(self.matrix.T, dtype, self._labels, count)
        self._must_balance = _sums_to_zero(self.matrix, dtype, self._labels, count)
        self._grounded = _grounded(
            self.matrix, self._labels, self._is_free | self._must_balance
        )
        self.factors = (
            splu(self._grounded, *splu_options) if spsolve_options is None else None
        )
        self.factors_are_of_the_matrix = (
            self._grounded is self.matrix and self.matrix.dtype == dtype
        )
        self._setup_time = time.perf_counter() - started

    @quiet_arithmetic
    def solve(self, b: NDArray[Any], request: Request, transposed: bool) -> Answer:
        started, dtype = time.perf_counter(), np.promote_types(self.dtype, b.dtype)
        block = b.reshape(len(b), -1) if b.size else b.reshape(len(b), 0)
        matrix, is_free, must_balance = self.matrix, self._is_free, self._must_balance
        if transposed:
            matrix, is_free, must_balance = matrix.T, must_balance, is_free
        excess = self._means(block, must_balance)
        trans = "T" if transposed else "N"
        x = self._substitute(block - excess, trans)
        x = (x - self._means(x, is_free)).astype(dtype)
        residual, terms = block - matrix @ x, abs(matrix) @ abs(x)
        residual[np.isinf(matrix.diagonal())] = terms[np.isinf(matrix.diagonal())] = 0
        vectors = block, residual, residual - excess, terms
        units = abs(block).max(axis=0, initial=0).astype(float).clip(1e-300)
        norms = [units * np.linalg.norm(each / units, axis=0) for each in vectors]
        eps = float(np.finfo(dtype).eps)
        # Without a tolerance, only an answer that has lost half its digits has failed.
        rtol = np.sqrt(eps) if request.rtol is None else request.rtol
        # A tolerance would expose an inconsistent b. Without one, look for it here.
        checks_consistency = request.rtol is None and self._grounded is not self.matrix
        outcomes, errors = [], np.zeros(block.shape[1])
        if request.rtol is None and x.size and self._may_be_ill_conditioned:
            misses = EPS * terms + abs(residual - excess) * (x.dtype.char in "dD")
            errors = self._likely_errors(x, misses, trans)
        for column, (size, miss, avoidable, term) in enumerate(np.transpose(norms)):
            outcome = Outcome(0, [float(miss / size) if size else float(miss)])
            outcome.column = column if b.ndim == 2 else None
            # The rounding of a huge x can hide the residual, or cancel it by chance.
            hidden, tolerance = HIDDEN_RESIDUAL * term, max(rtol * size, request.atol)
            if verdict(max(avoidable, hidden), size, tolerance, None):
                outcome.shortfall = "spsolve's answer is inaccurate"
            elif term > LARGE_TERMS * size and not request.rtol and self._is_singular:
                outcome.shortfall = "A is singular to working precision"
            elif errors[column] > LARGEST_ERROR:
                outcome.shortfall = "A is too ill-conditioned for spsolve"
            elif checks_consistency and avoidable > GROUND_ROUNDINGS * eps * term:
                outcome.shortfall = "A is singular, and b is not consistent"
            if np.ndim(excess):
                allowed = BALANCE_ROUNDINGS * eps * size
                outcome.imbalance = self._imbalance(excess[:, column], allowed)
            outcomes.append(outcome)
        times = self._setup_time, time.perf_counter() - started
        return Answer(x.reshape(b.shape), outcomes, "superlu", *times, None)

    @lazy
    def _may_be_ill_conditioned(self) -> bool:
        """Even if x is no larger than b suggests, as under a drift."""
        return self._has_defeated_us or bool(
            self.matrix.dtype.kind != "c" and (self.matrix != self.matrix.T).nnz
        )

    def _likely_errors(self, x: NDArray[Any], misses: Floats, trans: str) -> Floats:
        """What residuals of these sizes do to each column, beside its largest entry."""
        uneven, largest = uneven_vector(len(x))[:, None], abs(x).max(axis=0)
        # With signs alone, the errors of two rows could cancel exactly.
        factors = np.sign(uneven) + uneven / 2
        # Zeros in x would hide a matrix that is singular to working precision.
        rows = abs(self.matrix.T if trans == "T" else self.matrix) @ np.ones(len(x))
        misses = misses + np.outer(rows, largest) * (LARGEST_ERROR / SINGULAR_CONDITION)
        moves = self._substitute(
            np.nan_to_num(factors * misses, posinf=0, neginf=0), trans
        )
        errors: Floats = abs(moves).max(axis=0) / largest
        return errors

    @lazy
    def _is_singular(self) -> bool:
        sizes = abs(self._grounded) @ np.ones(len(self._labels))
        errors = np.nan_to_num(sizes, posinf=0) * uneven_vector(len(sizes))
        return (
            not abs(self._substitute(errors[:, None], "N")).max() < SINGULAR_CONDITION
        )

    def _substitute(self, block: NDArray[Any], trans: str) -> NDArray[Any]:
        wide = self._grounded.dtype
        if self.factors is None:
            assert self._options is not None
            wide = np.dtype(complex) if block.dtype.kind == "c" else wide
            x = spsolve(self._grounded, block.astype(wide), *self._options)
        elif block.dtype.kind == "c" and wide.kind != "c":
            x = self._substitute(block.real, trans)
            x = x + 1j * self._substitute(block.imag, trans)
        else:
            x = self.factors.solve(block.astype(wide), trans)
        return np.reshape(x, block.shape)

    def _means(self, block: NDArray[Any], chosen: Mask) -> Any:
        """Each chosen component's mean, at all of its rows. 0 if none is chosen."""
        if not chosen.any():
            return 0.0
        labels, rows = self._labels, np.arange(len(block))
        fractions = (chosen / np.bincount(labels))[labels]
        return (sp.csr_array((fractions, (labels, rows))) @ block)[labels]

    def _imbalance(self, excess: NDArray[Any], allowed: float) -> Unbalanced | None:
        if not np.linalg.norm(excess / (allowed or 1)) > 1:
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
