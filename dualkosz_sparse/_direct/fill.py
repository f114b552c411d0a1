"""A guess at a factor's size that costs a fraction of an ordering.

The last front decides the cost, and is about as wide as a separator. The rings of a
few small balls, grown on to half the graph, tell how wide that is.
"""

import math
from typing import NamedTuple

from .._ext.core.graph import Graph
from .._ext.direct.growth import ring_sizes
from .._ext.direct.minimum_degree import hub_degree

# Places in the numbering. Simple fractions would land on the faces of a lattice.
SEEDS = (0.2360679775, 0.4142135624, 0.7320508076)
# A ball has this many vertices, and this fraction of the graph's more.
BALL, BALL_FRACTION = 1000, 1 / 32
# Growth is that of a plane up to the first dimension, and of a solid up to the second.
PLANE, SOLID = 2.3, 3.3
# It is an expander's if the last two rings hold this fraction of the ball.
EXPANDER_FRACTION = 0.8
SMALL_FRONTS = 2.5  # values for each entry, beside those of the large ones


class Size(NamedTuple):
    """Of a factor, or the most that one may have."""

    values: float = math.inf
    products: float = math.inf  # multiply-adds to make it

    def exceeds(self, other: "Size") -> bool:
        return self.values > other.values or self.products > other.products

    def times(self, unknowns: float) -> "Size":
        """If each vertex stands for so many."""
        return Size(self.values * unknowns**2, self.products * unknowns**3)


def of_a_plane(entries: int) -> Size:
    """The most that the factor of a plane mesh has, whatever its stencil."""
    return Size(entries * math.log2(entries + 1), 4 * entries**1.5)


def estimate_size(graph: Graph) -> Size:
    ball = min(graph.size // 2, BALL + int(BALL_FRACTION * graph.size))
    seeds = (int(graph.size * place) for place in SEEDS)
    most_degree = hub_degree(graph)
    guesses = [
        _from_rings(ring_sizes(graph, seed, ball, most_degree), graph.size)
        for seed in seeds
    ]
    values, products = sorted(guesses)[len(SEEDS) // 2]
    return Size(values + SMALL_FRONTS * graph.entries, products)


def _from_rings(rings: list[int], size: int) -> Size:
    """The factors were fitted to grids, meshes, neighbour graphs and networks."""
    if not rings[-1]:  # a small component
        return Size(0, 0)
    ball, widest = sum(rings), max(rings)
    dimension, growth = widest * len(rings) / ball, size / 2 / ball
    if sum(rings[-2:]) > EXPANDER_FRACTION * ball:
        front, fraction = 0.3 * size, 0.5
    elif dimension > SOLID:
        front, fraction = 0.45 * widest * growth ** (1 - 1 / dimension), 0.5
    else:
        front, fraction = (
            1.7 * widest * growth ** (2 / 3 if dimension > PLANE else 0.5),
            1.2,
        )
    return Size(fraction * front**2, front**3 / 6)
