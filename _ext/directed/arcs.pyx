"""Passes over the rows of a directed graph, which hold each vertex's edges out."""

cimport cython
from libc.math cimport fabs

from ..core.graph cimport Graph, degree_of
from ..core.thread_pool cimport Work, share
from ..core.types cimport offset_t, two_sum, vertex_t

import numpy as np

from ..core import arena

# Sweeps let no entry of a scaling pass this, so that products of two cannot overflow.
cdef double LARGEST_SCALE = 1e100


def weaken_two_way(Graph graph, Graph reverse, double fraction):
    """The graph, with each edge less a `fraction` of the lighter of its two directions.

    The sums of the rows and of the columns stay as they are.
    """
    cdef double[::1] weights = arena.empty(graph.entries)
    cdef double[::1] back = arena.zeros(graph.size)
    cdef Py_ssize_t vertex
    cdef offset_t edge
    cdef double shared
    with nogil:
        for vertex in range(graph.size):
            for edge in range(reverse.starts[vertex], reverse.starts[vertex + 1]):
                back[reverse.neighbours[edge]] = reverse.weights[edge]
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                shared = min(graph.weights[edge], back[graph.neighbours[edge]])
                weights[edge] = graph.weights[edge] - fraction * max(shared, 0.0)
            for edge in range(reverse.starts[vertex], reverse.starts[vertex + 1]):
                back[reverse.neighbours[edge]] = 0
    return Graph(graph.starts, graph.neighbours, weights, graph.ground)


def least_ratio(const double[::1] sums, const double[::1] diagonal):
    """Of a sum to its diagonal entry, where that is not zero. At most 1."""
    cdef double least = 1
    cdef Py_ssize_t vertex
    with nogil:
        for vertex in range(sums.shape[0]):
            if sums[vertex] < least * diagonal[vertex] and diagonal[vertex] != 0:
                least = sums[vertex] / diagonal[vertex]
    return least


def sweep_scaling(
    Graph graph,
    const double[::1] diagonal,
    const double[::1] supply,
    double[::1] scaling,
    int sweeps,
):
    """Symmetric Gauss-Seidel sweeps in place, with each weight taken as positive."""
    cdef Py_ssize_t sweep, step, vertex
    cdef offset_t edge
    cdef double pull
    with nogil:
        for sweep in range(2 * sweeps):
            for step in range(graph.size):
                vertex = graph.size - 1 - step if sweep % 2 else step
                pull = supply[vertex]
                for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                    pull += fabs(graph.weights[edge]) * scaling[graph.neighbours[edge]]
                if diagonal[vertex] > 0:
                    scaling[vertex] = min(pull * (1 / diagonal[vertex]), LARGEST_SCALE)


@cython.final
cdef class Splitting:
    cdef Graph graph
    cdef const vertex_t[::1] labels
    cdef const double[::1] diagonal
    cdef double[::1] sums
    cdef vertex_t[::1] leaving

    cdef void run(self, Py_ssize_t chunk, int _member) noexcept nogil:
        cdef Py_ssize_t vertex
        cdef offset_t edge
        cdef vertex_t leaving
        cdef double total, lost
        for vertex in range(self.graph.bounds[chunk], self.graph.bounds[chunk + 1]):
            total, lost, leaving = self.diagonal[vertex], 0, 0
            for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
                if self.labels[self.graph.neighbours[edge]] == self.labels[vertex]:
                    total = two_sum(total, -self.graph.weights[edge], &lost)
                else:
                    leaving += 1
            self.sums[vertex], self.leaving[vertex] = total + lost, leaving


def split_edges(
    Graph graph, const double[::1] diagonal, const vertex_t[::1] labels, int workers
):
    """(the edges whose ends have one label, the other edges), as two graphs.

    Both have the first one's row sums as their ground.
    """
    cdef Splitting job = Splitting()
    job.graph, job.diagonal, job.labels = graph, diagonal, labels
    job.sums, job.leaving = arena.empty(graph.size), arena.empty(graph.size, np.int32)
    with nogil:
        share(<Work>Splitting.run, <void*>job, graph.chunks, workers)
    cdef offset_t count = np.sum(job.leaving, dtype=np.int64), edge, inner = 0
    cdef offset_t[:, ::1] starts = arena.empty(2 * graph.size + 2, "i8").reshape(2, -1)
    cdef vertex_t[::1] heads = arena.empty(graph.entries, np.int32)
    cdef double[::1] weights = arena.empty(graph.entries)
    cdef offset_t first_outer = graph.entries - count, outer = first_outer, place
    cdef Py_ssize_t vertex
    cdef bint is_inner
    with nogil:
        starts[0, 0] = starts[1, 0] = 0
        for vertex in range(graph.size):
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                is_inner = not job.leaving[vertex] or (
                    labels[graph.neighbours[edge]] == labels[vertex]
                )
                place = inner if is_inner else outer
                heads[place] = graph.neighbours[edge]
                weights[place] = graph.weights[edge]
                inner, outer = inner + is_inner, outer + (not is_inner)
            starts[0, vertex + 1], starts[1, vertex + 1] = inner, outer - first_outer
    return (
        Graph(starts[0], heads[:first_outer], weights[:first_outer], job.sums),
        Graph(starts[1], heads[first_outer:], weights[first_outer:], job.sums),
    )


def take_rows(
    Graph graph, const vertex_t[::1] vertices, const vertex_t[::1] renamed, ground
):
    """The graph of some rows, with the head of each edge renamed."""
    cdef offset_t[::1] starts = arena.empty(vertices.shape[0] + 1, np.int64)
    cdef Py_ssize_t row
    cdef offset_t edge, shift
    with nogil:
        starts[0] = 0
        for row in range(vertices.shape[0]):
            starts[row + 1] = starts[row] + degree_of(graph, vertices[row])
    cdef vertex_t[::1] heads = arena.empty(starts[vertices.shape[0]], np.int32)
    cdef double[::1] weights = arena.empty(heads.shape[0])
    with nogil:
        for row in range(vertices.shape[0]):
            shift = graph.starts[vertices[row]] - starts[row]
            for edge in range(starts[row], starts[row + 1]):
                heads[edge] = renamed[graph.neighbours[edge + shift]]
                weights[edge] = graph.weights[edge + shift]
    return Graph(starts, heads, weights, ground)
