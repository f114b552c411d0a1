"""Bounds on the error for a directed graph, from a positive y with A y > 0.

Such a y proves that the inverse of A has no negative entry. So if a residual is at most
t A y in every row, the error is at most t y.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.errors import quiet_arithmetic
from .._core.lazy import lazy
from .._core.method import Goal
from .._core.scaling import EPS, TINY, norm, uneven_vector
from .._core.threads import thread_count
from .._core.types import Floats
from .._directed.system import DirectedSystem
from .._ext.core.vectors import largest_magnitude
from .._ext.system.residual import Equations, Summation
from .certificate import Prover
from .stopping import DEEP_CORRECTION, DIRECT_ERROR

# The supply varies by this fraction, so that no null vector is likely to miss it.
UNEVENNESS = 0.25
# Each step shrinks the residual by the first, in at most so many iterations. A few
# must leave every row with half of its supply.
DEPTH, ITERATIONS, STEPS = 3e-4, 150, 4


class Response(NamedTuple):
    supply: Floats  # about the diagonal, with the signs and scales that make y positive
    y: Floats
    unmet: Floats
    is_close: bool  # whether A y is within half of the supply, in every row
    is_positive: bool
    # About the condition number, with the diagonal scaled to one. It is to be believed
    # if y is close, or comes from a factor that subtracts nothing.
    condition: float


class DirectedProver(Prover):
    """A drift can make the condition number grow exponentially with the graph's size.
    No weight shows that, but y does."""

    system: DirectedSystem

    @lazy
    @quiet_arithmetic
    def response(self) -> Response:
        """From one loose solve, with each singular block grounded."""
        system, method, threads = self.system, self.method, thread_count(self.workers)
        diagonal, y = system.stored.diagonal + system.root_ground, np.zeros(system.size)
        right = system.mapping.scalings(system.size)[1]
        supply = unmet = diagonal * right * (1 + UNEVENNESS * uneven_vector(len(y)))
        with method.workspace(threads) as own:
            workspace = system.mapping.adapter(method, threads)(own)
            for _ in range(1 if method.is_exact else STEPS):  # more would add noise
                before = norm(unmet)
                y += workspace.solve(unmet, Goal(DEPTH * before, 0.0, ITERATIONS))[0]
                unmet = self._residual(diagonal, supply, y)
                is_close = largest_magnitude(unmet / supply) <= 0.5
                if is_close or not norm(unmet) < before / 2:
                    break
        largest = np.nan_to_num(largest_magnitude(y / right), nan=math.inf)
        return Response(supply, y, unmet, is_close, (y / right).min() > 0, largest)

    def _residual(self, diagonal: Floats, b: Floats, x: Floats) -> Floats:
        graph, errors = self.system.stored.graph, self.system.sum_errors
        equations, out = Equations(graph, diagonal, diagonal, errors), np.empty(len(x))
        equations.measure(b, x, out, Summation.EXACT, thread_count(self.workers))
        return out

    def _rounding(self, b: Floats, x: Floats, residual: Floats) -> Floats:
        """Bounds the error of such a residual, whose sums have twice the precision."""
        system, (starts, _, weights, _) = self.system, self.system.stored.graph.arrays()
        counts, sum_errors = 4.0 + np.diff(starts), system.sum_errors
        diagonal = np.abs(system.stored.diagonal + system.root_ground)
        terms = abs(b) + (diagonal + counts * largest_magnitude(weights)) * abs(x).max()
        errors: Floats = 4 * EPS * abs(residual) + counts**2 * (EPS**2 * terms + TINY)
        return errors if sum_errors is None else errors + 4 * EPS * abs(sum_errors * x)

    def condition(self) -> float:
        return self.response.condition

    def may_be_singular(self) -> bool:
        """Slight deficits may have left only rounding of the last pivot."""
        deficit = max(-self.system.digraph.inner.margin, 0)
        is_felt = deficit and EPS * deficit * self.condition() > DIRECT_ERROR
        return bool(self.subtracts or is_felt)

    def safe_signs(self) -> Floats | None:
        system, is_safe = self.system, self.method.is_exact and not self.subtracts
        is_safe = is_safe and not system.null_space.dimension
        return system.mapping.scalings(system.size)[0] if is_safe else None

    @quiet_arithmetic
    def hidden_error(self, residual: Floats, x: Floats) -> float:
        """A factor that subtracts nothing misses eps A⁻¹|residual| at most. Any other
        solve leaves a part of the residual, for which it must at least have found y."""
        if not residual.any():
            return 0.0
        missed, response = 8 * EPS, self.response
        if not (self.method.is_exact and self.system.digraph.is_dominant):
            missed = DEEP_CORRECTION if response.is_close else math.inf
        ratio = largest_magnitude(residual / response.supply)
        return 10 * missed * ratio * largest_magnitude(response.y)

    @lazy
    @quiet_arithmetic
    def obstacle(self) -> str | None:
        system, digraph = self.system, self.system.digraph
        if digraph.whole.arrays()[2].min(initial=0) < 0:
            return "A is not symmetric, and some entries have the sign of the diagonal"
        if system.has_doubts or (system.null_space.dimension and digraph.is_rounded):
            return "rounding leaves it open whether A is singular"
        supply, y, unmet, is_close, is_positive, _ = self.response
        # Lower bounds on A y, up to each row's sign.
        margins = (supply - unmet) * np.sign(system.mapping.scalings(len(y))[0])
        self._margins = (margins - self._rounding(supply, y, unmet)) * (1 - 4 * EPS)
        if not (is_close and is_positive and self._margins.min() > 0):
            return "A is too ill-conditioned to find a positive y with A y > 0"
        return None

    def _bound(self, b: Floats, x: Floats) -> tuple[float, float]:
        """A has no energy norm, so only the largest error is bounded."""
        residual = self._residual(self.system.stored.diagonal, b, x)
        sizes = np.abs(residual) + self._rounding(b, x, residual)
        if self.system.null_space.dimension:
            # The part of b that no x can meet is a projection of the residual.
            sizes += norm(sizes) * (1 + EPS * len(sizes))
        ratio = largest_magnitude(sizes / self._margins)
        return math.inf, ratio * largest_magnitude(self.response.y) * (1 + 8 * EPS)
