"""Decide whether a graph's factor fits a budget, before any arithmetic."""

import math
from typing import NamedTuple

import numpy as np

from .._ext.core.graph import Graph
from .._ext.direct.structure import Structure
from .dissection import Fronts
from .fill import Size, estimate_size
from .low_degree import SMALL_SIZE
from .nodes import Nodes
from .ordering import order, order_band

# Times are in units of what a solve spends on one value of a factor. These are for
# making a value, for a multiply-add, and for each entry that the ordering reads.
VALUE_TIME, PRODUCT_TIME, READ_TIME = 10, 0.07, 5


class Budget(NamedTuple):
    """A factor must fit `size`, and its set-up and `solves` must fit `time`."""

    size: Size = Size()
    time: float = math.inf
    solves: float = 0
    # The expected time of the ordering. The graph is ordered only if this, plus the
    # time for a factor of the estimated size, fits `time`. None skips the estimate.
    ordering_time: float | None = None

    def limit(self) -> Size:
        return Size(
            min(self.size.values, self.time / (VALUE_TIME + self.solves)),
            min(self.size.products, self.time / PRODUCT_TIME),
        )

    def time_for(self, size: Size) -> float:
        return (VALUE_TIME + self.solves) * size.values + PRODUCT_TIME * size.products

    def refuses(self, guess: Size) -> bool:
        time = self.time_for(guess) + (self.ordering_time or 0)
        return time > self.time or guess.exceeds(self.size)


class FactorPlan(NamedTuple):
    graph: Graph
    structure: Structure | None  # None if the factor is over the budget
    size: Size  # and then this is a guess, or a lower bound
    is_guess: bool = False


def plan_factor(
    graph: Graph,
    budget: Budget,
    known: FactorPlan | None = None,
    is_threaded: bool = True,
    threads: int = 1,
    nodes: Nodes | None = None,
) -> FactorPlan:
    """A `known` plan for the same pattern is used again, whatever the budget.

    `is_threaded` is about the factor. `threads` only serve to order the graph. `nodes`
    are those of a general matrix, whose graph this is.
    """
    if known and known.graph.has_pattern_of(graph):
        return known._replace(graph=graph)
    unknowns, node_of = (nodes.mean_size, nodes.node_of) if nodes else (1.0, None)
    if budget.ordering_time is not None:
        guess = Size(graph.entries / 2, 0).times(unknowns)  # with no fill at all
        # A small graph is ordered in less time than a guess would take.
        if graph.size > SMALL_SIZE and not budget.refuses(guess):
            guess = estimate_size(graph).times(unknowns)
        if budget.refuses(guess):
            return FactorPlan(graph, None, guess, is_guess=True)
    limits = budget.limit().times(1 / unknowns), budget.time / READ_TIME
    if not (fronts := nodes and order_band(graph)):
        fronts, size = order(graph, *limits, threads, nodes and unknowns)
        if fronts is None:
            return FactorPlan(graph, None, size.times(unknowns))
    if node_of is not None:
        sizes = np.bincount(node_of).astype(np.int32)
        fronts = Fronts.counted(graph, fronts.front_of, fronts.parents, sizes)
    structure = Structure(graph, *fronts, is_threaded, node_of)
    size = Size(structure.values, structure.products)
    # Now with its stored zeros, and each node's own size. The ordering is paid for.
    fits = budget.time_for(size) <= budget.time
    fits &= not (nodes and size.exceeds(budget.size))
    return FactorPlan(graph, structure if fits else None, size)
