"""Find the corners of slivers: flat finite elements, whose large weights cancel.

A sliver pins one combination of its corners' potentials, and leaves the others free.
The smoother cannot move along the free ones, and a rigid aggregate breaks the pinned
one. So the corners stay out of all aggregates, until the last level solves for them
exactly.
"""

from libc.math cimport fabs

from ..core.graph cimport Graph
from ..core.types cimport offset_t, vertex_t

import numpy as np

from ..core import arena

# Negative weights of a smaller fraction of the diagonal hide no stiffness.
LEAST_FRACTION = 0.1
# A weight is stiff at this many times the least diagonal entry nearby. The bar rises
# until the corners are at most this fraction of the vertices.
STIFF, MOST_CORNERS = 3.0, 0.04


def negative_fractions(Graph graph):
    """(the diagonal, the fraction of each entry that negative weights take away)."""
    result = arena.empty(graph.size), arena.empty(graph.size)
    cdef double[::1] diagonal = result[0], fractions = result[1]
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
            fractions[vertex] = twice_taken / 2 / total if total > 0 else 0
    return result


def softest_nearby(Graph graph, const double[::1] diagonal):
    """The least diagonal entry of each vertex and its neighbours."""
    result = arena.empty(graph.size)
    cdef double[::1] softest = result
    cdef Py_ssize_t vertex
    cdef offset_t edge
    cdef double least
    with nogil:
        for vertex in range(graph.size):
            least = diagonal[vertex]
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                least = min(least, diagonal[graph.neighbours[edge]])
            softest[vertex] = least
    return result


cdef stiff_negatives(diagonal, fractions, softest, double bar):
    """Whether each vertex's negative weights are stiff."""
    is_stiff = (fractions * diagonal > bar * softest) & (softest > 0)
    return is_stiff & (fractions > LEAST_FRACTION)


def spread_corners(Graph graph, const double[::1] softest, double bar, is_corner):
    """Mark all that stiff edges tie to the vertices that are marked."""
    marked = np.flatnonzero(is_corner)
    waiting = arena.empty(graph.size, np.int32)
    waiting[:len(marked)] = marked
    cdef vertex_t[::1] queue = waiting
    cdef unsigned char[::1] marks = is_corner.view(np.uint8)
    cdef Py_ssize_t vertex, other, head = 0, tail = len(marked)
    cdef offset_t edge
    cdef double least
    with nogil:
        while head < tail:
            vertex, head = queue[head], head + 1
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                other = graph.neighbours[edge]
                least = min(softest[vertex], softest[other])
                if not marks[other] and fabs(graph.weights[edge]) > bar * least > 0:
                    queue[tail], marks[other] = other, True
                    tail += 1


def raise_bar(diagonal, fractions, softest, double vertices, spread):
    """Whether each vertex is a corner, at the lowest bar that leaves few enough.

    `spread(bar, is_corner, most)` marks what stiff edges tie to the marked vertices. It
    returns their number, and may stop once that is over `most`.
    """
    bar, most = STIFF, MOST_CORNERS * vertices
    while True:
        is_corner = stiff_negatives(diagonal, fractions, softest, bar)
        if spread(bar, is_corner, most) <= most:
            return is_corner
        bar *= 2


def sliver_corners(Graph graph):
    """Vertices with stiff negative weights, and all that stiff edges tie to them."""
    if not graph.entries or graph.arrays()[2].min() >= 0:
        return np.empty(0, np.int32)
    diagonal, fractions = negative_fractions(graph)
    softest = softest_nearby(graph, diagonal)

    def spread(bar, is_corner, _most):
        spread_corners(graph, softest, bar, is_corner)
        return np.count_nonzero(is_corner)

    is_corner = raise_bar(diagonal, fractions, softest, graph.size, spread)
    return np.flatnonzero(is_corner).astype(np.int32)
