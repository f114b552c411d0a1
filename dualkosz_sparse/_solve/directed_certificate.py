"""Bounds on the error for a directed graph, from a positive y with A y > 0."""

import math

from .._core.errors import UnsupportedMatrixError, quiet_arithmetic
from .._core.lazy import lazy
from .._core.method import Method
from .._core.scaling import EPS, norm
from .._core.threads import thread_count
from .._core.types import Floats
from .._directed.response import Response
from .._directed.system import DirectedSystem
from .._ext.core.vectors import largest_magnitude
from .certificate import Bounds, Prover
from .stopping import DEEP_CORRECTION, DIRECT_ERROR


class DirectedProver(Prover):
    """A drift can make the condition number grow exponentially with the graph's size.
    No weight shows that, but y does."""

    system: DirectedSystem

    def __init__(
        self, system: DirectedSystem, method: Method, workers: int | None
    ) -> None:
        super().__init__(system, workers)
        self.method = method

    @lazy
    def response(self) -> Response:
        return Response(self.system, self.method, thread_count(self.workers))

    def bounds(self) -> Bounds:
        return DirectedBounds(self.system, self.response)

    def condition(self) -> float:
        return self.response.condition

    def may_be_singular(self) -> bool:
        """Slight deficits may have left only rounding of the last pivot."""
        deficit = max(-self.system.digraph.inner.margin, 0)
        is_felt = deficit and EPS * deficit * self.condition() > DIRECT_ERROR
        return bool(
            self.system.subtracts or is_felt or not self.method.has_positive_pivots
        )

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


class DirectedBounds(Bounds):
    """A has no energy norm, so only the largest error is bounded."""

    def __init__(self, system: DirectedSystem, response: Response) -> None:
        self.system, self.response, why = system, response, None
        if system.digraph.whole.arrays()[2].min(initial=0) < 0:
            why = "A is not symmetric, and some entries have the sign of the diagonal"
        elif system.has_doubts or (
            system.null_space.dimension and system.digraph.is_rounded
        ):
            why = "rounding leaves it open whether A is singular"
        elif (margins := response.margins()) is not None:
            self.margins = margins
        else:
            why = "A is too ill-conditioned to find a positive y with A y > 0"
        if why:
            raise UnsupportedMatrixError(f"no error bound holds: {why}")

    @quiet_arithmetic
    def bound(self, b: Floats, x: Floats, threads: int) -> tuple[float, float]:
        sizes = self.response.residual_bounds(b, x)
        if self.system.null_space.dimension:
            # The part of b that no x can meet is a projection of the residual.
            sizes += norm(sizes) * (1 + EPS * len(sizes))
        ratio = largest_magnitude(sizes / self.margins)
        error = ratio * largest_magnitude(self.response.y) * (1 + 8 * EPS)
        return math.inf, math.inf if math.isnan(error) else error
