"""Passes over the rows of a matrix that is not yet a graph, for the reduction."""

from libc.math cimport fabs

from ..core.graph cimport Graph
from ..core.types cimport offset_t, prefetch, two_sum, vertex_t

import numpy as np

from ..core import arena


def row_sums(
    const offset_t[::1] starts, const double[::1] weights, const double[::1] diagonal
):
    """diagonal - Σ weights for each row, rounded once: the sum cancels."""
    result = arena.empty(diagonal.shape[0])
    cdef double[::1] sums = result
    cdef Py_ssize_t row
    cdef offset_t edge
    cdef double total, lost
    with nogil:
        for row in range(diagonal.shape[0]):
            total, lost = diagonal[row], 0
            for edge in range(starts[row], starts[row + 1]):
                total = two_sum(total, -weights[edge], &lost)
            sums[row] = total + lost
    return result


def column_sums(Graph graph, const double[::1] diagonal):
    """diagonal - Σ weights for each column, rounded once: the sum cancels."""
    cdef double[:, ::1] parts = arena.empty(2 * graph.size).reshape(-1, 2)
    result = arena.empty(graph.size)
    cdef double[::1] sums = result
    cdef Py_ssize_t vertex
    cdef offset_t edge
    cdef double* part
    with nogil:
        for vertex in range(graph.size):
            parts[vertex, 0], parts[vertex, 1] = diagonal[vertex], 0
        for edge in range(graph.entries):
            prefetch(&parts[graph.neighbours[min(edge + 32, graph.entries - 1)], 0])
            part = &parts[graph.neighbours[edge], 0]
            part[0] = two_sum(part[0], -graph.weights[edge], &part[1])
        for vertex in range(graph.size):
            sums[vertex] = parts[vertex, 0] + parts[vertex, 1]
    return result


def row_sizes(Graph graph, const double[::1] diagonal):
    """The diagonal entry's magnitude, or half of the others' sum if that is more."""
    result = arena.empty(graph.size)
    cdef double[::1] sizes = result
    cdef Py_ssize_t row
    cdef offset_t edge
    cdef double total
    with nogil:
        for row in range(graph.size):
            total = 0
            for edge in range(graph.starts[row], graph.starts[row + 1]):
                total += fabs(graph.weights[edge])
            sizes[row] = max(fabs(diagonal[row]), total / 2)
    return result


def negative_totals(const offset_t[::1] starts, const double[::1] weights):
    """The magnitudes of each row's negative weights, added up."""
    result = arena.empty(starts.shape[0] - 1)
    cdef double[::1] totals = result
    cdef Py_ssize_t row
    cdef offset_t edge
    cdef double total
    with nogil:
        for row in range(totals.shape[0]):
            total = 0
            for edge in range(starts[row], starts[row + 1]):
                total -= min(weights[edge], 0.0)
            totals[row] = total
    return result


def scaled_weights(
    const offset_t[::1] starts,
    const vertex_t[::1] neighbours,
    const double[::1] weights,
    const double[::1] left,
    const double[::1] right,
):
    """(left[i] * right[j]) * weight, which keeps symmetry if left is right."""
    result = arena.empty(weights.shape[0])
    cdef double[::1] scaled = result
    cdef Py_ssize_t row
    cdef offset_t edge
    with nogil:
        for row in range(left.shape[0]):
            for edge in range(starts[row], starts[row + 1]):
                scaled[edge] = (left[row] * right[neighbours[edge]]) * weights[edge]
    return result


def mirror_weights(
    const offset_t[::1] starts,
    const vertex_t[::1] neighbours,
    const double[::1] weights,
):
    """The weight at (j, i) for each (i, j), or None if one is not stored.

    Rows must be sorted. Then each row's mirror images turn up in its own order.
    """
    result = arena.empty(weights.shape[0])
    cdef double[::1] mirrored = result
    cdef offset_t[::1] cursor = np.array(starts)
    cdef Py_ssize_t row, other
    cdef offset_t edge
    cdef bint matched = True
    with nogil:
        for row in range(starts.shape[0] - 1):
            for edge in range(starts[row], starts[row + 1] if matched else 0):
                other = neighbours[edge]
                if (
                    cursor[other] == starts[other + 1]
                    or neighbours[cursor[other]] != row
                ):
                    matched = False
                    break
                mirrored[edge] = weights[cursor[other]]
                cursor[other] += 1
    return result if matched else None


def real_rows(
    const offset_t[::1] starts,
    const vertex_t[::1] columns,
    const double[::1] parts,
    const double[:, :, ::1] units,
):
    """(data, indices, indptr) of a complex matrix's real form, without its zeros.

    `units` are the 2 x 2 blocks that stand for 1 and for i.
    """
    cdef Py_ssize_t size = starts.shape[0] - 1, row, k
    cdef offset_t room = 4 * starts[size] + 1, entry, end = 0
    data, indices = arena.empty(room), arena.empty(room, np.int32)
    indptr = np.zeros(2 * size + 1, np.int64)
    cdef double[::1] values = data
    cdef vertex_t[::1] heads = indices
    cdef offset_t[::1] ends = indptr[1:]
    cdef double value
    with nogil:
        for row in range(2 * size):
            for entry in range(starts[row // 2], starts[row // 2 + 1]):
                for k in range(2):
                    value = units[0, row % 2, k] * parts[2 * entry]
                    value += units[1, row % 2, k] * parts[2 * entry + 1]
                    values[end], heads[end] = value, 2 * columns[entry] + k
                    end += fabs(value) > 0  # and so not the NaN of 0 * inf
            ends[row] = end
    if end <= np.iinfo(np.int32).max:  # or SciPy would widen the indices
        indptr = indptr.astype(np.int32)
    return data[:end], indices[:end], indptr


def split_off(Graph graph, const double[::1] diagonal, const vertex_t[::1] renamed):
    """Split a matrix into the rows and columns that have a new name, and the rest.

    `renamed` rises, and is -1 for the others. Both parts are (data, indices, indptr),
    with sorted rows. The second keeps the old names and the old shape.
    """
    cdef Py_ssize_t room = graph.entries + graph.size, row, part, kept = 0
    data = arena.empty(2 * room).reshape(2, room)
    indices = arena.empty(2 * room, np.int32).reshape(2, room)
    indptr = np.zeros((2, graph.size + 1), np.int64)
    cdef double[:, ::1] values = data
    cdef vertex_t[:, ::1] columns = indices
    cdef offset_t[:, ::1] starts = indptr
    cdef offset_t edge, last, place
    cdef offset_t ends[2]
    cdef vertex_t column
    cdef bint has_diagonal
    ends[0] = ends[1] = 0
    with nogil:
        for row in range(graph.size):
            edge, last, has_diagonal = graph.starts[row], graph.starts[row + 1], False
            while edge < last or not has_diagonal:
                column = graph.neighbours[edge] if edge < last else graph.size
                if column > row and not has_diagonal:
                    column, has_diagonal = row, True
                part = renamed[row] < 0 or renamed[column] < 0
                place = ends[part]
                columns[part, place] = column if part else renamed[column]
                values[part, place] = (
                    diagonal[row] if column == row else -graph.weights[edge]
                )
                ends[part] += 1
                edge += column != row
            kept += renamed[row] >= 0
            starts[0, kept], starts[1, row + 1] = ends[0], ends[1]
    if room <= np.iinfo(np.int32).max:  # or SciPy would widen the indices
        indptr = indptr.astype(np.int32)
    return (
        (data[0, :ends[0]], indices[0, :ends[0]], indptr[0, :kept + 1]),
        (data[1, :ends[1]].copy(), indices[1, :ends[1]].copy(), indptr[1]),
    )
