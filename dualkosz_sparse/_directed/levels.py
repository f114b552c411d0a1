"""The levels of a directed graph's cycle.

The aggregates are the default's, on the graph with its directions dropped. Contraction
keeps the directions. Rows are first scaled so that the graph is nearly *Eulerian*: each
vertex's weight in then matches its weight out, and the symmetric part is a Laplacian.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.types import Floats
from .._direct.low_degree import untouched
from .._direct.plan import plan_factor
from .._ext.core import arena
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
# Vertices that are coloured together. With more, a sweep follows a flow less closely.
WINDOW = 4096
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
        self.works: list[float] = []
        # The top level's vertices, if they are reordered to lie near their neighbours.
        graph = block.graph
        self.names = names = (
            breadth_first_order(graph) if graph.is_scattered() else None
        )
        # The next level's graphs, and how the top's dominant one has its rows scaled.
        self.both, self.scaling = _eulerian(
            block if names is None else block.relabelled(names, threads)
        )
        if names is not None and self.scaling is not None:
            self.scaling[names] = self.scaling.copy()

    def level(self, graph: Graph, depth: int) -> tuple[Level, Descent | None]:
        self.works.append(sweep_work(graph.size, graph.entries))
        if not depth:
            return self._smoothed(is_top=True)
        self.both = BothWays.of(graph, sweep_diagonal(graph))
        if budget := budget_of_last(graph, self.block.graph.entries):
            plan = plan_factor(self.both.undirected(1), budget, is_threaded=False)
            if structure := plan.structure:
                level = placed(
                    graph, untouched(graph), structure.position, graph.size, 1
                )
                level.base = _weakened(self.both).factor(structure, self.is_reversed, 1)
                return level, None
        # Weakening would add up over levels that are visited only once.
        if is_twice := visited_twice(self.works)[depth]:
            self.both = _weakened(self.both)
        level, descent = self._smoothed(is_top=False)
        level.steps = (1.0,) * (1 + is_twice)
        return level, descent

    def _smoothed(self, is_top: bool) -> tuple[Level, Descent | None]:
        """Of `self.both`. Each graph is let go as soon as it has served."""
        threads, (dominant, reverse) = self.threads, self.both
        count, aggregate_of = find_aggregates(self.both.undirected(threads), threads)
        # A matrix and its transpose are swept in one order, and in the same chunks.
        own = reverse if self.block.by_columns else dominant
        graph = Graph(*self.both[self.is_reversed].arrays(), own)
        order, row_of, keys = sweep_order(own, threads, None, WINDOW)
        own_keys = keys if self.both[self.is_reversed] is own else None
        del self.both, own, reverse
        goes_on, diagonal = 0 < count < graph.size, sweep_diagonal(dominant)
        coarse = contract(dominant, count, aggregate_of, threads) if goes_on else None
        del dominant
        if self.is_reversed and not is_top:
            graph = _grounded_to_match(graph, diagonal)
        sliced = SlicedGraph(graph, order, row_of, own_keys, is_top, threads, diagonal)
        schur = untouched(graph)._replace(names=self.names if is_top else None)
        level = smoothed_level(graph, schur, row_of, sliced, SMOOTHER, threads)
        if coarse is None:
            return level, None
        return level, Descent(
            coarse, partial(transfer_to, sliced, row_of, aggregate_of)
        )


def _eulerian(block: Block) -> tuple[BothWays, Floats | None]:
    """Scale the dominant graph's rows by a loose solution y of Aᵀy = 1."""
    (dominant, reverse), diagonal = block.both_ways(), block.diagonal
    sums = np.divide(reverse.arrays()[3], diagonal, out=arena.empty(len(diagonal)))
    if -np.minimum(sums, 0, out=sums).mean() <= NEARLY_EULERIAN:
        return BothWays(dominant, reverse), None
    ones, scaling = arena.full(len(diagonal), 1, "f8"), arena.zeros(len(diagonal))
    sweep_scaling(reverse, diagonal, ones, scaling, EULERIAN_SWEEPS)
    starts, heads, weights, ground = dominant.arrays()
    weights = scaled_weights(starts, heads, weights, scaling, ones)
    dominant = Graph(starts, heads, weights, scaling * ground)
    del block, sums
    starts, heads, weights, _ = reverse.arrays()
    weights = scaled_weights(starts, heads, weights, ones, scaling)
    sums = row_sums(starts, weights, scaling * diagonal)
    return BothWays(dominant, Graph(starts, heads, weights, sums)), scaling


def _grounded_to_match(graph: Graph, diagonal: Floats) -> Graph:
    """A second visit multiplies by rounded weights. It must see the same diagonal."""
    starts, heads, weights, _ = graph.arrays()
    ungrounded = Graph(starts, heads, weights, np.zeros(graph.size), graph)
    return Graph(starts, heads, weights, diagonal - sweep_diagonal(ungrounded), graph)


def _weakened(both: BothWays) -> BothWays:
    dominant = weaken_two_way(both.dominant, both.reverse, WEAKENING)
    return BothWays.of(dominant, sweep_diagonal(dominant))
