"""Renumber a graph so that neighbours lie close together in memory."""

from cython.parallel cimport prange

from .graph cimport Graph, degree_of
from .types cimport offset_t, prefetch, vertex_t

import numpy as np

from . import arena

# A frontier this wide, as a share of the vertices, shows that no order is local.
cdef double WIDEST_FRONTIER = 0.25

cdef enum:
    LOOKAHEAD = 8  # rows; the graph is scattered, so each would be a cache miss


cdef inline void prefetch_rows(
    Graph graph,
    const vertex_t[::1] order,
    Py_ssize_t index,
    Py_ssize_t end,
    bint weights,
) noexcept nogil:
    cdef offset_t start
    if index + 2 * LOOKAHEAD < end:
        prefetch(&graph.starts[order[index + 2 * LOOKAHEAD]])
        start = graph.starts[order[index + LOOKAHEAD]]
        if start < graph.entries:
            prefetch(&graph.neighbours[start])
            if weights:
                prefetch(&graph.weights[start])
                prefetch(&graph.ground[order[index + LOOKAHEAD]])


def breadth_first_order(Graph graph):
    """The vertices in breadth-first order, or None if that would not be local."""
    result = arena.empty(graph.size + 1, np.int32)
    cdef vertex_t[::1] queue = result
    cdef unsigned char[::1] seen = arena.zeros(graph.size, np.uint8)
    cdef Py_ssize_t head = 0, tail = 0, seed = 0, vertex, neighbour
    cdef offset_t edge
    with nogil:
        while head < graph.size and tail - head <= WIDEST_FRONTIER * graph.size:
            if head == tail:
                while seen[seed]:
                    seed += 1
                queue[tail], seen[seed] = seed, True
                tail += 1
            prefetch_rows(graph, queue, head, tail, False)
            vertex = queue[head]
            head += 1
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                neighbour = graph.neighbours[edge]
                queue[tail] = neighbour
                tail += not seen[neighbour]
                seen[neighbour] = True
    return result[:graph.size] if head == graph.size else None


def relabel(Graph graph, const vertex_t[::1] order, int workers):
    """The graph in which vertex k is the old vertex order[k]."""
    cdef vertex_t[::1] new_label = arena.empty(graph.size, np.int32)
    cdef offset_t[::1] starts = arena.empty(graph.size + 1, np.int64)
    cdef vertex_t[::1] neighbours = arena.empty(graph.entries, np.int32)
    cdef double[::1] weights = arena.empty(graph.entries)
    cdef double[::1] ground = arena.empty(graph.size)
    cdef Py_ssize_t new, old
    cdef offset_t edge, shift
    with nogil:
        starts[0] = 0
        for new in range(graph.size):
            old = order[new]
            new_label[old] = new
            starts[new + 1] = starts[new] + degree_of(graph, old)
        for new in prange(graph.size, num_threads=graph.team(workers)):
            prefetch_rows(graph, order, new, graph.size, True)
            old = order[new]
            ground[new] = graph.ground[old]
            shift = graph.starts[old] - starts[new]
            for edge in range(starts[new], starts[new + 1]):
                neighbours[edge] = new_label[graph.neighbours[edge + shift]]
                weights[edge] = graph.weights[edge + shift]
    return Graph(starts, neighbours, weights, ground)
