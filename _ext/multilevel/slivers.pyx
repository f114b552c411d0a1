"""Find the corners of slivers: flat finite elements, whose large weights cancel.

A sliver pins one combination of its corners' potentials, and leaves the others free.
Toggles cannot move along the free ones, and a rigid piece breaks the pinned one. So
the corners stay out of all pieces, until the last level solves for them exactly.
"""

from libc.math cimport fabs

from ..core.graph cimport Graph
from ..core.types cimport offset_t, vertex_t

import numpy as np

from ..core import arena

# Negative weights of a smaller share of the diagonal hide no stiffness.
cdef double LEAST_SHARE = 0.1
# A weight is stiff at this many times the least diagonal entry nearby. The bar rises
# until the corners are at most this share of the vertices.
cdef double STIFF = 3, MOST_CORNERS = 0.04


def negative_shares(Graph graph):
    """(the diagonal, the share of each entry that negative weights take away)."""
    result = arena.empty(graph.size), arena.empty(graph.size)
    cdef double[::1] diagonal = result[0], shares = result[1]
    cdef Py_ssize_t vertex
    cdef offset_t edge
    cdef double total, twice_taken
    with nogil:
        for vertex in range(graph.size):
            total, twice_taken = graph.ground[vertex], 0
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                total += graph.weights[edge]
                twice_taken += fabs(graph.weights[edge]) - graph.weights[edge]
            diagonal[vertex] = total
            shares[vertex] = twice_taken / 2 / total if total > 0 else 0
    return result


cdef inline double softest_near(
    Graph graph, const double[::1] diagonal, Py_ssize_t vertex
) noexcept nogil:
    cdef double softest = diagonal[vertex]
    cdef offset_t edge
    for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
        softest = min(softest, diagonal[graph.neighbours[edge]])
    return softest


def sliver_corners(Graph graph):
    """Vertices with stiff negative weights, and all that stiff edges tie to them."""
    if not graph.entries or graph.arrays()[2].min() >= 0:
        return np.empty(0, np.int32)
    cdef const double[::1] diagonal, shares
    diagonal, shares = negative_shares(graph)
    cdef double bar = STIFF
    while (found := stiffer_than(graph, diagonal, shares, bar)) is None:
        bar *= 2
    return np.sort(found)


cdef stiffer_than(
    Graph graph, const double[::1] diagonal, const double[::1] shares, double bar
):
    """None if there are too many."""
    result = arena.empty(graph.size, np.int32)
    cdef vertex_t[::1] queue = result
    cdef unsigned char[::1] is_corner = arena.zeros(graph.size, np.uint8)
    cdef Py_ssize_t most = <Py_ssize_t>(MOST_CORNERS * graph.size)
    cdef Py_ssize_t vertex, other, head = 0, tail = 0
    cdef offset_t edge
    cdef double own, softest
    with nogil:
        for vertex in range(graph.size):
            if shares[vertex] > LEAST_SHARE:
                softest = softest_near(graph, diagonal, vertex)
                if shares[vertex] * diagonal[vertex] > bar * softest > 0:
                    queue[tail], is_corner[vertex] = vertex, True
                    tail += 1
        while head < tail <= most:
            vertex, head = queue[head], head + 1
            own = softest_near(graph, diagonal, vertex)
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                other = graph.neighbours[edge]
                if is_corner[other]:
                    continue
                softest = min(own, softest_near(graph, diagonal, other))
                if fabs(graph.weights[edge]) > bar * softest > 0:
                    queue[tail], is_corner[other] = other, True
                    tail += 1
    return result[:tail] if tail <= most else None
