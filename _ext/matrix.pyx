"""Check the arrays of a compressed sparse matrix, and read them as a graph."""

cimport cython
from cython.parallel cimport prange
from libc.math cimport isfinite
from libc.stdint cimport int32_t, int64_t, uint64_t

from .graph cimport count_chunks
from .types cimport bits_of, from_bits, offset_t, two_sum, vertex_t

import numpy as np

ctypedef fused index_t:
    int32_t
    int64_t

cdef enum:
    BAD_INDEX = 1
    NOT_CANONICAL = 2

# Arbitrary odd multipliers for the checksum.
cdef uint64_t MIX_SUM = 0x9E3779B97F4A7C15ULL, MIX_PRODUCT = 0xC2B2AE3D27D4EB4FULL
cdef uint64_t MIX_BITS = 0xD6E8FEB86659FD93ULL


@cython.final
cdef class Survey:
    """What one pass over a square matrix found."""

    cdef readonly bint indices_valid, finite, canonical, symmetric
    cdef readonly double largest
    cdef offset_t[::1] edge_offsets  # off-diagonal nonzeros before each chunk


cdef int survey_rows(
    const index_t[::1] indptr,
    const index_t[::1] indices,
    const double[::1] data,
    Py_ssize_t first,
    Py_ssize_t last,
    offset_t* edges,
    uint64_t* asymmetry,
    uint64_t* largest,
) noexcept nogil:
    """Tests symmetry with no transpose, by a checksum in which mirror images cancel.

    Each entry adds (column - row) times a hash of its value and its unordered place.
    """
    cdef int64_t size = indptr.shape[0] - 1, row, column, previous
    cdef offset_t entry, count = 0
    cdef uint64_t balance = 0, top = 0, bits, slope, intercept
    cdef int faults = 0
    for row in range(first, last):
        if not 0 <= indptr[row] <= indptr[row + 1] <= indices.shape[0]:
            return BAD_INDEX
        previous = -1
        intercept = <uint64_t>row * MIX_SUM
        slope = <uint64_t>row * MIX_PRODUCT + MIX_SUM
        for entry in range(indptr[row], indptr[row + 1]):
            column, bits = indices[entry], bits_of(data[entry])
            if <uint64_t>column >= <uint64_t>size:
                return BAD_INDEX
            if column <= previous:
                faults = NOT_CANONICAL
            previous = column
            if bits << 1:  # not a stored zero of either sign
                top = max(top, bits << 1)
                count += column != row
                bits += slope * <uint64_t>column + intercept
                bits = (bits ^ bits >> 32) * MIX_BITS
                balance += (bits ^ bits >> 29) * <uint64_t>(column - row)
    edges[0], asymmetry[0], largest[0] = count, balance, top >> 1
    return faults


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
    cdef uint64_t[::1] largest = np.zeros(chunks, np.uint64)
    cdef int faults = 0
    cdef uint64_t balance = 0, top = 0  # diagonal order as their bits, NaN last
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
        top = max(top, largest[chunk])
    found.largest = from_bits(top)
    found.indices_valid = indptr[0] == 0 and not faults & BAD_INDEX
    found.finite = isfinite(found.largest)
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
    offset_t[::1] starts,
    vertex_t[::1] neighbours,
    double[::1] weights,
    double[::1] row_sums,
    double[::1] diagonal,
) noexcept nogil:
    cdef Py_ssize_t row
    cdef offset_t entry
    cdef double weight, own, total, lost, minus_scale = -scale
    for row in range(first, last):
        own = total = lost = 0
        for entry in range(indptr[row], indptr[row + 1]):
            if indices[entry] == row:
                own = data[entry] * scale
            elif bits_of(data[entry]) << 1:
                weight = data[entry] * minus_scale
                neighbours[end], weights[end] = <vertex_t>indices[entry], weight
                end += 1
                total = two_sum(total, weight, &lost)  # the row sum cancels
        starts[row + 1], diagonal[row], row_sums[row] = end, own, (own - total) - lost


def read_edges(
    const index_t[::1] indptr,
    const index_t[::1] indices,
    const double[::1] data,
    Survey found,
    double scale,
    int workers,
):
    """Of the scaled matrix: (starts, neighbours, weights, row sums, diagonal)."""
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
    cdef double[::1] weights = arrays[2], row_sums = arrays[3], diagonal = arrays[4]
    starts[0] = 0
    for chunk in prange(chunks, nogil=True, num_threads=min(workers, chunks)):
        read_rows(
            indptr, indices, data, scale,
            size * chunk // chunks, size * (chunk + 1) // chunks,
            offsets[chunk], starts, neighbours, weights, row_sums, diagonal,
        )
    return arrays
