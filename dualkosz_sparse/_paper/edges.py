"""Graphs as lists of edges, and back."""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats, Mask, Vertices
from .._ext.core.graph import Graph
from .._ext.paper.adjacency import adjacency


class EdgeList(NamedTuple):
    """Each undirected edge once."""

    tails: Vertices
    heads: Vertices
    weights: Floats

    @classmethod
    def of(cls, graph: Graph) -> "EdgeList":
        starts, neighbours, weights, _ = graph.arrays()
        tails = np.arange(graph.size, dtype=np.int32).repeat(np.diff(starts))
        return cls(tails, neighbours, weights).select(tails < neighbours)

    @classmethod
    def union(cls, *parts: "EdgeList") -> "EdgeList":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, chosen: Mask) -> "EdgeList":
        return EdgeList(self.tails[chosen], self.heads[chosen], self.weights[chosen])

    def graph(self, size: int) -> Graph:
        """With no ground."""
        starts, neighbours, numbers = adjacency(size, self.tails, self.heads)
        return Graph(starts, neighbours, self.weights[numbers], np.zeros(size))
