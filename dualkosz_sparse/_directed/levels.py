"""The levels of a directed graph's cycle.

The aggregates are the default's, on the graph with its directions dropped. Contraction
keeps the directions. Rows are first scaled so that the graph is nearly *Eulerian*: each
vertex's weight in then matches its weight out, and the symmetric part is a Laplacian.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.types import Floats, Vertices
from .._direct.low_degree import Thinned, untouched
from .._direct.plan import plan_factor
from .._ext.core.aggregation import find_aggregates
from .._ext.core.contraction import contract
from .._ext.core.graph import Graph
from .._ext.core.relabel import breadth_first_order
from .._ext.directed.arcs import sweep_scaling, weaken_two_way
from .._ext.multilevel.colouring import sweep_order
from .._ext.multilevel.slices import SlicedGraph, sweep_diagonal
from .._ext.multilevel.smoother import DirectedGaussSeidel
from .._ext.system.rows import row_sums, scaled_weights
from .._multilevel.coarsening import budget_of_last
from .._multilevel.levels import (
    Descent,
    Level,
    placed,
    smoothed_level,
    stack_levels,
    transfer_to,
)
from .._multilevel.w_cycle import sweep_work, visited_twice
from .block import Block, BothWays

SMOOTHER = DirectedGaussSeidel()
EULERIAN_SWEEPS = 2
# No scaling is sought if the columns lack this little of the diagonal, on average.
NEARLY_EULERIAN = 1e-3
# Moving aggregates rigidly overstates diffusion, but not transport. So a coarse level
# loses this fraction of what runs both ways, in place of an over-correction.
WEAKENING = 0.35


class Hierarchy(NamedTuple):
    """Levels for left * A * right. A scaling of None is one."""

    levels: list[Level]
    left: Floats | None
    right: Floats | None


def build_hierarchy(block: Block, is_transposed: bool, threads: int) -> Hierarchy:
    """The cycle for the transposed block is the transpose of the block's own cycle."""
    builder = Builder(block, is_transposed, threads)
    levels = stack_levels(block.graph, builder.level)
    assert levels is not None
    if builder.is_reversed:
        return Hierarchy(levels, None, builder.scaling)
    return Hierarchy(levels, builder.scaling, None)


class Builder:
    """Makes one level after another. It is the dominant graph that is contracted."""

    def __init__(self, block: Block, is_transposed: bool, threads: int) -> None:
        self.block, self.threads = block, threads
        self.is_reversed = block.by_columns != is_transposed  # of the dominant graph
        self.scaling: Floats | None = None  # of the dominant graph's rows
        self.works: list[float] = []

    def level(self, graph: Graph, depth: int) -> tuple[Level, Descent | None]:
        self.works.append(sweep_work(graph.size, graph.entries))
        if not depth:
            return self._smoothed(*self._top(), is_top=True)
        both = BothWays.of(graph, sweep_diagonal(graph))
        if budget := budget_of_last(graph, self.block.graph.entries):
            plan = plan_factor(both.undirected(1), budget, is_threaded=False)
            if plan.structure:
                position = plan.structure.position
                level = placed(graph, untouched(graph), position, graph.size, 1)
                level.base = _weakened(both).factor(plan.structure, self.is_reversed, 1)
                return level, None
        # Weakening would add up over levels that are visited only once.
        if not visited_twice(self.works)[depth]:
            return self._smoothed(both, None, is_top=False)
        level, descent = self._smoothed(_weakened(both), None, is_top=False)
        level.steps = 1.0, 1.0
        return level, descent

    def _top(self) -> tuple[BothWays, Vertices | None]:
        """(the block, scaled and with neighbours close in memory; its vertices)."""
        block, graph = self.block, self.block.graph
        order = breadth_first_order(graph) if graph.is_scattered() else None
        if order is not None:
            block = block.relabelled(order, self.threads)
        both, self.scaling = _eulerian(block.both_ways(), block.diagonal)
        if order is not None and self.scaling is not None:
            self.scaling[order] = self.scaling.copy()
        return both, order

    def _smoothed(
        self, both: BothWays, names: Vertices | None, is_top: bool
    ) -> tuple[Level, Descent | None]:
        threads, dominant = self.threads, both.dominant
        count, aggregate_of = find_aggregates(both.undirected(threads), threads)
        goes_on = 0 < count < dominant.size
        coarse = contract(dominant, count, aggregate_of, threads) if goes_on else None
        # A matrix and its transpose are swept in one order, and in the same chunks.
        own = both[self.block.by_columns]
        order, row_of = sweep_order(own, threads)
        graph, diagonal = both[self.is_reversed], sweep_diagonal(dominant)
        graph = Graph(*graph.arrays(), own)
        core = SlicedGraph(graph, order, row_of, is_top, threads, diagonal)
        thinned: Thinned = untouched(graph)._replace(names=names)
        level = smoothed_level(graph, thinned, row_of, core, SMOOTHER, threads)
        if coarse is None:
            return level, None
        return level, Descent(coarse, partial(transfer_to, core, order, aggregate_of))


def _eulerian(both: BothWays, diagonal: Floats) -> tuple[BothWays, Floats | None]:
    """Scale the dominant graph's rows by a rough solution y of Aᵀy = 1."""
    shortfalls = np.minimum(both.reverse.arrays()[3] / diagonal, 0)
    if -shortfalls.mean() <= NEARLY_EULERIAN:
        return both, None
    ones, scaling = np.ones(len(diagonal)), np.zeros(len(diagonal))
    sweep_scaling(both.reverse, diagonal, ones, scaling, EULERIAN_SWEEPS)
    starts, heads, weights, ground = both.dominant.arrays()
    weights = scaled_weights(starts, heads, weights, scaling, ones)
    dominant = Graph(starts, heads, weights, scaling * ground)
    starts, heads, weights, _ = both.reverse.arrays()
    weights = scaled_weights(starts, heads, weights, ones, scaling)
    sums = row_sums(starts, weights, scaling * diagonal)
    return BothWays(dominant, Graph(starts, heads, weights, sums)), scaling


def _weakened(both: BothWays) -> BothWays:
    dominant = weaken_two_way(both.dominant, both.reverse, WEAKENING)
    return BothWays.of(dominant, sweep_diagonal(dominant))
