"""The step that grows a low-stretch tree: join clusters by short paths."""

from ..core.graph cimport Graph
from .tree cimport Tree
from ..core.types cimport offset_t, vertex_t

import numpy as np

cdef enum:
    # Pieces are shallow, so this many passes find nearly all shortest paths.
    RELAXATIONS = 4


def outward_weights(Graph graph, const vertex_t[::1] cluster_of):
    """The weight of each vertex's edges to other clusters."""
    result = np.zeros(graph.size)
    cdef double[::1] outward = result
    cdef Py_ssize_t vertex
    cdef offset_t edge
    with nogil:
        for vertex in range(graph.size):
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                outward[vertex] += graph.weights[edge] * (
                    cluster_of[graph.neighbours[edge]] != cluster_of[vertex]
                )
    return result


def centre_distances(Tree tree, const vertex_t[::1] order, masses):
    """(the resistance from each vertex to its tree's centre, the centres).

    A centre is the median of the masses. All are in the old numbers that `order` gives.
    """
    by_vertex, medians = np.empty(tree.size), np.empty(tree.size, np.int32)
    cdef double[::1] result = by_vertex, distance = np.full(tree.size, -1.0)
    cdef const double[::1] below = tree.cut_totals(masses.take(order))
    cdef vertex_t[::1] centres = medians
    cdef vertex_t root = 0, vertex, centre
    cdef Py_ssize_t count = 0
    with nogil:
        while root < tree.size:
            centre = root
            for vertex in range(root, tree.end[root]):
                if below[vertex] > below[root] / 2:
                    centre = vertex
            centres[count], distance[centre] = order[centre], 0
            count += 1
            while centre != root:
                distance[tree.parent[centre]] = distance[centre] + 1 / tree.link[centre]
                centre = tree.parent[centre]
            for vertex in range(root, tree.end[root]):
                if distance[vertex] < 0:
                    distance[vertex] = (
                        distance[tree.parent[vertex]] + 1 / tree.link[vertex]
                    )
                result[order[vertex]] = distance[vertex]
            root = tree.end[root]
    return by_vertex, medians[:count]


cdef void reach_heaviest(
    Graph clusters,
    const vertex_t[::1] piece_of,
    vertex_t[::1] heaviest,
    double[::1] volumes,
    double[::1] reach,
) noexcept nogil:
    """Start each piece's paths at its cluster of greatest weighted degree."""
    cdef Py_ssize_t cluster, piece
    cdef offset_t edge
    cdef double volume
    for cluster in range(clusters.size):
        volume, piece = 0, piece_of[cluster]
        for edge in range(clusters.starts[cluster], clusters.starts[cluster + 1]):
            volume += clusters.weights[edge]
        if piece >= 0 and volume > volumes[piece]:
            volumes[piece], heaviest[piece] = volume, cluster
    for piece in range(heaviest.shape[0]):
        reach[heaviest[piece]] = 0


def join_clusters(
    Graph graph,
    const vertex_t[::1] cluster_of,
    const double[::1] to_centre,
    Graph clusters,
    Py_ssize_t pieces,
    const vertex_t[::1] piece_of,
):
    """(tails, heads, weights) of edges that make each piece of clusters one tree.

    They form shortest paths, where an edge is as long as the way it opens between the
    centres of its two clusters.
    """
    cdef double[::1] reach = np.full(clusters.size, -1.0)
    reach_heaviest(
        clusters, piece_of, np.zeros(pieces, np.int32), np.zeros(pieces), reach
    )
    arrays = (
        np.full(clusters.size, -1, np.int32),
        np.empty(clusters.size, np.int32),
        np.empty(clusters.size),
    )
    cdef vertex_t[::1] tails = arrays[0], heads = arrays[1]
    cdef double[::1] weights = arrays[2]
    cdef vertex_t vertex, neighbour, near, far
    cdef offset_t edge
    cdef double length
    cdef bint grew = True, shortened = True
    cdef int passes = 0
    with nogil:
        while grew or (shortened and passes < RELAXATIONS):
            grew = shortened = False
            passes += 1
            for vertex in range(graph.size):
                near = cluster_of[vertex]
                if near < 0 or reach[near] < 0:
                    continue
                for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                    neighbour = graph.neighbours[edge]
                    far = cluster_of[neighbour]
                    if far == near or piece_of[far] != piece_of[near]:
                        continue
                    length = reach[near] + to_centre[vertex] + to_centre[neighbour]
                    length += 1 / graph.weights[edge]
                    if reach[far] < 0 or length < reach[far]:
                        grew, shortened = grew or reach[far] < 0, True
                        reach[far], weights[far] = length, graph.weights[edge]
                        tails[far], heads[far] = vertex, neighbour
    joined = arrays[0] >= 0
    return arrays[0][joined], arrays[1][joined], arrays[2][joined]
