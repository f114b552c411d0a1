"""Weights that span so many decades that refinement itself can leave a large error.

The rounding of a heavy cluster's residual acts as a supply. Across a light edge it
moves potentials far, and the next correction need not show that.
"""

from dataclasses import replace

import numpy as np

from .._core.scaling import EPS
from .._core.types import Floats
from .._ext.core.forest import HeavyForest
from .._ext.core.graph import Graph
from .._ext.core.vectors import largest_magnitude
from .singularity import GROUNDED, Components, root_ground
from .system import System

# The error is about eps² times the ratio of the weights, and harmless below this ratio.
EXTREME_CONTRAST = 1e18


def has_extreme_contrast(system: System) -> bool:
    """Only in a graph with positive weights, and one vertex for each unknown."""
    if system.may_hide_null_vectors or system.graph.size != system.size:
        return False
    largest, smallest = system.stored.largest_weight, system.stored.smallest_weight
    if system.graph is not system.stored.graph and system.graph.entries:
        weights = system.graph.arrays()[2]
        largest, smallest = weights.max(), weights[weights > 0].min(initial=np.inf)
    return bool(largest > EXTREME_CONTRAST * smallest)


def _root_ground(system: System, diagonal: Floats) -> Floats:
    return root_ground(diagonal, system.labels, system.null_space.components, 1.0)


class ErrorGauge:
    """The potentials that would carry a residual, and its rounding, along a forest."""

    def __init__(self, system: System) -> None:
        self.left, self.right = system.mapping.scalings(system.size)
        if system.null_space.dimension:
            diagonal = np.abs(self.left * system.stored.diagonal * self.right)
            ground = _root_ground(system, diagonal)
            self.forest = HeavyForest(_grounded(system.graph, ground))
        else:
            self.forest = system.forest

    def __call__(self, residual: Floats) -> float:
        supply, forest = self.left * residual, self.forest
        flows = np.abs(forest.route(supply)) + EPS * forest.route(np.abs(supply))
        return largest_magnitude(self.right * forest.drops(flows))


def grounded_at_roots(system: System) -> System:
    """For a Laplacian as it stands. What rounding leaves of a consistent supply then
    goes to a heavy vertex, and is not spread over the light ones."""
    stored, count = system.stored, system.component_count
    ground = _root_ground(system, stored.diagonal)
    graph, diagonal = _grounded(stored.graph, ground), stored.diagonal + ground
    return System(
        replace(stored, graph=graph, sums=graph.arrays()[3], diagonal=diagonal),
        graph,
        system.mapping,
        Components(system.labels, np.full(count, GROUNDED, np.uint8), False),
        may_hide_null_vectors=False,
        held=system.held,
        leaks=system.leaks,
    )


def _grounded(graph: Graph, more: Floats) -> Graph:
    starts, heads, weights, ground = graph.arrays()
    return Graph(starts, heads, weights, ground + more)
