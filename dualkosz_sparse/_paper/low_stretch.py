"""A low-stretch spanning forest, by repeated clustering in the style of AKPW."""

import numpy as np

from .._core.types import Vertices
from .._ext.core.aggregation import find_aggregates
from .._ext.core.graph import Graph
from .._ext.paper.joining import Clusters
from .._ext.paper.tree import Tree, root_forest
from .edges import EdgeList


def grow_forest(graph: Graph, threads: int) -> tuple[EdgeList, Vertices]:
    """(edges, the centre of each tree), in O(m).

    Only positive edges are taken. A tree stops growing once the ground holds it, so a
    component without ground and negative edges gets one tree.
    """
    everyone = np.arange(graph.size, dtype=np.int32)
    joins, centres = [EdgeList(everyone[:0], everyone[:0], np.empty(0))], [everyone[:0]]
    starts, neighbours, weights, _ = graph.arrays()
    clusters = Clusters(graph, everyone)
    while clusters.graph.size:
        # Each round at least halves the clusters.
        count, group_of = find_aggregates(clusters.graph, threads, checks_load=False)
        centres.append(clusters.centres[group_of < 0])
        (tails, places), clusters = clusters.join(count, group_of, threads)
        entries = starts[tails] + places
        joins.append(EdgeList(tails, neighbours[entries], weights[entries]))
    return EdgeList.union(*joins), np.concatenate(centres)


def grow_tree(graph: Graph, root: int | None = None) -> tuple[Tree, Vertices]:
    """(tree, the graph's number for each of its vertices).

    Trees hang from `root`, which comes first, or else from their medians. That keeps
    their cuts small, for the methods that toggle them one by one.
    """
    forest, centres = grow_forest(graph, 1)
    tree, order = root_forest(graph.size, *forest, centres)
    roots = order[tree.medians()]
    if root is not None:
        roots = np.append(np.int32(root), roots)
    return root_forest(graph.size, *forest, roots)
