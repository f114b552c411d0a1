"""A fill-reducing order: nested dissection where that pays, or else minimum fill."""

import numpy as np

from .._ext.core.graph import Graph
from .._ext.core.relabel import breadth_first_order, relabel
from .._ext.direct.minimum_degree import Ordering, hub_degree
from .._ext.direct.nodes import bandwidth
from .dissection import QUICK, THOROUGH, Dissection, Effort, Fronts
from .fill import Size, estimate_size, of_a_plane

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
# A general matrix is dissected from this many entries on.
SHARED_ENTRIES = 30_000
# Minimum fill does better on a narrower stencil than this.
WIDE_DEGREE = 10
# A band is narrow if it is at most this many times as wide as a full one with as many
# entries. Its fronts have at least so many columns.
BAND_DEGREES, BAND_FRONT = 2, 8


def order(
    graph: Graph,
    limit: Size,
    most_work: float,
    threads: int,
    unknowns: float | None = None,
) -> tuple[Fronts | None, Size]:
    """No fronts, if the factor is over the limit. The size is then a lower bound.

    The order depends on the pattern alone, and not on the threads. A general matrix
    has `unknowns` for each vertex.
    """
    is_scattered = graph.size >= LARGE_SIZE and graph.is_scattered()
    local = breadth_first_order(graph) if is_scattered else None
    if local is not None:
        graph = relabel(graph, local, threads)
    effort = _effort(graph) if unknowns is None else _general_effort(graph, unknowns)
    if effort and (dissection := Dissection.of(graph, threads, effort)):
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


def order_band(graph: Graph) -> Fronts | None:
    """A narrow band fills in least as it stands. Two threads can start at its ends."""
    most = BAND_DEGREES * graph.entries // (2 * graph.size) + 1
    if (width := bandwidth(graph, most)) > most:
        return None
    rows = np.arange(graph.size, dtype=np.int32)
    steps = np.minimum(rows, graph.size - 1 - rows) // max(BAND_FRONT, width)
    last = max(int(steps[graph.size // 2]) - 1, 0)
    front_of = np.minimum(2 * steps + (rows > graph.size // 2), 2 * last).astype("i4")
    parents = np.minimum(np.arange(2, 2 * last + 3, dtype=np.int32), 2 * last)
    parents[-1] = -1
    return Fronts.counted(graph, front_of, parents, np.ones(graph.size, np.int32))


def _effort(graph: Graph) -> Effort | None:
    """To spend on a dissection, if that pays."""
    is_dense = graph.entries > DENSE_DEGREE * graph.size
    if graph.size < SOLID_SIZE or is_dense or has_hubs(graph):
        return None
    is_mesh = graph.size >= LARGE_SIZE and graph.entries > MESH_DEGREE * graph.size
    is_worth = is_mesh or estimate_size(graph).products > SOLID_PRODUCTS * graph.entries
    return THOROUGH if is_worth else None


def _general_effort(graph: Graph, unknowns: float) -> Effort | None:
    """Wide stencils are slow to order, so threads should share even a small mesh."""
    entries = graph.entries
    if entries * unknowns**2 < SHARED_ENTRIES or has_hubs(graph):
        return None
    is_large = entries > 4 * SHARED_ENTRIES
    if is_large and estimate_size(graph).exceeds(of_a_plane(entries)):
        return THOROUGH
    is_wide = entries * unknowns > WIDE_DEGREE * graph.size
    is_long = entries > SHARED_ENTRIES or entries > WIDE_DEGREE * graph.size
    return QUICK if is_wide and is_long else None
