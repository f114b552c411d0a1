"""The corners of slivers, by the serial rule, wherever the ranks' borders lie."""

import numpy as np

from .._core.types import Floats, Mask
from .._ext.multilevel.slivers import (
    negative_fractions,
    raise_bar,
    softest_nearby,
    spread_corners,
)
from ._halo import Halo
from ._part import Part
from ._team import Team

# A chain of stiff edges is followed across this many borders, at one exchange each.
MOST_BORDERS = 20


def find_corners(team: Team, part: Part, halo: Halo) -> Mask:
    """Which of our vertices are corners."""
    graph, size = part.graph, part.size
    if not team.total(part.weights.min(initial=0) < 0):
        return np.zeros(size, bool)

    def with_owners_values(values: Floats) -> Floats:
        values[size:] = halo.fetch(values[:size])
        return values

    diagonal, fractions = negative_fractions(graph)
    softest = with_owners_values(softest_nearby(graph, with_owners_values(diagonal)))

    def spread(bar: float, is_corner: Mask, most: float) -> float:
        count = 0.0
        for _ in range(MOST_BORDERS):
            spread_corners(graph, softest, bar, is_corner)
            is_corner[:size] |= halo.tally(is_corner[size:]) > 0
            before, count = count, team.total(np.count_nonzero(is_corner[:size]))
            if count == before or count > most:
                break
        return count

    return raise_bar(diagonal, fractions, softest, team.total(size), spread)[:size]
