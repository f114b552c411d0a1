"""The solver for a matrix that is no graph's, and needs no pivoting.

Its factor subtracts, so each answer is verified against the caller's matrix. An answer
errs by at most its residual times the *amplification*, which the set-up estimates.
Where that is too much, refinement with exact residuals follows.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.errors import quiet_arithmetic, refusal
from .._core.lazy import lazy
from .._core.scaling import EPS, exponent_of, norm, rescale, uneven_vector
from .._core.threads import thread_count
from .._core.types import Floats, Matrix
from .._direct.general import NEEDS_PIVOTING, GeneralFactor
from .._directed.general import StagedFactor
from .._ext.solve.checked import describe_rows
from .._ext.system.rows import row_sizes
from .._system.stored import StoredMatrix, read_matrix
from .certificate import Certificate
from .checked import SIGNED_ERROR, SINGLE_LARGEST, SINGLE_TINY, CheckedKernels, Report
from .choice import Planner
from .columns import columns_of, complex_block, real_block
from .driver import DEFAULTS, Request
from .refiner import Refiner
from .report import Answer
from .settings import Settings
from .stopping import DIRECT_ERROR, Limits
from .verdict import Outcome, out_of_range, settle, verdict

# A residual over its row's size and x's largest entry, as a stable factor leaves it.
STABLE_RESIDUAL = 1024 * EPS
# Where one step of refinement may leave more than this of an error, a trial must show
# that refinement works. Rounding of A that moves x so far makes A nearly singular.
SAFE_CONTRACTION = 1e-2
# The same for the measured rate, which is far below that bound.
SAFE_RATE = 1e-6
LIMITS = Limits(None, 0.0, 1, True)
NO_BLOCKS = np.empty((0, 3), np.int32), np.empty(0)

Certify = Callable[[Matrix, Matrix], Certificate | None]


class GeneralSolver:
    """No answer depends on an earlier one, and any number of threads may share it."""

    setup_time, basis = 0.0, None
    certify: Certify | None = None

    def __init__(
        self,
        stored: StoredMatrix,
        factor: GeneralFactor | StagedFactor,
        settings: Settings,
        planner: Planner,
        threads: int,
    ) -> None:
        self.stored, self.factor = stored, factor
        self.settings, self.planner = settings, planner
        scales, diagonal = row_sizes(stored.graph, stored.diagonal), stored.diagonal
        rows, _ = describe_rows(scales, diagonal, None, diagonal)
        self._kernels = CheckedKernels(
            factor.solver, stored.graph, rows, None, NO_BLOCKS, by_drops=False
        )
        self.amplification, residual = self._probe(scales, threads)
        self.contraction = self.amplification * (residual + EPS)
        allowed = min(STABLE_RESIDUAL, SIGNED_ERROR / self.amplification - EPS)
        if 2 * residual <= allowed:
            self._kernels.limits = 0, allowed, 0, 0
        elif self.contraction <= SAFE_CONTRACTION:
            most = SIGNED_ERROR / (4 * self.contraction)
            self._kernels.limits = 0, STABLE_RESIDUAL, 0, most
        elif not self.refiner.removes_every_error:
            is_stable = not residual > STABLE_RESIDUAL
            raise refusal(
                "A is singular to working precision" if is_stable else NEEDS_PIVOTING,
                "refinement cannot repair its factor",
            )
        self._is_quick = self.contraction <= SAFE_CONTRACTION and not stored.exponent

    def _probe(self, scales: Floats, threads: int) -> tuple[float, float]:
        """(about the largest entry of |A⁻¹| scales, the residual of that solve).

        This is one step of Hager's estimate: a transposed solve finds the worst signs.
        """
        signs = uneven_vector(len(scales))
        if self.factor.is_hermitian:
            self._kernels.first_substitution(threads).apply([signs], [signs])
        else:
            self.factor.transposed().solver(False, threads).apply([signs], [signs])
            if self.factor.turns:  # the real form's transpose is the adjoint's
                signs[1::2] *= -1
        _, (report,) = self._kernels.solve(np.copysign(scales, signs), False, threads)
        relative, _, largest, _, scaled = report
        if not (math.isfinite(relative) and largest):
            return math.inf, 0.0
        return largest, scaled / largest

    @lazy
    def is_far_from_singular(self) -> bool:
        """Whether the rounding of A's entries could not have hidden a null vector."""
        # Entries may have been rounded to float32, but it takes a pass to see that.
        if self.amplification * 2.0**-23 <= SAFE_CONTRACTION:
            return True
        # The amplification grows with the range of the unknowns' units too.
        eps = self.stored.precision()[0]
        return (
            self.amplification * eps <= SAFE_CONTRACTION
            or self.refiner.rate * eps <= SAFE_RATE * EPS
        )

    @lazy
    def refiner(self) -> Refiner:
        def substitute(b: Floats) -> Floats:
            x = np.empty(len(b))
            factor.solver(False, thread_count(workers)).apply([b], [x])
            return x

        factor, workers = self.factor, self.settings.workers
        return Refiner(self.stored.with_diagonal(), substitute)

    @lazy
    @quiet_arithmetic
    def transposed(self) -> "GeneralSolver":
        threads = thread_count(self.settings.workers)
        stored = read_matrix(self.stored.matrix().T, threads, self.stored.dtype, True)
        parts = self.factor.transposed(), self.settings, self.planner
        return GeneralSolver(stored, *parts, threads)

    def solve(
        self, b: NDArray[Any], request: Request = DEFAULTS, may_refuse: bool = True
    ) -> Answer:
        """As `Driver.solve`. Refinement is part of the one iteration that it makes."""
        started = time.perf_counter()
        dtype = np.promote_types(self.stored.dtype, b.dtype)
        limits, x0, callback = request.checked(LIMITS, b, dtype)
        supplies, rounds = self._real(b, dtype), dtype.char in "fF"
        if self._is_quick and limits.maxiter:
            threads = thread_count(self.settings.workers)
            x, reports = self._kernels.solve(supplies, rounds, threads)
            quick = [_quick_outcome(each, limits.rtol, rounds) for each in reports]
        else:
            x = np.zeros(supplies.shape, order="F")
            x[:] = 0 if x0 is None else self._real(x0, dtype)
            quick = [None] * len(columns_of(x))
        outcomes = [
            outcome or self._refine(supply, column, limits, dtype)
            for outcome, supply, column in zip(
                quick, columns_of(supplies), columns_of(x), strict=True
            )
        ]
        x = self._callers(x, dtype, b.shape)
        if callback and limits.maxiter:
            for column in columns_of(x):
                callback(column.copy())
        parts = b.ndim == 2 and len(outcomes) // max(b.shape[1], 1)
        if (refused := settle(outcomes, parts, limits)) and may_refuse:
            raise refused
        times = self.setup_time, time.perf_counter() - started
        return Answer(x, outcomes, self.settings.method, *times, self.certify)

    @quiet_arithmetic
    def _refine(
        self, b: Floats, x: Floats, limits: Limits, dtype: np.dtype[Any]
    ) -> Outcome:
        """Overwrites x, unless `maxiter` is 0. It takes a unit in which b is near 1."""
        exponent, error = exponent_of(b), math.inf
        supply = rescale(b, -exponent, np.empty(len(b)))
        unit = exponent - self.stored.exponent
        if limits.maxiter:
            found, error = self.refiner.solve(supply)
            rescale(found, unit, x)
        is_zero = not (limits.maxiter and b.any())
        cause = out_of_range(float(abs(x).max()), is_zero, dtype)
        kept = rescale(x.astype(np.finfo(dtype).dtype), -unit, np.empty(len(b)))
        size, miss = norm(supply), norm(self.refiner.residual(supply, kept))
        tolerance = max((limits.rtol or 0) * size, np.ldexp(limits.atol, -exponent))
        if not (cause or miss <= tolerance):
            if not limits.maxiter:
                cause = "maxiter = 0 was reached"
            elif limits.rtol is None and not error <= DIRECT_ERROR:
                cause = "A is too ill-conditioned for the answer to be verified"
        is_default = limits.rtol is None
        shortfall = verdict(miss, math.inf, tolerance, is_default or None, cause)
        residuals = [1.0] * bool(limits.maxiter) + [miss / (size or 1)]
        return Outcome(len(residuals) - 1, residuals, shortfall)

    @quiet_arithmetic
    def substitute(self, b: NDArray[Any]) -> NDArray[Any]:
        """A fixed linear map, for a preconditioner. Nothing is judged."""
        dtype = np.promote_types(self.stored.dtype, b.dtype)
        threads = thread_count(self.settings.workers)
        x, _ = self._kernels.solve(self._real(b, dtype), False, threads)
        return self._callers(rescale(x, -self.stored.exponent, x), dtype, b.shape)

    def _real(self, block: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
        if self.stored.complex_matrix is None:
            return real_block(self.stored.without_infinite_rows(block), dtype)
        return np.ascontiguousarray(block.T, complex).view(float).T

    def _callers(
        self, x: Floats, dtype: np.dtype[Any], shape: tuple[int, ...]
    ) -> NDArray[Any]:
        if dtype.char == "d":
            return x
        with np.errstate(all="ignore"):
            if self.stored.complex_matrix is None:
                return complex_block(x, dtype, shape)
            return x.T.view(complex).T.astype(dtype, copy=False)

    def describe(self) -> str:
        stored, factor = self.stored, self.factor
        kind = "real" if stored.complex_matrix is None else "complex"
        return f"{stored.size:,} {kind} unknowns\n{factor.describe()}"


def _quick_outcome(report: Report, rtol: float | None, rounds: bool) -> Outcome | None:
    """None for an answer that needs more refinement."""
    residual, is_accurate, largest, largest_supply, _ = report
    if not largest_supply:
        return Outcome(0, [0.0])
    if rounds and not SINGLE_TINY <= largest <= SINGLE_LARGEST:
        return None
    is_met = is_accurate and residual < (math.inf if rtol is None else rtol)
    return Outcome(1, [1.0, residual]) if is_met else None
