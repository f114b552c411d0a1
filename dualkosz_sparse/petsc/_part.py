"""One rank's rows of a level, as a graph that the compiled kernels take."""

import numpy as np

from .._core.types import Floats, Indices, Offsets, Vertices
from .._ext.core.graph import Graph
from .._ext.multilevel.ghosts import crossing_edges
from ._halo import ranges


class Part:
    """`graph` has our `size` vertices, and then the ghosts, whose rows are empty.

    So the kernels weigh the edges to other ranks, but put no ghost in an aggregate.
    Every edge is in the rows of both its ends.
    """

    def __init__(self, first: int, graph: Graph, ghosts: Offsets) -> None:
        """`first` and `ghosts` are global numbers. Ghosts with no edge are dropped."""
        self.first, self.size = first, graph.size - len(ghosts)
        starts, self.neighbours, self.weights, ground = graph.arrays()
        # The edges to other ranks, their rows, and their ghosts.
        self.crossing, self.near = crossing_edges(graph, self.size)
        self.far = self.neighbours[self.crossing] - self.size
        is_used = np.zeros(len(ghosts), bool)
        is_used[self.far] = True
        if not is_used.all():
            ghosts = ghosts[is_used]
            self.far = (is_used.cumsum(dtype=np.int32) - 1)[self.far]
            self.neighbours = self.neighbours.copy()
            self.neighbours[self.crossing] = self.size + self.far
            count = self.size + len(ghosts)
            arrays = starts[: count + 1], self.neighbours, self.weights, ground[:count]
            graph = Graph(*arrays)
        self.graph, self.ghosts = graph, ghosts
        self.starts, self.ground = starts[: self.size + 1], ground[: self.size]
        self.degrees = self.starts[1:] - self.starts[:-1]
        is_border = np.zeros(self.size, bool)
        is_border[self.near] = True
        self.border = is_border.nonzero()[0].astype(np.int32)

    def numbers(self) -> Offsets:
        """The global number of each vertex and ghost."""
        return np.append(self.first + np.arange(self.size), self.ghosts)

    def own_graph(self) -> Graph:
        """With no rows for the ghosts, though its edges still name them."""
        return Graph(self.starts, self.neighbours, self.weights, self.ground)

    def edges_of(self, rows: Indices | Vertices) -> Indices:
        return ranges(self.starts[rows], self.degrees[rows])

    def lone_singular(self) -> Indices:
        """Vertices that are a whole singular block."""
        lone = np.flatnonzero(self.degrees == 0)
        return np.compress(self.ground[lone] == 0, lone)


def with_ghosts(
    starts: Offsets, neighbours: Vertices, weights: Floats, ground: Floats, ghosts: int
) -> Graph:
    """These rows, and an empty one for each ghost."""
    starts = np.append(starts, np.full(ghosts, starts[-1]))
    return Graph(starts, neighbours, weights, np.append(ground, np.zeros(ghosts)))
