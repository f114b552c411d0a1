"""A fill-reducing order: nested dissection where that pays, or else minimum fill."""

import numpy as np

from .._ext.core.graph import Graph
from .._ext.core.relabel import breadth_first_order, relabel
from .._ext.direct.minimum_degree import Ordering, hub_degree
from .dissection import Dissection, Fronts
from .fill import Size, estimate_size

# Dissection saves arithmetic from this size on, if there are so many products for each
# entry. That takes three dimensions.
SOLID_SIZE, SOLID_PRODUCTS = 5000, 2000
# From this size on, a scattered graph is renumbered first, and a mesh is dissected so
# that threads can share it.
LARGE_SIZE = 80_000
# Below this mean degree, as on a square lattice, minimum fill is quicker and better.
MESH_DEGREE = 4.5
# Above this one, a move in a separator costs too much, and minimum fill takes whole
# cliques in one step.
DENSE_DEGREE = 40


def order(
    graph: Graph, limit: Size, most_work: float, threads: int
) -> tuple[Fronts | None, Size]:
    """No fronts, if the factor is over the limit. The size is then a lower bound.

    The order depends on the pattern alone, and not on the threads.
    """
    is_scattered = graph.size >= LARGE_SIZE and graph.is_scattered()
    local = breadth_first_order(graph) if is_scattered else None
    if local is not None:
        graph = relabel(graph, local, threads)
    if dissection := _suits_dissection(graph) and Dissection.of(graph, threads):
        fronts, size = dissection.order(limit, most_work, threads)
    else:
        whole = Ordering(graph, *limit, most_work)
        fronts = Fronts.of(whole) if whole.is_complete else None
        size = Size(whole.values, whole.products)
    if fronts and local is not None:
        fronts.front_of[local] = fronts.front_of.copy()
    return fronts, size


def has_hubs(graph: Graph) -> bool:
    return bool(np.diff(graph.arrays()[0]).max(initial=0) > hub_degree(graph))


def _suits_dissection(graph: Graph) -> bool:
    is_dense = graph.entries > DENSE_DEGREE * graph.size
    if graph.size < SOLID_SIZE or is_dense or has_hubs(graph):
        return False
    if graph.size >= LARGE_SIZE and graph.entries > MESH_DEGREE * graph.size:
        return True
    return estimate_size(graph).products > SOLID_PRODUCTS * graph.entries
