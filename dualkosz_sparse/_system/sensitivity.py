"""Whether the rounding of A's diagonal entries decides the answer.

A diagonal entry is mostly a sum of weights. Its rounding acts as a tie to the ground,
which can outweigh the real ties of a weakly attached cluster. The matrix as stored and
the one that was meant then have different solutions, however well either is solved.
"""

import numpy as np

from .._core.errors import explain_indefinite, quiet_arithmetic
from .._core.lazy import lazy
from .._core.method import Correction, Goal, Method
from .._core.scaling import EPS, exponent_of, ldexp, norm, rescale
from .._core.threads import thread_count
from .._core.types import Floats
from .._ext.core.graph import Graph
from .._ext.core.vectors import largest_magnitude
from .._ext.system.rows import row_sums
from .consistency import Doubt
from .system import System

# Rounding decides an answer if it moves it by this fraction of its largest entry.
DECISIVE = 1e-2
# That takes weights, or a ratio of x to b, that span more than this over eps.
LEAST_RANGE = 1e-5
# The solves here need only find an order of magnitude.
ROUGH_DEPTH, ROUGH_EFFORT = 1e-3, 0.03


class Sensitivity:
    """To first order, rounding errors e in the diagonal move x by A⁻¹(e x)."""

    def __init__(self, system: System, method: Method, workers: int | None) -> None:
        self.system, self.method, self.workers = system, method, workers
        stored, eps = system.stored, EPS if system.stored.dtype.char in "dD" else 2**-23
        largest, smallest, self.eps = stored.largest_weight, stored.smallest_weight, eps
        if system.mapping.is_directed:  # a drift can be as bad as any range of weights
            smallest = 0.0
        elif not system.mapping.is_identity and system.graph.entries:
            weights = np.abs(system.graph.arrays()[2])
            largest, smallest = float(weights.max()), float(weights.min())
        # x * gain > b calls for a look.
        self.gain = stored.largest_weight * eps / LEAST_RANGE
        if largest * eps > LEAST_RANGE * smallest:
            self.gain = np.inf
        all_float = system.null_space.dimension == system.component_count
        if all_float or system.has_doubts or system.interior:  # judged in other ways
            self.gain = 0.0

    def may_decide(self, largest_x: float, largest_b: float) -> bool:
        """A quick test. It costs a rough solve the first time that it cannot tell."""
        return self.gain * largest_x > largest_b and self._can_decide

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
        graphs = system.mapping.summed_graphs(system.graph, system.stored.diagonal)
        sums = np.array([self._small_sums(graph) for graph in graphs])
        errors: Floats = np.choose(np.abs(sums).argmin(axis=0), sums)
        errors[np.isinf(errors)] = 0
        if system.leaks is not None:
            errors[system.leaks != 0] = 0
        return errors

    def _small_sums(self, graph: Graph) -> Floats:
        """Infinite where they are too large to be rounding."""
        starts, _, weights, ground = graph.arrays()
        eps, is_rounded = self.system.stored.precision()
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
    def _can_decide(self) -> bool:
        if self.system.mapping.condition() * self.eps < LEAST_RANGE:
            return False
        return largest_magnitude(self._response(np.abs(self._errors))) > DECISIVE

    def _response(self, supply: Floats) -> Floats:
        response, exponent = np.zeros(len(supply)), exponent_of(supply)
        if supply.any():
            rescale(supply, -exponent, supply)
            iterations = max(1, int(ROUGH_EFFORT * self.method.default_maxiter))
            goal = Goal(ROUGH_DEPTH * norm(supply), 0.0, iterations)
            threads = thread_count(self.workers)
            with self.method.workspace(threads) as workspace, explain_indefinite():
                workspace.restart()
                workspace.correct([Correction(supply, goal, response, None)])
        return response * ldexp(1.0, exponent)
