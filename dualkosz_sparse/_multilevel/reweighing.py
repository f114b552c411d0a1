"""A hierarchy for new weights on an old pattern, with the old cuts and orders."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.types import Vertices
from .._direct.low_degree import SchurComplement, eliminate_low_degrees, untouched
from .._ext.core.contraction import contract, edge_targets
from .._ext.core.graph import Graph
from .._ext.multilevel.reweighing import edge_places, recontract, reweigh
from .._ext.multilevel.slivers import sliver_corners
from .._ext.multilevel.transfer import Transfer
from .levels import (
    Descent,
    Level,
    factored_level,
    smoothed_level,
    stack_levels,
    transfer_to,
)

# With more of a level's vertices hanging on weakened edges, iterations would rise.
MOST_WEAKENED = 0.05
# The maps hold int32 places.
MOST_PLACES = 2**31 - 1


@dataclass
class Maps:
    """Where the edges of one level's Schur complement go. They depend on no weight."""

    row_of: Vertices
    places: Vertices
    aggregate_of: Vertices
    targets: Vertices
    coarse: Graph
    transfer: Transfer | None = None


class Reweigher:
    """The result depends on the basis and the new weights, and on no earlier update."""

    def __init__(self, basis: list[Level]) -> None:
        self.basis = basis
        self._maps: dict[int, Maps] = {}  # made by the first update

    def levels(self, graph: Graph, threads: int) -> list[Level] | None:
        """None if the old structure is not worth keeping."""
        top = self.basis[0].sliced
        if top is None or 2 * top.stored + top.rows > MOST_PLACES:
            return None
        if any(level.is_above_sample for level in self.basis):
            return None  # the sample was drawn for the old weights
        return stack_levels(graph, partial(self._level, threads))

    def _level(
        self, threads: int, whole: Graph, depth: int
    ) -> tuple[Level, Descent | None] | None:
        old = self.basis[depth]
        schur = (
            eliminate_low_degrees(whole, threads)
            if old.pivots.count
            else untouched(whole)
        )
        graph = schur.graph
        if old.sliced is None:
            assert old.base is not None
            level = factored_level(whole, schur, old.base.structure)
            level.gain = old.gain
            return level, None
        if not depth and not np.isin(sliver_corners(graph), old.corners).all():
            return None
        if depth not in self._maps:
            self._maps[depth] = _make_maps(old, schur, threads)
        maps = self._maps[depth]
        aggregates = maps.aggregate_of, maps.targets
        found = reweigh(
            graph, old.sliced, maps.row_of, maps.places, *aggregates, not depth, threads
        )
        if found is None or found[1] > MOST_WEAKENED * graph.size:
            return None
        if (smoother := old.smoother.reweighed(graph, maps.row_of)) is None:
            return None
        level = smoothed_level(whole, schur, maps.row_of, found[0], smoother, threads)
        level.steps, level.gain = old.steps, old.gain
        if old.below is None:
            return level, None
        coarse = recontract(graph, maps.coarse, *aggregates)
        return level, Descent(coarse, partial(self._transfer, depth))

    def _transfer(self, depth: int, below: Level) -> Transfer:
        """Not the basis's own: the vertices below may be eliminated in a new order."""
        maps, sliced = self._maps[depth], self.basis[depth].sliced
        assert sliced is not None
        if maps.transfer is None:
            maps.transfer = transfer_to(sliced, maps.row_of, maps.aggregate_of, below)
        return maps.transfer


def _make_maps(old: Level, schur: SchurComplement, threads: int) -> Maps:
    graph, names = schur.graph, schur.names
    row_of = old.position if names is None else old.position[names]
    count, aggregate_of = 0, np.full(graph.size, -1, np.int32)
    if old.below is not None and old.transfer is not None:
        count = len(old.below.position)
        aggregate_at = np.full(old.below.length + 1, -1, np.int32)
        aggregate_at[old.below.position] = np.arange(count, dtype=np.int32)
        aggregate_of = aggregate_at[old.transfer.targets()[row_of]]
    assert old.sliced is not None
    coarse = contract(graph, count, aggregate_of, threads)
    places = edge_places(graph, old.sliced, row_of, threads)
    targets = edge_targets(graph, aggregate_of, coarse, threads)
    return Maps(row_of, places, aggregate_of, targets, coarse)
