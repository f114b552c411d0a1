"""Whether the rounding of A's diagonal entries decides the answer.

A diagonal entry is mostly a sum of weights. Its rounding acts as an edge to the ground,
which can outweigh the light edges on which a cluster hangs. The matrix as stored and
the one that was meant then have different solutions, however well either is solved.
"""

from collections.abc import Callable

import numpy as np

from .._core.errors import explain_indefinite, quiet_arithmetic
from .._core.lazy import lazy
from .._core.method import Goal, Method
from .._core.scaling import EPS, exponent_of, ldexp, norm, rescale
from .._core.threads import thread_count
from .._core.types import Floats
from .._ext.core.graph import Graph
from .._ext.core.vectors import largest_magnitude
from .._ext.system.rows import row_sums
from .consistency import Doubt
from .system import Kind, System

# Rounding decides an answer if it moves it by this fraction of its largest entry.
DECISIVE = 1e-2
# That takes weights, or a ratio of x to b, that span more than this over eps.
LEAST_RANGE = 1e-5
# The solves here need only find an order of magnitude.
LOOSE_DEPTH, LOOSE_EFFORT = 1e-3, 0.03
Condition = Callable[[], float]


class Sensitivity:
    """To first order, rounding errors e in the diagonal move x by A⁻¹(e x)."""

    def __init__(
        self, system: System, method: Method, condition: Condition, workers: int | None
    ) -> None:
        self.system, self.method, self.workers = system, method, workers
        self.eps = EPS if system.stored.dtype.char in "dD" else 2**-23
        self._condition = condition

    @lazy
    def gain(self) -> float:
        """If x times this exceeds b, and rounding `can_decide`, x needs a look."""
        system = self.system
        is_other = self.system.kind in (Kind.BORDERED, Kind.GENERAL)
        if is_other or system.is_wholly_singular or system.has_doubts:
            return 0.0  # they are judged in other ways
        if system.kind is Kind.DIRECTED:  # a drift is as bad as any range of weights
            return np.inf
        is_wide = (
            system.weight_range[0] * self.eps > LEAST_RANGE * system.weight_range[1]
        )
        return (
            np.inf if is_wide else system.stored.largest_weight * self.eps / LEAST_RANGE
        )

    def find_doubt(self, x: Floats) -> Doubt | None:
        """It names the unknown that rounding moves most."""
        system = self.system
        moves = self._response(self._errors * system.mapping.to_graph(x))
        moves = np.abs(moves[: system.size] * system.mapping.scalings(system.size)[1])
        is_decisive = moves.max() > DECISIVE * largest_magnitude(x)
        return Doubt(None, int(moves.argmax()), False) if is_decisive else None

    @property
    def has_scaled_a_drift(self) -> bool:
        """Then the true ground may be far smaller than the rounding of our scaling.
        Where that rounding decides the answer, refinement cannot remove it."""
        return self.system.is_symmetrised and self._is_scaled_on_both_sides

    @lazy
    def _is_scaled_on_both_sides(self) -> bool:
        left, right = self.system.mapping.scalings(self.system.size)
        return bool(((abs(left) != 1) & (abs(right) != 1)).any())

    @lazy
    def _errors(self) -> Floats:
        """The graph's row sums, where they are small enough to be rounding."""
        system = self.system
        graphs = system.summed_graphs()
        sums = np.array([self._small_sums(graph) for graph in graphs])
        errors: Floats = np.choose(np.abs(sums).argmin(axis=0), sums)
        errors[np.isinf(errors)] = 0
        if system.sum_errors is not None:
            errors[system.sum_errors != 0] = 0
        return errors

    def _small_sums(self, graph: Graph) -> Floats:
        """Infinite where they are too large to be rounding."""
        starts, _, weights, ground = graph.arrays()
        eps, is_rounded = self.system.stored.precision
        # With short weights, a sum of half a unit in the last place or more is meant.
        roundings = 4 + np.diff(starts) if is_rounded else 0.4
        if self.has_scaled_a_drift:
            roundings = 4 + np.diff(starts)
        elif not is_rounded and self._is_scaled_on_both_sides:
            roundings = 0  # the sums show our own rounding, which refinement removes
        degrees = -row_sums(starts, np.abs(weights), np.zeros(len(ground)))
        return np.where(np.abs(ground) <= roundings * eps * degrees, ground, np.inf)

    @lazy
    @quiet_arithmetic
    def can_decide(self) -> bool:
        if self._condition() * self.eps < LEAST_RANGE:
            return False
        return largest_magnitude(self._response(np.abs(self._errors))) > DECISIVE

    def _response(self, supply: Floats) -> Floats:
        response, exponent = np.zeros(len(supply)), exponent_of(supply)
        if supply.any():
            rescale(supply, -exponent, supply)
            iterations = max(1, int(LOOSE_EFFORT * self.method.default_maxiter))
            goal = Goal(LOOSE_DEPTH * norm(supply), 0.0, iterations)
            threads = thread_count(self.workers)
            with self.method.workspace(threads) as workspace, explain_indefinite():
                response, _ = workspace.solve(supply, goal)
        return response * ldexp(1.0, exponent)
