"""A diagonal block of a directed graph's matrix, and its factor."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.lazy import lazy
from .._core.types import Floats, Vertices
from .._direct.factorization import KERNELS
from .._ext.core.graph import Graph
from .._ext.core.relabel import relabel
from .._ext.core.reverse import transpose, undirected
from .._ext.direct.factor import Factor
from .._ext.direct.structure import Structure
from .._ext.directed.arcs import least_ratio, take_rows
from .._ext.system.rows import column_sums


@dataclass
class Block:
    """A matrix whose rows, or else whose columns, sum to zero or more.

    Those sums are its ground. Pivots and coarse levels are formed from them and from
    the weights, with no subtraction.
    """

    graph: Graph  # its rows, with their sums
    diagonal: Floats
    column_sums: Floats | None  # if these are its ground
    # Whether it is any matrix instead, with its diagonal in the ground's place.
    has_diagonal: bool = False

    @property
    def by_columns(self) -> bool:
        return self.column_sums is not None

    @property
    def ground(self) -> Floats:
        return self.graph.arrays()[3] if self.column_sums is None else self.column_sums

    @lazy
    def margin(self) -> float:
        """The least ground, over the diagonal. It is negative without dominance."""
        return least_ratio(self.ground, self.diagonal)

    def part(self, vertices: Vertices, renamed: Vertices) -> "Block":
        """Of vertices that no edge leaves. `renamed` has their places in the list."""
        row_sums = self.graph.arrays()[3][vertices]
        rows = take_rows(self.graph, vertices, renamed, row_sums)
        sums = None if self.column_sums is None else self.column_sums[vertices]
        return Block(rows, self.diagonal[vertices], sums, self.has_diagonal)

    def relabelled(self, order: Vertices, threads: int) -> "Block":
        """Vertex k of the result is vertex order[k]."""
        sums = None if self.column_sums is None else self.column_sums[order]
        return Block(relabel(self.graph, order, threads), self.diagonal[order], sums)

    def with_ground(self, more: Floats, ground: Floats) -> "Block":
        """With `more` on the diagonal. `ground` is the result's, without rounding."""
        graph = self.graph.with_ground(ground)
        if self.by_columns:
            graph = self.graph.with_more_ground(more)
        return Block(graph, self.diagonal + more, ground if self.by_columns else None)

    def transposed(self) -> Graph:
        return self.both_ways()[not self.by_columns]

    def both_ways(self) -> "BothWays":
        if self.column_sums is not None:
            return BothWays(transpose(self.graph, self.column_sums), self.graph)
        return BothWays.of(self.graph, self.diagonal)


class BothWays(NamedTuple):
    """A directed graph and its transpose."""

    dominant: Graph  # the one whose row sums are not negative
    reverse: Graph

    @classmethod
    def of(cls, dominant: Graph, diagonal: Floats) -> "BothWays":
        return cls(dominant, transpose(dominant, column_sums(dominant, diagonal)))

    def undirected(self, threads: int) -> Graph:
        return undirected(self.dominant, self.reverse, threads)

    def factor(
        self,
        structure: Structure,
        of_reverse: bool,
        threads: int,
        has_diagonal: bool = False,
    ) -> Factor:
        """`structure` is that of the undirected graph."""
        inward = self.reverse.with_ground(np.zeros(self.reverse.size))
        factor = Factor(
            structure, self.dominant, KERNELS, threads, inward, has_diagonal
        )
        return factor.transposed() if of_reverse else factor
