"""Renumber a graph so that neighbours lie close together in memory."""

cimport cython

from .graph cimport LOOKAHEAD, Graph, Rows, degree_of, prefetch_rows, rows_of
from .thread_pool cimport Work, share
from .types cimport offset_t, prefetch, vertex_t

import numpy as np

from . import arena

# A frontier this wide, as a fraction of the vertices, shows that no order is local.
cdef double WIDEST_FRONTIER = 0.25

cdef enum:  # a vertex that has been seen, by its component
    OPEN = 1
    CLOSED = 2  # an edge may still lead there, if the graph lacks its mirror image


cdef Py_ssize_t sweep_up(
    Graph graph, unsigned char* seen, vertex_t* queue, Py_ssize_t tail
) noexcept nogil:
    """Queue each vertex that has an open neighbour. Beside a wide frontier, its first
    few edges show one. Only these vertices can then have any that are unseen."""
    cdef Rows rows = rows_of(graph)
    cdef Py_ssize_t vertex
    cdef offset_t edge, last
    cdef unsigned char is_reached
    for vertex in range(graph.size):
        edge, last = rows.starts[vertex], rows.starts[vertex + 1] - 1
        is_reached = False
        while edge <= last and not seen[vertex]:
            is_reached = OPEN & (
                seen[rows.neighbours[edge]]
                | seen[rows.neighbours[min(edge + 1, last)]]
                | seen[rows.neighbours[min(edge + 2, last)]]
                | seen[rows.neighbours[min(edge + 3, last)]]
            )
            if is_reached:
                break
            edge += 4
        queue[tail] = vertex
        tail, seen[vertex] = tail + is_reached, seen[vertex] | is_reached
    return tail


def search_breadth_first(Graph graph):
    """(order, first place of each component in it, whether the order is local).

    Components come in order of their first vertex. An order that is not local is not
    breadth-first to its end.
    """
    order = arena.empty(graph.size + 1, np.int32)
    firsts = arena.empty(graph.size, np.int32)
    cdef vertex_t[::1] queue = order, first_of = firsts
    cdef unsigned char[::1] seen = arena.zeros(graph.size, np.uint8)
    cdef Py_ssize_t head = 0, tail = 0, seed = 0, count = 0
    cdef Py_ssize_t widest = <Py_ssize_t>(WIDEST_FRONTIER * graph.size)
    cdef bint is_local = True
    cdef Py_ssize_t vertex, neighbour
    cdef offset_t edge
    cdef Rows rows = rows_of(graph)
    with nogil:
        while tail < graph.size:
            if head == tail:
                for vertex in range(first_of[count - 1] if count else 0, tail):
                    seen[queue[vertex]] = CLOSED
                while seen[seed]:
                    seed += 1
                queue[tail], seen[seed], first_of[count] = seed, OPEN, tail
                tail, count = tail + 1, count + 1
            if head + 2 * LOOKAHEAD < tail:
                prefetch_rows(
                    graph, queue[head + LOOKAHEAD], queue[head + 2 * LOOKAHEAD], False
                )
            vertex = queue[head]
            head += 1
            for edge in range(rows.starts[vertex], rows.starts[vertex + 1]):
                neighbour = rows.neighbours[edge]
                queue[tail] = neighbour
                tail += not seen[neighbour]
                seen[neighbour] = OPEN
            if tail - head > widest and is_local:
                is_local = False
                while tail - head > graph.size // 64:
                    head, tail = tail, sweep_up(graph, &seen[0], &queue[0], tail)
    return order[:graph.size], firsts[:count].copy(), is_local


def breadth_first_order(Graph graph):
    """The vertices in breadth-first order, or None if that would not be local."""
    with cython.critical_section(graph):  # threads may set up on one graph at once
        search, graph.search = graph.search, None
    order, _, is_local = search or search_breadth_first(graph)
    return order if is_local else None


@cython.final
cdef class Relabelling:
    cdef Graph graph
    cdef const vertex_t[::1] order
    cdef vertex_t[::1] new_label, neighbours
    cdef offset_t[::1] starts
    cdef double[::1] weights, ground

    cdef void copy_rows(self, Py_ssize_t chunk, int _member) noexcept nogil:
        cdef Py_ssize_t size = self.graph.size, chunks = self.graph.chunks, new, old
        cdef const vertex_t[::1] order = self.order, neighbours = self.graph.neighbours
        cdef offset_t edge, shift
        for new in range(size * chunk // chunks, size * (chunk + 1) // chunks):
            if new + 2 * LOOKAHEAD < size:
                old = order[new + LOOKAHEAD]
                prefetch_rows(self.graph, old, order[new + 2 * LOOKAHEAD], True)
                prefetch(&self.graph.ground[old])
            old = order[new]
            self.ground[new] = self.graph.ground[old]
            shift = self.graph.starts[old] - self.starts[new]
            for edge in range(self.starts[new], self.starts[new + 1]):
                self.neighbours[edge] = self.new_label[neighbours[edge + shift]]
                self.weights[edge] = self.graph.weights[edge + shift]


def relabel(Graph graph, const vertex_t[::1] order, int workers):
    """The graph in which vertex k is the old vertex order[k]."""
    cdef Relabelling job = Relabelling()
    cdef Py_ssize_t new
    job.graph, job.order = graph, order
    job.new_label = arena.empty(graph.size, np.int32)
    job.starts = arena.empty(graph.size + 1, np.int64)
    job.neighbours = arena.empty(graph.entries, np.int32)
    job.weights, job.ground = arena.empty(graph.entries), arena.empty(graph.size)
    with nogil:
        job.starts[0] = 0
        for new in range(graph.size):
            job.new_label[order[new]] = new
            job.starts[new + 1] = job.starts[new] + degree_of(graph, order[new])
        share(<Work>Relabelling.copy_rows, <void*>job, graph.chunks, workers)
    return Graph(job.starts, job.neighbours, job.weights, job.ground)
