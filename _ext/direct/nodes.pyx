"""Nodes: sets of unknowns with the same neighbours, as the displacements of a point."""

from libc.stdint cimport uint64_t

from ..core.graph cimport Graph
from ..core.types cimport offset_t, vertex_t

import numpy as np

from ..core import arena


cdef inline uint64_t scrambled(uint64_t vertex) noexcept nogil:
    vertex = (vertex + 1) * 0x9E3779B97F4A7C15ULL
    return vertex * (vertex >> 29)


def find_nodes(Graph graph):
    """(their count, each vertex's node). Lists are compared by a checksum alone, since
    any grouping gives a valid order."""
    result = arena.full(graph.size, -1, np.int32)
    cdef vertex_t[::1] node_of = result
    cdef uint64_t[::1] sums = arena.empty(graph.size, np.uint64)
    cdef Py_ssize_t vertex, other, count = 0
    cdef offset_t edge
    cdef uint64_t total
    with nogil:
        for vertex in range(graph.size):
            total = scrambled(vertex)
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                total += scrambled(graph.neighbours[edge])
            sums[vertex] = total
        for vertex in range(graph.size):
            if node_of[vertex] >= 0:
                continue
            node_of[vertex], total = count, sums[vertex]
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                other = graph.neighbours[edge]
                if sums[other] == total and other > vertex:
                    node_of[other] = count
            count += 1
    return count, result


def bandwidth(Graph graph, Py_ssize_t most):
    """The farthest that an entry is from the diagonal, or any number over `most`."""
    cdef Py_ssize_t vertex, widest = 0
    cdef offset_t edge
    for vertex in range(graph.size):
        for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
            widest = max(widest, graph.neighbours[edge] - vertex)
        if widest > most:
            break
    return widest


def count_rows(
    Graph graph,
    const vertex_t[::1] front_of,
    const vertex_t[::1] parents,
    const vertex_t[::1] sizes,
):
    """(pivots, border) of each front of a tree, if a vertex has `sizes` unknowns."""
    counts = arena.zeros(3 * parents.shape[0], np.int32).reshape(3, -1)
    cdef vertex_t[::1] pivots = counts[0], borders = counts[1], last_seen = counts[2]
    cdef Py_ssize_t vertex, front
    cdef offset_t edge
    with nogil:
        for vertex in range(graph.size):
            pivots[front_of[vertex]] += sizes[vertex]
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                front = front_of[graph.neighbours[edge]]
                while front < front_of[vertex] and last_seen[front] != ~vertex:
                    borders[front] += sizes[vertex]
                    last_seen[front], front = ~vertex, parents[front]
    return counts[0], counts[1]
