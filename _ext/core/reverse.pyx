"""A directed graph's transpose, and the undirected graph of the two."""

cimport cython

from .graph cimport Graph, degree_of
from .thread_pool cimport Work, share
from .types cimport offset_t, vertex_t

import numpy as np

from . import arena


def transpose(Graph graph, ground):
    """The graph with every edge reversed. Its rows are sorted."""
    cdef offset_t[::1] starts = arena.zeros(graph.size + 2, np.int64)
    cdef vertex_t[::1] tails = arena.empty(graph.entries, np.int32)
    cdef double[::1] weights = arena.empty(graph.entries)
    cdef Py_ssize_t vertex
    cdef offset_t edge, place
    with nogil:
        for edge in range(graph.entries):
            starts[graph.neighbours[edge] + 2] += 1
        for vertex in range(graph.size):
            starts[vertex + 2] += starts[vertex + 1]
        for vertex in range(graph.size):
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                place = starts[graph.neighbours[edge] + 1]
                starts[graph.neighbours[edge] + 1] = place + 1
                tails[place], weights[place] = vertex, graph.weights[edge]
    return Graph(starts[:graph.size + 1], tails, weights, ground)


@cython.final
cdef class Merging:
    """Rows are counted first, since room for all edges twice would set the peak."""

    cdef Graph graph, reverse
    cdef offset_t[::1] starts
    cdef vertex_t[::1] heads
    cdef double[::1] weights, ground
    cdef vertex_t[:, ::1] marks  # by thread and vertex: its place in the row, from 1

    cdef void count(self, Py_ssize_t chunk, int member) noexcept nogil:
        cdef vertex_t* marks = &self.marks[member, 0]
        cdef Py_ssize_t row, length
        cdef offset_t edge
        for row in range(self.graph.bounds[chunk], self.graph.bounds[chunk + 1]):
            length = degree_of(self.graph, row)
            for edge in range(self.graph.starts[row], self.graph.starts[row + 1]):
                marks[self.graph.neighbours[edge]] = ~row
            for edge in range(self.reverse.starts[row], self.reverse.starts[row + 1]):
                length += marks[self.reverse.neighbours[edge]] != ~row
            self.starts[row + 1] = length
            self.ground[row] = 2 * max(
                0.0, min(self.graph.ground[row], self.reverse.ground[row])
            )

    cdef void fill(self, Py_ssize_t chunk, int member) noexcept nogil:
        cdef vertex_t* marks = &self.marks[member, 0]
        cdef vertex_t* heads
        cdef double* weights
        cdef vertex_t head, length, place
        cdef Py_ssize_t row
        cdef offset_t edge
        for row in range(self.graph.bounds[chunk], self.graph.bounds[chunk + 1]):
            heads = &self.heads[self.starts[row]]
            weights, length = &self.weights[self.starts[row]], 0
            for place in range(self.starts[row + 1] - self.starts[row]):
                weights[place] = 0
            for edge in range(self.graph.starts[row], self.graph.starts[row + 1]):
                head = heads[length] = self.graph.neighbours[edge]
                weights[length] = self.graph.weights[edge]
                length += 1
                marks[head] = length
            for edge in range(self.reverse.starts[row], self.reverse.starts[row + 1]):
                head = self.reverse.neighbours[edge]
                length += marks[head] <= 0
                place = (marks[head] if marks[head] > 0 else length) - 1
                heads[place] = head
                weights[place] += self.reverse.weights[edge]
            for edge in range(self.graph.starts[row], self.graph.starts[row + 1]):
                marks[self.graph.neighbours[edge]] = 0


def undirected(Graph graph, Graph reverse, int workers):
    """The sum of a graph and its transpose, with the ground that the two share."""
    cdef Merging job = Merging()
    cdef int team = graph.team(workers)
    cdef Py_ssize_t row
    job.graph, job.reverse, job.ground = graph, reverse, arena.empty(graph.size)
    job.marks = arena.zeros(team * graph.size, np.int32).reshape(team, -1)
    job.starts = arena.empty(graph.size + 1, np.int64)
    with nogil:
        share(<Work>Merging.count, <void*>job, graph.chunks, team)
        job.starts[0] = 0
        for row in range(graph.size):
            job.starts[row + 1] += job.starts[row]
    job.heads = arena.empty(job.starts[graph.size] + 1, np.int32)
    job.weights = arena.empty(job.starts[graph.size] + 1)
    with nogil:
        share(<Work>Merging.fill, <void*>job, graph.chunks, team)
    return Graph(job.starts, job.heads, job.weights, job.ground)
