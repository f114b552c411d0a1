"""What the signs and the mirror images of its entries say about a matrix.

Rows must be sorted. The *share* of an entry is minus itself over its row's diagonal
entry, so an M-matrix has no negative share.
"""

from libc.math cimport fabs

from ..core.graph cimport Graph
from ..core.types cimport offset_t, vertex_t

import numpy as np

cdef enum:
    SAMPLE = 64  # rows

# A loop this much lighter than one of a row's strongest shares may hold a rounded zero.
cdef double LEAST_LOOP = 1e-6


cdef inline double share_at(
    Graph graph, const double[::1] diagonal, Py_ssize_t row, vertex_t column
) noexcept nogil:
    cdef offset_t low = graph.starts[row], high = graph.starts[row + 1], middle
    while low < high:
        middle = (low + high) // 2
        if graph.neighbours[middle] == column:
            return graph.weights[middle] / diagonal[row]
        if graph.neighbours[middle] < column:
            low = middle + 1
        else:
            high = middle
    return 0


def sample_signs(Graph graph, const double[::1] diagonal):
    """Of some rows: (the mean fraction of a row's shares that is negative, the largest
    sum of a row's magnitudes, the largest product of two mirror shares, and whether a
    loop shows that no choice of signs makes all shares positive)."""
    cdef Py_ssize_t count = min(graph.size, <Py_ssize_t>SAMPLE), k, row
    cdef double negative = 0, load = 0, growth = 0, own, total, share, back, chord, unit
    cdef bint is_frustrated = False
    cdef offset_t edge, strongest
    cdef vertex_t other
    for k in range(count):
        row = k * graph.size // count + 37 * k % (graph.size // count)
        own, total, strongest = 0, 0, graph.starts[row]
        for edge in range(graph.starts[row], graph.starts[row + 1]):
            if fabs(graph.weights[edge]) > fabs(graph.weights[strongest]):
                strongest = edge
        for edge in range(graph.starts[row], graph.starts[row + 1]):
            share, other = graph.weights[edge] / diagonal[row], graph.neighbours[edge]
            own, total = own - min(share, 0.0), total + fabs(share)
            back = share * share_at(graph, diagonal, other, row)
            chord = share_at(graph, diagonal, graph.neighbours[strongest], other)
            chord *= share * graph.weights[strongest] / diagonal[row]
            unit = min(fabs(graph.weights[strongest] / diagonal[row]), 1.0)
            is_frustrated |= min(back * unit, chord) < -LEAST_LOOP * unit * unit * unit
            growth = max(growth, fabs(back))
        negative, load = negative + (own / total if own else 0), max(load, total)
    return negative / count, load, growth, is_frustrated


def compare_mirrors(
    Graph graph, const double[::1] diagonal, double slack, bint by_entry
):
    """(whether each entry is within `slack` of its mirror image, relative to itself
    or to the mean of their diagonal entries; and if so, whether all are stored)."""
    cdef offset_t[::1] cursors = np.array(graph.starts)
    cdef double[::1] units = np.sqrt(slack * (not by_entry) * np.abs(diagonal))
    cdef Py_ssize_t row, other
    cdef offset_t edge, mirror
    cdef bint are_stored = True
    cdef double gap
    for row in range(graph.size):
        # Earlier rows have moved the cursor past the entries that they mirror.
        for edge in range(cursors[row], graph.starts[row + 1]):
            other, gap = graph.neighbours[edge], graph.weights[edge]
            mirror = cursors[other] if other > row else graph.starts[other + 1]
            while mirror < graph.starts[other + 1] and graph.neighbours[mirror] < row:
                if fabs(graph.weights[mirror]) > (
                    units[other] * units[graph.neighbours[mirror]]
                ):
                    return False, False
                mirror, are_stored = mirror + 1, False
            if mirror < graph.starts[other + 1] and graph.neighbours[mirror] == row:
                gap, mirror = gap - graph.weights[mirror], mirror + 1
            else:
                are_stored = False
            cursors[other] = mirror
            if fabs(gap) > max(
                units[row] * units[other], slack * fabs(graph.weights[edge])
            ):
                return False, False
    return True, are_stored


def count_lines(Graph graph, double negligible):
    """(each column's length, the negative weights in each row, and in each column).

    The ground holds the diagonal, beside which a weight may be `negligible`.
    """
    result = np.zeros((3, graph.size), np.int32)
    cdef vertex_t[:, ::1] counts = result
    cdef Py_ssize_t row
    cdef offset_t edge
    cdef bint is_negative
    for row in range(graph.size):
        for edge in range(graph.starts[row], graph.starts[row + 1]):
            is_negative = graph.weights[edge] < -negligible * fabs(graph.ground[row])
            counts[0, graph.neighbours[edge]] += 1
            counts[1, row] += is_negative
            counts[2, graph.neighbours[edge]] += is_negative
    return result
