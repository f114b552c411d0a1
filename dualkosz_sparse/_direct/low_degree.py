"""Exact elimination of the vertices that have at most three neighbours."""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats, Vertices
from .._ext.core import arena
from .._ext.core.graph import Graph, Indefinite
from .._ext.direct.elimination import Pivots, choose_low_degree, eliminate
from .._ext.direct.peeling import count_low_degrees, largest_hanging_tree, peel

# A round of elimination rebuilds the graph, so it must remove this fraction of it.
FIRST_ROUND_FRACTION = 0.1
# Later rounds mostly halve chains, which contraction handles worst, so they need less.
LATER_ROUND_FRACTION = 0.04
# Below this size a round costs more in Python than it saves.
SMALLEST_ROUND = 1500
# A hanging tree of this many vertices slows the cycle, however large the rest is.
SLOW_TREE = 64
# Up to this size a graph is factored as it stands, which takes less Python.
SMALL_SIZE = 1200


class SchurComplement(NamedTuple):
    """A graph after elimination, and the tables that `Pivots` takes."""

    graph: Graph
    names: Vertices | None  # its vertices' numbers before, unless they are the same
    eliminated: Vertices
    neighbours: Vertices
    factors: Floats

    def copy(self) -> "SchurComplement":
        return self._replace(
            neighbours=self.neighbours.copy(), factors=self.factors.copy()
        )

    def place(
        self, position: Vertices, first_pivot: int, threads: int
    ) -> tuple[Vertices, Pivots]:
        """Extend `position` from the remaining vertices to the eliminated ones.

        Returns it with the `Pivots`, which take over `neighbours` and `factors`. To
        call this twice, `copy` first.
        """
        if self.names is not None:
            count, kept = len(self.eliminated), position
            position = arena.empty(len(self.names) + count, np.int32)
            position[self.names] = kept
            position[self.eliminated] = first_pivot + np.arange(count, dtype=np.int32)
        tables = self.neighbours, self.factors
        return position, Pivots(*tables, position, first_pivot, threads)


NO_TABLES = np.empty(0, np.int32), np.empty((0, 3), np.int32), np.empty((0, 4))


def untouched(graph: Graph) -> SchurComplement:
    return SchurComplement(graph, None, *NO_TABLES)


def is_tree_like(size: int, entries: int, whole_size: int) -> bool:
    """From the Schur complement of a graph's low degrees."""
    return 2 * size <= whole_size and entries < 6.5 * size


def empty_tables(size: int) -> tuple[Vertices, Vertices, Floats]:
    return (
        arena.empty(size + 1, np.int32),
        arena.empty(3 * size, np.int32).reshape(-1, 3),
        arena.empty(4 * size).reshape(-1, 4),
    )


def eliminate_if_large(
    graph: Graph, threads: int, may_be_indefinite: bool
) -> SchurComplement:
    """Before a factorisation, which unlike this step can take a negative pivot."""
    if graph.size > SMALL_SIZE:
        try:
            return eliminate_low_degrees(graph, threads)
        except Indefinite:
            if not may_be_indefinite:
                raise
    return untouched(graph)


def eliminate_low_degrees(graph: Graph, threads: int) -> SchurComplement:
    """Which vertices go depends on the pattern alone."""
    size, (leaves, in_chains, low_count) = graph.size, count_low_degrees(graph)
    peels = in_chains >= FIRST_ROUND_FRACTION * size > 0 or (
        leaves > 0 and largest_hanging_tree(graph) >= SLOW_TREE
    )
    if not peels and (size < SMALLEST_ROUND or low_count < FIRST_ROUND_FRACTION * size):
        return untouched(graph)
    eliminated, neighbours, factors = empty_tables(size)
    if peels:
        graph, names = peel(graph, eliminated, neighbours, factors, threads)
    else:
        names = np.arange(size, dtype=np.int32)
    fraction = FIRST_ROUND_FRACTION
    while graph.size >= SMALLEST_ROUND:
        chosen = choose_low_degree(graph)
        if len(chosen) < fraction * graph.size:
            break
        rows = slice(size - graph.size, size - graph.size + len(chosen))
        eliminated[rows] = names[chosen]
        graph, names = eliminate(
            graph, chosen, names, neighbours[rows], factors[rows], threads
        )
        fraction = LATER_ROUND_FRACTION
    rows = slice(size - graph.size)
    return SchurComplement(
        graph, names, eliminated[rows], neighbours[rows], factors[rows]
    )
