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
from .._core.scaling import EPS, uneven_vector
from .._core.threads import thread_count
from .._core.types import Floats
from .._direct.form import Form
from .._direct.general import NEEDS_PIVOTING, GeneralFactor
from .._ext.core.graph import Graph, Indefinite
from .._ext.system.residual import exact_residual
from .._system.constraints import rows_to_swap
from .._system.mapping import Mapping
from .._system.singularity import GROUNDED, Components
from .._system.stored import StoredMatrix
from .._system.system import Kind, System
from .analysis import Problem
from .attempt import Attempt
from .certificate import Prover
from .checked import SIGNED_ERROR, CheckedSolver
from .costs import Needs
from .planner import Planner
from .stopping import DIRECT_CORRECTION, DIRECT_ERROR, STALL

# One step of elimination that multiplies a diagonal entry by this leaves nothing of it.
MOST_GROWTH = 1e15
# A residual over its row's size and x's largest entry, as a stable factor leaves it.
STABLE_RESIDUAL = 1024 * EPS
# Where one step of refinement may leave more than the first of an error, a trial must
# show that it works. Rounding of A that moves x so far makes A nearly singular. The
# second is the same for the measured rate, which is far below that bound.
SAFE_CONTRACTION, SAFE_RATE = 1e-2, 1e-6


def general_attempt(
    problem: Problem, planner: Planner, needs: Needs, multiple: float = 1
) -> "GeneralAttempt | UnsupportedMatrixError | None":
    """Or why there is none; or None, if it costs too much. The factor of an odd
    `multiple` of A rounds differently, and so shows what rounding does."""
    stored, constraints, swaps = problem.stored, problem.constraints, None
    if stored.is_too_wide:
        return problem.obstacle
    matrix = stored.complex_matrix
    diagonal = stored.diagonal if matrix is None else matrix.diagonal()
    if len(zeros := np.flatnonzero(diagonal == 0)):
        swaps = constraints and rows_to_swap(stored, constraints)
        if swaps is None or len(swaps) < len(zeros):
            cause = NEEDS_PIVOTING + stored.adjacency_hint()
            return refusal(cause, f"A[{zeros[0]}, {zeros[0]}] is 0")
    elif matrix is None and stored.size and stored.signs.growth > MOST_GROWTH:
        return refusal(NEEDS_PIVOTING, "its diagonal is negligible beside the rest")
    form = Form.of(stored, swaps, planner.threads)
    try:
        factor = planner.general(form if multiple == 1 else form.times(multiple), needs)
    except Indefinite as finding:
        return refusal(f"{NEEDS_PIVOTING}, or is singular", str(finding))
    if factor is None:
        return None
    system = general_system(stored, factor.is_hermitian)
    found = GeneralAttempt(system, factor, planner.workers)
    is_safe = multiple != 1 or found.contraction <= SAFE_CONTRACTION
    if is_safe or found.prover.steps < math.inf:
        return found
    is_unstable = found.residual > STABLE_RESIDUAL
    cause = NEEDS_PIVOTING if is_unstable else "A is singular to working precision"
    return refusal(cause, "refinement cannot repair its factor")


def general_system(stored: StoredMatrix, is_hermitian: bool) -> System:
    whole = Components.all(GROUNDED, np.zeros(stored.graph.size, np.int32))
    system = System(stored, Kind.GENERAL, stored.graph, Mapping(is_hermitian), whole)
    # With no loop of the wrong sign, it may be an M-matrix, whose small entries count.
    is_real = stored.complex_matrix is None and stored.size
    system.keeps_small_entries = bool(is_real and not stored.signs.is_frustrated)
    return system


class Trial(Prover):
    """If A is singular to working precision, corrections can be small while the error
    is large. So a known error is put in, and refinement must remove it."""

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

    @quiet_arithmetic
    def lowest_eigenvalue(self) -> float:
        """In magnitude, and relative to the diagonal, if it is far below the others. A
        factor that rounds nothing by luck has a `rate` of 0, whatever this is."""
        vector, size = uneven_vector(self.system.size), math.inf
        weights = self.system.stored.diagonal * (1 + vector / 4)
        for _ in range(3):
            vector = self._solve(weights * vector)
            vector /= (size := abs(vector).max())
        return float(1 / size)

    @lazy
    @quiet_arithmetic
    def steps(self) -> float:
        """The number that remove the error. It is infinite if none do."""
        sizes = [math.inf]
        for size in self._errors():
            if size <= DIRECT_CORRECTION or not size < STALL * max(sizes[-2:]):
                break
            sizes.append(size)
        return len(sizes) if size <= DIRECT_ERROR else math.inf

    def hidden_error(self, residual: Floats, x: Floats) -> float:
        """What the rounding of the residual does to a correction, or what that of x
        hides from an unstable factor. Refining x's low-order part reveals the last."""
        if self.steps in (1, math.inf):
            return self.steps - 1
        starts, heads, weights, _ = self.system.stored.graph.arrays()
        own = abs(self.system.stored.diagonal)
        sizes = Graph(starts, heads, abs(weights), own)
        terms = exact_residual(sizes, -own, 0 * x, abs(x))
        errors = EPS * (abs(residual) + EPS * terms)
        # With signs alone, the errors of two rows could cancel exactly.
        errors *= np.sign(uneven := uneven_vector(len(x))) + uneven / 2
        low, left = np.zeros(len(x)), residual.copy()
        for _ in range(0 if self.system.null_space.dimension else int(self.steps)):
            low += self._solve(left)
            self.system.measure(residual, low, left, True, 1)
        return float(np.abs([10 * self._solve(errors), low]).max())


class GeneralAttempt(Attempt):
    method: GeneralFactor
    prover: Trial

    @quiet_arithmetic
    def __init__(
        self, system: System, factor: GeneralFactor, workers: int | None
    ) -> None:
        """One step of Hager's estimate gives the largest entry of |A⁻¹| |A|: a
        transposed solve finds the worst signs."""
        super().__init__(system, factor, workers)
        self.prover = Trial(system, factor, workers)
        checked = CheckedSolver(system, factor, workers)
        signs = uneven_vector(system.size)
        kernel, threads = checked.take()
        if factor.is_hermitian:
            kernel.exact.apply([signs], [signs])
        else:
            factor.transposed().solver(False, threads).apply([signs], [signs])
            if system.stored.complex_matrix is not None:
                signs[1::2] *= -1  # the real form's transpose is the adjoint's
        b = np.copysign(system.row_scales, signs)[:, None]
        kernel.solve(b, signs[:, None], np.empty(1), 0.0, False)
        largest, scaled = kernel.measures()
        checked.give_back(kernel, threads)
        self.condition = condition = largest if largest > 0 else math.inf
        self.residual = scaled / largest if largest > 0 else 0.0
        self.contraction = condition * (self.residual + EPS)
        checked.trust.rounding = STABLE_RESIDUAL
        if 2 * self.residual <= min(STABLE_RESIDUAL, SIGNED_ERROR / condition - EPS):
            checked.trust.condition = condition
        else:
            checked.trust.contraction = self.contraction
        is_quick = self.contraction <= SAFE_CONTRACTION and not system.exponent
        self.checked = checked if is_quick else None

    @lazy
    def is_far_from_singular(self) -> bool:
        """Whether the rounding of A's entries could not have hidden a null vector."""
        # Entries may have been rounded to float32, but it takes a pass to see that.
        if self.condition * 2.0**-23 <= SAFE_CONTRACTION:
            return True
        eps = self.system.stored.precision[0]
        if self.condition * eps <= SAFE_CONTRACTION:
            return True
        # The estimate grows with the range of the unknowns' units too, unlike these.
        is_quick = self.prover.rate * eps <= SAFE_RATE * EPS
        return is_quick and not self.prover.lowest_eigenvalue() < eps / SAFE_CONTRACTION
