"""Weights that span so many decades that refinement itself can leave a large error.

The rounding of a heavy cluster's residual acts as a supply. Across a light edge it
moves potentials far, and the next correction need not show that.
"""

from dataclasses import replace

import numpy as np

from .._core.scaling import EPS
from .._core.types import Floats
from .._ext.core.forest import MaxSpanningForest
from .._ext.core.graph import Graph
from .._ext.core.vectors import largest_magnitude
from .singularity import GROUNDED, Components, heaviest, root_ground
from .system import System

# The error is about eps² times the ratio of the weights, and harmless below this ratio.
EXTREME_CONTRAST = 1e18


def has_extreme_contrast(system: System) -> bool:
    """Only in a graph with positive weights, and one vertex for each unknown."""
    if system.may_hide_null_vectors or system.graph.size != system.size:
        return False
    return bool(system.weight_range[0] > EXTREME_CONTRAST * system.weight_range[1])


def _grounded(system: System) -> tuple[Graph, Floats]:
    """(the graph, grounded at each singular block's heaviest vertex; that ground)."""
    left, right = system.mapping.scalings(system.size)
    diagonal = np.abs(left * system.stored.diagonal * right)
    roots = heaviest(diagonal, system.labels, system.components.is_singular())
    more = root_ground(diagonal, roots, 1.0)
    return system.graph.with_more_ground(more), more


class ErrorGauge:
    """The potentials that would carry a residual, and its rounding, along a forest."""

    def __init__(self, system: System) -> None:
        self.left, self.right = system.mapping.scalings(system.size)
        self.forest = MaxSpanningForest(_grounded(system)[0])

    def __call__(self, residual: Floats) -> float:
        supply, forest = self.left * residual, self.forest
        flows = np.abs(forest.route(supply)) + EPS * forest.route(np.abs(supply))
        return largest_magnitude(self.right * forest.drops(flows))


def grounded_at_roots(system: System) -> System:
    """For a Laplacian as it stands. What rounding leaves of a consistent supply then
    goes to a heavy vertex, and is not spread over the light ones."""
    graph, more = _grounded(system)
    stored = system.stored.with_more_ground(more)
    components = Components.all(GROUNDED, system.labels, len(system.statuses))
    return replace(system, stored=stored, graph=graph, components=components)
