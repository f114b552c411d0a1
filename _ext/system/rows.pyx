"""Passes over the rows of a matrix that is not yet a graph, for the reduction."""

from ..core.types cimport offset_t, two_sum, vertex_t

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
