"""The attempt for a factor that subtracts, and knows nothing of the matrix.

Its answer errs by at most its residual times a condition number, which the set-up
estimates. Where that is too much, refinement with exact residuals follows.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._core.errors import UnsupportedMatrixError, quiet_arithmetic, refusal
from .._core.lazy import lazy
from .._core.method import Method
from .._core.scaling import EPS, uneven_vector
from .._core.threads import thread_count
from .._core.types import Floats
from .._direct.general import NEEDS_PIVOTING, GeneralFactor
from .._ext.core.graph import Graph
from .._ext.system.residual import exact_residual
from .._system.mapping import Mapping
from .._system.singularity import GROUNDED, Components
from .._system.stored import StoredMatrix
from .._system.system import Kind, System
from .attempt import Attempt
from .certificate import Prover
from .checked import SIGNED_ERROR, CheckedSolver
from .stopping import DIRECT_CORRECTION, DIRECT_ERROR, STALL

# A residual over its row's size and x's largest entry, as a stable factor leaves it.
STABLE_RESIDUAL = 1024 * EPS
# Where one step of refinement may leave more than this of an error, a trial must show
# that refinement works. Rounding of A that moves x so far makes A nearly singular.
SAFE_CONTRACTION = 1e-2
# The same for the measured rate, which is far below that bound.
SAFE_RATE = 1e-6


class Trial(Prover):
    """If A is singular to working precision, corrections can be small while the error
    is large. So a known error is put in, and refinement must remove it."""

    def __init__(self, system: System, method: Method, workers: int | None) -> None:
        super().__init__(system, workers)
        self.method = method

    def _solve(self, b: Floats) -> Floats:
        with self.method.workspace(thread_count(self.workers)) as workspace:
            workspace.precondition([b], [x := np.empty(len(b))])
        return x

    def _errors(self) -> Iterator[float]:
        """What each step leaves of an error that has size 1, and no pattern."""
        error, zeros = uneven_vector(self.system.size), np.zeros(self.system.size)
        while True:
            self.system.measure(zeros, error, residual := np.empty(len(error)), True, 1)
            error = error + self._solve(residual - self.system.root_ground * error)
            yield float(abs(error).max())

    @lazy
    @quiet_arithmetic
    def rate(self) -> float:
        """About the largest eigenvalue of I - F⁻¹A, for the factor F. No scaling of
        rows or columns changes it."""
        first, second = islice(self._errors(), 2)
        return first and second / first

    @lazy
    @quiet_arithmetic
    def steps(self) -> float:
        """That remove the error. Infinite if none do."""
        sizes = [math.inf]
        for size in self._errors():
            if size <= DIRECT_CORRECTION or not size < STALL * max(sizes[-2:]):
                break
            sizes.append(size)
        return len(sizes) if size <= DIRECT_ERROR else math.inf

    def hidden_error(self, residual: Floats, x: Floats) -> float:
        """What the rounding of the residual itself does to a correction."""
        if self.steps == 1 or self.steps == math.inf:
            return self.steps - 1
        stored = self.system.stored
        starts, heads, weights, _ = stored.graph.arrays()
        sizes = Graph(starts, heads, abs(weights), stored.diagonal)
        terms = exact_residual(sizes, -abs(stored.diagonal), np.zeros(len(x)), abs(x))
        errors = EPS * (abs(residual) + EPS * terms)
        # With signs alone, the errors of two rows could cancel exactly.
        errors *= np.sign(uneven := uneven_vector(len(x))) + uneven / 2
        return 10 * float(abs(self._solve(errors)).max())


def general_system(stored: StoredMatrix, is_hermitian: bool) -> System:
    whole = Components.all(GROUNDED, np.zeros(stored.graph.size, np.int32))
    system = System(stored, Kind.GENERAL, stored.graph, Mapping(is_hermitian), whole)
    # With no loop of the wrong sign, it may be an M-matrix, whose small entries count.
    is_real = stored.complex_matrix is None and stored.size
    system.keeps_small_entries = bool(is_real and not stored.signs.is_frustrated)
    return system


class GeneralAttempt(Attempt):
    method: GeneralFactor

    @classmethod
    def of(
        cls, stored: StoredMatrix, factor: GeneralFactor, workers: int | None
    ) -> "GeneralAttempt":
        return cls(general_system(stored, factor.is_hermitian), factor, workers)

    @quiet_arithmetic
    def __init__(
        self, system: System, method: GeneralFactor, workers: int | None
    ) -> None:
        super().__init__(system, method, workers)
        self.prover = self.trial = Trial(system, method, workers)
        checked = CheckedSolver(system, method, workers)
        self.condition, self._residual = self._estimate(checked)
        self.contraction = self.condition * (self._residual + EPS)
        checked.trust.rounding = STABLE_RESIDUAL
        if 2 * self._residual <= min(
            STABLE_RESIDUAL, SIGNED_ERROR / self.condition - EPS
        ):
            checked.trust.condition = self.condition
        else:
            checked.trust.contraction = self.contraction
        is_quick = self.contraction <= SAFE_CONTRACTION and not system.exponent
        self.checked = checked if is_quick else None

    def _estimate(self, checked: CheckedSolver) -> tuple[float, float]:
        """(about the largest entry of |A⁻¹| |A|, the residual of the solve that shows it).

        This is one step of Hager's estimate: a transposed solve finds the worst signs.
        """
        signs, factor = uneven_vector(self.system.size), self.method
        kernel, threads = checked.take()
        if factor.is_hermitian:
            kernel.exact.apply([signs], [signs])
        else:
            factor.transposed().solver(False, threads).apply([signs], [signs])
            if self.system.stored.complex_matrix is not None:
                signs[1::2] *= -1  # the real form's transpose is the adjoint's
        b = np.copysign(self.system.row_scales, signs)[:, None]
        kernel.solve(b, signs[:, None], np.empty(1), 0.0, False)
        largest, scaled = kernel.measures()
        checked.give_back(kernel, threads)
        return (largest, scaled / largest) if largest > 0 else (math.inf, 0.0)

    def refusal(self) -> UnsupportedMatrixError | None:
        if self.contraction <= SAFE_CONTRACTION or self.trial.steps < math.inf:
            return None
        is_stable = not self._residual > STABLE_RESIDUAL
        cause = "A is singular to working precision" if is_stable else NEEDS_PIVOTING
        return refusal(cause, "refinement cannot repair its factor")

    @lazy
    def is_far_from_singular(self) -> bool:
        """Whether the rounding of A's entries could not have hidden a null vector."""
        # Entries may have been rounded to float32, but it takes a pass to see that.
        if self.condition * 2.0**-23 <= SAFE_CONTRACTION:
            return True
        # The estimate grows with the range of the unknowns' units too.
        eps = self.system.stored.precision[0]
        return (
            self.condition * eps <= SAFE_CONTRACTION
            or self.trial.rate * eps <= SAFE_RATE * EPS
        )
