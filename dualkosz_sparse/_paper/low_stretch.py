"""A low-stretch spanning forest, by repeated clustering in the style of AKPW."""

import numpy as np

from .._core.types import Vertices
from .._ext.core.aggregation import find_aggregates
from .._ext.core.contraction import contract
from .._ext.core.graph import Graph
from .._ext.paper.joining import centre_distances, join_clusters, outward_weights
from .._ext.paper.tree import Tree, root_forest
from .edges import EdgeList


def grow_tree(graph: Graph, root: int | None = None) -> tuple[Tree, Vertices]:
    """(tree, the graph's number for each of its vertices). Takes O(m log n).

    The graph has positive weights and no ground. Trees hang from `root`, which comes
    first, or else from their centres.
    """
    everyone = np.arange(graph.size, dtype=np.int32)
    forest = EdgeList(everyone[:0], everyone[:0], np.empty(0))
    clusters, cluster_of = graph, everyone
    to_centre, centres = np.zeros(graph.size), everyone
    while clusters.entries:
        # Each round at least halves the clusters that still have edges.
        count, piece_of = find_aggregates(clusters, 1, checks_load=False)
        joins = join_clusters(graph, cluster_of, to_centre, clusters, count, piece_of)
        forest = EdgeList.union(forest, EdgeList(*joins))
        clusters = contract(clusters, count, piece_of, 1)
        cluster_of = np.append(piece_of, np.int32(-1))[cluster_of]
        # Edges that leave a cluster will be routed through its centre, so that goes
        # where they are. A finished tree is centred by size, to keep its cuts small.
        masses = (
            outward_weights(graph, cluster_of)
            if clusters.entries
            else np.ones(graph.size)
        )
        to_centre, centres = centre_distances(
            *root_forest(graph.size, *forest, centres), masses
        )
    if root is not None:
        centres = np.append(np.int32(root), centres)
    return root_forest(graph.size, *forest, centres)
