"""Renumber a graph so that neighbours lie close together in memory."""

from cython.parallel cimport prange

from .graph cimport LOOKAHEAD, Graph, degree_of, prefetch_rows
from .types cimport offset_t, prefetch, vertex_t

import numpy as np

from . import arena

# A frontier this wide, as a share of the vertices, shows that no order is local.
cdef double WIDEST_FRONTIER = 0.25


def search_breadth_first(Graph graph):
    """(order, first place of each component in it, whether the order is local).

    Components come in order of their first vertex.
    """
    order = arena.empty(graph.size + 1, np.int32)
    firsts = arena.empty(graph.size, np.int32)
    cdef vertex_t[::1] queue = order, first_of = firsts
    cdef unsigned char[::1] seen = arena.zeros(graph.size, np.uint8)
    cdef Py_ssize_t head = 0, tail = 0, seed = 0, count = 0, widest = 0
    cdef Py_ssize_t vertex, neighbour
    cdef offset_t edge
    with nogil:
        while tail < graph.size:
            if head == tail:
                while seen[seed]:
                    seed += 1
                queue[tail], seen[seed], first_of[count] = seed, True, tail
                tail, count = tail + 1, count + 1
            if head + 2 * LOOKAHEAD < tail:
                prefetch_rows(
                    graph, queue[head + LOOKAHEAD], queue[head + 2 * LOOKAHEAD], False
                )
            vertex = queue[head]
            head += 1
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                neighbour = graph.neighbours[edge]
                queue[tail] = neighbour
                tail += not seen[neighbour]
                seen[neighbour] = True
            widest = max(widest, tail - head)
    is_local = widest <= WIDEST_FRONTIER * graph.size
    return order[:graph.size], firsts[:count].copy(), is_local


def breadth_first_order(Graph graph):
    """The vertices in breadth-first order, or None if that would not be local."""
    order, _, is_local = graph.search or search_breadth_first(graph)
    graph.search = None
    return order if is_local else None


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
            if new + 2 * LOOKAHEAD < graph.size:
                old = order[new + LOOKAHEAD]
                prefetch_rows(graph, old, order[new + 2 * LOOKAHEAD], True)
                prefetch(&graph.ground[old])
            old = order[new]
            ground[new] = graph.ground[old]
            shift = graph.starts[old] - starts[new]
            for edge in range(starts[new], starts[new + 1]):
                neighbours[edge] = new_label[graph.neighbours[edge + shift]]
                weights[edge] = graph.weights[edge + shift]
    return Graph(starts, neighbours, weights, ground)
