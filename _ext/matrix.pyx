"""Check the arrays of a compressed sparse matrix, and read them as a graph."""

cimport cython
from cython.parallel cimport prange
from libc.float cimport DBL_MAX
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from .graph cimport count_chunks
from .types cimport offset_t, vertex_t

import numpy as np

ctypedef fused index_t:
    int32_t
    int64_t

cdef enum:
    BAD_INDEX = 1
    NOT_FINITE = 2
    NOT_CANONICAL = 4


@cython.final
cdef class Survey:
    """What one pass over a square matrix found."""

    cdef readonly bint indices_valid, finite, canonical, symmetric
    cdef readonly double largest
    cdef offset_t[::1] edge_offsets  # off-diagonal nonzeros before each chunk


cdef inline uint64_t fingerprint(uint64_t low, uint64_t high, double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(bits))
    bits += (low << 32 | high) * 0x9E3779B97F4A7C15ULL
    bits = (bits ^ bits >> 32) * 0xD6E8FEB86659FD93ULL
    bits = (bits ^ bits >> 32) * 0xD6E8FEB86659FD93ULL
    return bits ^ bits >> 32


cdef int survey_rows(
    const index_t[::1] indptr,
    const index_t[::1] indices,
    const double[::1] data,
    Py_ssize_t first,
    Py_ssize_t last,
    offset_t* edges,
    uint64_t* asymmetry,
    double* largest,
) noexcept nogil:
    cdef int64_t size = indptr.shape[0] - 1, row, column, previous
    cdef offset_t entry, count = 0
    cdef uint64_t balance = 0, mark
    cdef double value, top = 0
    cdef bint bad_index = False, not_finite = False, unordered = False, is_edge
    for row in range(first, last):
        if not 0 <= indptr[row] <= indptr[row + 1] <= indices.shape[0]:
            return BAD_INDEX
        previous = -1
        for entry in range(indptr[row], indptr[row + 1]):
            column, value = indices[entry], data[entry]
            bad_index |= <uint64_t>column >= <uint64_t>size
            unordered |= column <= previous
            previous = column
            not_finite |= not fabs(value) <= DBL_MAX
            top = max(top, fabs(value))
            is_edge = (column != row) & (value != 0)
            count += is_edge
            # Mirrored entries cancel, which tests symmetry with no transpose.
            mark = fingerprint(min(row, column), max(row, column), value)
            balance += mark * <uint64_t>(is_edge * (2 * (column > row) - 1))
    edges[0], asymmetry[0], largest[0] = count, balance, top
    return BAD_INDEX * bad_index | NOT_FINITE * not_finite | NOT_CANONICAL * unordered


def survey(
    const index_t[::1] indptr,
    const index_t[::1] indices,
    const double[::1] data,
    int workers,
):
    """Safe on any arrays, if indptr is not empty and the others are equally long."""
    cdef Py_ssize_t size = indptr.shape[0] - 1, chunk
    cdef Py_ssize_t chunks = count_chunks(indices.shape[0], size)
    cdef offset_t[::1] edges = np.zeros(chunks + 1, np.int64)
    cdef uint64_t[::1] asymmetry = np.zeros(chunks, np.uint64)
    cdef double[::1] largest = np.zeros(chunks)
    cdef int faults = 0
    cdef uint64_t balance = 0
    for chunk in prange(chunks, nogil=True, num_threads=min(workers, chunks)):
        faults |= survey_rows(
            indptr, indices, data,
            size * chunk // chunks, size * (chunk + 1) // chunks,
            &edges[chunk + 1], &asymmetry[chunk], &largest[chunk],
        )
    cdef Survey found = Survey()
    for chunk in range(chunks):
        edges[chunk + 1] += edges[chunk]
        balance += asymmetry[chunk]
        found.largest = max(found.largest, largest[chunk])
    found.indices_valid = indptr[0] == 0 and not faults & BAD_INDEX
    found.finite = not faults & NOT_FINITE
    found.canonical = not faults & NOT_CANONICAL
    found.symmetric = balance == 0
    found.edge_offsets = edges
    return found


cdef void read_rows(
    const index_t[::1] indptr,
    const index_t[::1] indices,
    const double[::1] data,
    double scale,
    Py_ssize_t first,
    Py_ssize_t last,
    offset_t end,
    offset_t limit,
    offset_t[::1] starts,
    vertex_t[::1] neighbours,
    double[::1] weights,
    double[::1] row_sums,
    double[::1] magnitudes,
) noexcept nogil:
    cdef Py_ssize_t row
    cdef offset_t entry
    cdef double value, total, lost, magnitude, rounded, absorbed
    for row in range(first, last):
        total = lost = magnitude = 0
        for entry in range(indptr[row], indptr[row + 1]):
            value = data[entry] * scale
            # Knuth's two-sum: the row sum is nearly all cancellation.
            rounded = total + value
            absorbed = rounded - total
            lost += (total - (rounded - absorbed)) + (value - absorbed)
            total = rounded
            magnitude += fabs(value)
            # Write first and keep or not, since the diagonal's place is erratic.
            if end < limit:
                neighbours[end] = <vertex_t>indices[entry]
                weights[end] = -value
                end += (indices[entry] != row) & (data[entry] != 0)
        starts[row + 1] = end
        row_sums[row] = total + lost
        magnitudes[row] = magnitude


def read_edges(
    const index_t[::1] indptr,
    const index_t[::1] indices,
    const double[::1] data,
    Survey found,
    double scale,
    int workers,
):
    """Of the scaled matrix: (starts, neighbours, weights, row sums, row 1-norms)."""
    cdef Py_ssize_t size = indptr.shape[0] - 1, chunk
    cdef offset_t[::1] offsets = found.edge_offsets
    cdef Py_ssize_t chunks = offsets.shape[0] - 1
    arrays = (
        np.empty(size + 1, np.int64),
        np.empty(offsets[chunks], np.int32),
        np.empty(offsets[chunks]),
        np.empty(size),
        np.empty(size),
    )
    cdef offset_t[::1] starts = arrays[0]
    cdef vertex_t[::1] neighbours = arrays[1]
    cdef double[::1] weights = arrays[2], row_sums = arrays[3], magnitudes = arrays[4]
    starts[0] = 0
    for chunk in prange(chunks, nogil=True, num_threads=min(workers, chunks)):
        read_rows(
            indptr, indices, data, scale,
            size * chunk // chunks, size * (chunk + 1) // chunks,
            offsets[chunk], offsets[chunk + 1],
            starts, neighbours, weights, row_sums, magnitudes,
        )
    return arrays
