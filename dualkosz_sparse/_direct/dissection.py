"""Nested dissection. Separators are found on contracted graphs, and refined on the way
back up. The parts between them are ordered by minimum fill, side by side.

separators.pyx explains how the nodes of the tree are numbered.
"""

import math
from typing import NamedTuple

import numpy as np

from .._core.types import Vertices
from .._ext.core import arena
from .._ext.core.aggregation import find_aggregates
from .._ext.core.contraction import contract, sort_by_label
from .._ext.core.graph import Graph
from .._ext.core.thread_pool import map_in_threads
from .._ext.direct.minimum_degree import Ordering
from .._ext.direct.nodes import count_rows
from .._ext.direct.separators import Separation, count_borders, with_halo
from .fill import Size

# A node is split on the coarsest graph that gives it this many vertices.
LEAST_TO_SPLIT = 80
# If a contraction keeps this fraction of the entries, no separator is small.
EXPANDER_FRACTION = 0.5
# Contraction ends when it keeps this fraction of the vertices.
STUCK_FRACTION = 0.8
# Minimum fill does better than a separator of over this fraction of its subtree.
WIDEST_SEPARATOR = 0.15


class Effort(NamedTuple):
    parts: float  # a graph of n vertices is split into about sqrt(n) times this many
    # The top separator gets this many starts, and this patience in its refinement.
    # Lower ones matter less, and get less.
    trials: int
    patience: float


# The second is for a factor that costs about as much as its ordering.
THOROUGH, QUICK = Effort(0.12, 24, 2.5), Effort(0.04, 6, 0.5)


class Fronts(NamedTuple):
    """An elimination tree, as `Structure` takes it. Children come before parents."""

    front_of: Vertices  # each vertex
    pivots: Vertices
    borders: Vertices
    parents: Vertices

    @classmethod
    def of(cls, ordering: Ordering) -> "Fronts":
        return cls(*map(np.asarray, ordering.tree()))

    @classmethod
    def counted(
        cls, graph: Graph, front_of: Vertices, parents: Vertices, sizes: Vertices
    ) -> "Fronts":
        """For vertices that have `sizes` unknowns."""
        return cls(front_of, *count_rows(graph, front_of, parents, sizes), parents)


class Coarse(NamedTuple):
    graph: Graph
    sizes: Vertices  # the vertices of the whole graph that each one stands for
    aggregate_of: Vertices | None  # each vertex of the finer graph


class Dissection:
    """The separators, and the parts that they leave."""

    def __init__(self, graph: Graph, labels: Vertices, root: int) -> None:
        self.graph, self.root = graph, root
        self.starts, self.members = sort_by_label(2 * root, labels)
        self.counts = np.diff(self.starts)
        self.borders = count_borders(graph, labels, root)
        nodes = np.flatnonzero(self.counts).tolist()
        self.leaves = sorted((n for n in nodes if n % 2), key=lambda n: -self.counts[n])
        self.separators = sorted((n for n in nodes if not n % 2), key=_span)

    @classmethod
    def of(
        cls, graph: Graph, threads: int, effort: Effort = THOROUGH
    ) -> "Dissection | None":
        """None if the graph has no small separator. No weight is read."""
        if not (levels := _contractions(graph, threads)):
            return None
        root = 2 ** max(1, int(math.log2(effort.parts * math.sqrt(graph.size))))
        labels = np.full(levels[-1].graph.size, root, np.int32)
        for level in reversed(levels):
            labels = _separate(level, labels, root, effort, threads)
        dissection = cls(graph, _without_wide_separators(labels, root), root)
        return dissection if len(dissection.leaves) > 1 else None

    def size_of_separators(self) -> Size:
        pivots, borders = (
            each[self.separators].astype(float) for each in (self.counts, self.borders)
        )
        return Size(
            float(pivots @ (borders + (pivots - 1) / 2)),
            float(np.sum((pivots + borders) ** 3 - borders**3)) / 6,
        )

    def order(
        self, limit: Size, most_work: float, threads: int
    ) -> tuple[Fronts | None, Size]:
        """The separators are counted first, which may already exceed the limit."""
        size = self.size_of_separators()
        if size.exceeds(limit):
            return None, size
        left = limit.values - size.values, limit.products - size.products

        def order_part(index: int) -> tuple[Fronts | None, Size]:
            members = self._members(self.leaves[index])
            part = with_halo(self.graph, members)
            found = Ordering(part, *left, most_work, halo=part.size - len(members))
            tree = Fronts.of(found) if found.is_complete else None
            return tree, Size(found.values, found.products)

        parts = map_in_threads(order_part, len(self.leaves), threads)
        size = Size(*np.sum([size, *(each for _, each in parts)], axis=0).tolist())
        trees = [tree for tree, _ in parts if tree]
        if len(trees) < len(parts) or size.exceeds(limit):
            return None, size
        return self._joined(trees), size

    def _joined(self, trees: list[Fronts]) -> Fronts:
        """The fronts of the parts, and then one for each separator."""
        first = sum(len(tree.pivots) for tree in trees)
        front = dict(
            zip(self.separators, range(first, first + self.root), strict=False)
        )

        def front_above(node: int) -> int:
            while self.borders[node]:
                node = node - _span(node) | 2 * _span(node)
                if node in front:
                    return front[node]
            return -1

        front_of, parents, first = arena.empty(self.graph.size, np.int32), [], 0
        for leaf, tree in zip(self.leaves, trees, strict=True):
            front_of[self._members(leaf)] = tree.front_of + first
            count = len(tree.pivots)
            numbers = np.arange(first, first + count + 2, dtype=np.int32)
            numbers[count:] = front_above(leaf), -1
            parents.append(numbers[tree.parents])
            first += count
        for node in self.separators:
            front_of[self._members(node)] = front[node]
        parents.append(np.array(list(map(front_above, self.separators)), np.int32))
        return Fronts(
            front_of,
            np.concatenate([*(t.pivots for t in trees), self.counts[self.separators]]),
            np.concatenate(
                [*(t.borders for t in trees), self.borders[self.separators]]
            ),
            np.concatenate(parents),
        )

    def _members(self, node: int) -> Vertices:
        return self.members[self.starts[node] : self.starts[node + 1]]


def _span(node: int) -> int:
    return node & -node


def _contractions(graph: Graph, threads: int) -> list[Coarse]:
    """From the graph's own pattern down. It is empty for an expander."""
    starts, neighbours, _, _ = graph.arrays()
    ones, zeros = arena.full(graph.entries, 1, np.float64), arena.zeros(graph.size)
    graph = Graph(starts, neighbours, ones, zeros)
    levels = [Coarse(graph, arena.full(graph.size, 1, np.int32), None)]
    while graph.size > 4 * LEAST_TO_SPLIT:
        starts = graph.arrays()[0]
        alone = np.flatnonzero(starts[1:] == starts[:-1]).astype(np.int32)
        count, aggregate_of = find_aggregates(graph, threads, alone, False)
        coarse = contract(graph, count, aggregate_of, threads)
        if len(levels) == 1 and coarse.entries > EXPANDER_FRACTION * graph.entries:
            return []
        if count < LEAST_TO_SPLIT or count > STUCK_FRACTION * graph.size:
            break
        sizes = np.bincount(aggregate_of, levels[-1].sizes, count).astype(np.int32)
        levels.append(Coarse(graph := coarse, sizes, aggregate_of))
    return levels


def _separate(
    level: Coarse, labels: Vertices, root: int, effort: Effort, threads: int
) -> Vertices:
    """Work on one graph from the root down. Returns the finer graph's labels."""
    graph, sizes, aggregate_of = level
    separation, span = Separation(graph, sizes, labels), root
    least = 0 if aggregate_of is None else LEAST_TO_SPLIT
    while span > 1 and 2 * graph.size * span >= least * root:
        share = span / root
        trials, patience = (
            math.ceil(effort.trials * share),
            effort.patience * share**0.5,
        )
        separation.improve(root, span, least, trials, patience, threads)
        span //= 2
    return labels if aggregate_of is None else labels.take(aggregate_of)


def _without_wide_separators(labels: Vertices, root: int) -> Vertices:
    """The subtree of such a separator becomes one leaf."""
    counts = np.bincount(labels, minlength=2 * root)
    renamed = np.arange(2 * root, dtype=np.int32)
    for node in sorted(range(2, 2 * root, 2), key=_span):
        subtree = slice(node - _span(node) + 1, node + _span(node))
        if counts[node] > WIDEST_SEPARATOR * counts[subtree].sum():
            renamed[subtree] = subtree.start
    return renamed.take(labels)
