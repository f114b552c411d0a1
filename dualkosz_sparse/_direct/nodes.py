"""A general matrix is ordered by nodes: sets of unknowns with the same neighbours."""

from typing import NamedTuple

import numpy as np

from .._core.types import Vertices
from .._ext.core.contraction import contract
from .._ext.core.graph import Graph
from .._ext.core.reverse import transpose, undirected
from .._ext.direct.nodes import find_nodes
from .form import Form

# Nodes pay for their graph if there are at most so many for each unknown.
FEW_NODES = 0.8


class Nodes(NamedTuple):
    graph: Graph
    node_of: Vertices | None  # each unknown, unless each is a node of its own

    @classmethod
    def of(cls, form: Form, threads: int) -> "Nodes":
        """The two parts of a complex unknown are in one node."""
        graph, node_of = form.graph, None
        if form.pairing and form.pairing.is_complex:
            node_of = np.arange(graph.size, dtype=np.int32) // 2
            graph = contract(graph, graph.size // 2, node_of, threads)
        count, found = find_nodes(graph)
        if count <= FEW_NODES * graph.size:
            graph = contract(graph, count, found, threads)
            node_of = found if node_of is None else found[node_of]
        if not form.is_mirrored:
            reverse = form.reverse if node_of is None else None
            reverse = reverse or transpose(graph, graph.arrays()[3])
            graph = undirected(graph, reverse, threads)
        return cls(graph, node_of)

    @property
    def mean_size(self) -> float:
        return 1.0 if self.node_of is None else len(self.node_of) / self.graph.size
