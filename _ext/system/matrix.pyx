"""Check the arrays of a compressed sparse matrix, and read them as a graph."""

cimport cython
from libc.math cimport fabs, isfinite
from libc.stdint cimport UINT64_MAX, int32_t, int64_t, uint64_t

from ..core.graph cimport MAX_CHUNKS, count_chunks, count_tasks
from ..core.thread_pool cimport set_flags, share
from ..core.types cimport bits_of, from_bits, offset_t, two_sum, vertex_t

import numpy as np

from ..core import arena

ctypedef fused index_t:
    int32_t
    int64_t

cdef enum:
    BAD_INDEX = 1
    NOT_CANONICAL = 2

cpdef enum Trait:  # what some row shows that no row of a plain Laplacian does
    NEGATIVE_WEIGHT = 1
    DEFICIT = 2  # its sum is below zero
    WEAK_DIAGONAL = 4  # negative, or zero beside other entries
    LONE_DIAGONAL = 8  # the row holds nothing else, or the diagonal is a penalty

# As fractions of the diagonal. A negative weight this small is a rounded zero, ...
NEGLIGIBLE_WEIGHT = 1e-13
# ... and a row sum may fall this far below zero: a few float32 roundings.
DOMINANCE_SLACK = 1e-6
cdef double negligible_weight = NEGLIGIBLE_WEIGHT, dominance_slack = DOMINANCE_SLACK

# Arbitrary odd multipliers for the checksum.
cdef uint64_t MIX_SUM = 0x9E3779B97F4A7C15ULL, MIX_PRODUCT = 0xC2B2AE3D27D4EB4FULL
cdef uint64_t MIX_BITS = 0xD6E8FEB86659FD93ULL


@cython.final
cdef class Survey:
    """What one pass over a square matrix found."""

    cdef readonly bint indices_valid, finite, canonical, symmetric
    cdef readonly double largest_diagonal, largest_weight, smallest_weight  # magnitudes
    cdef offset_t[::1] edge_offsets  # off-diagonal nonzeros before each chunk


cdef struct Compressed:  # the caller's arrays
    const void* indptr
    const void* indices
    const double* data
    Py_ssize_t size
    offset_t entries
    Py_ssize_t chunks


cdef struct Findings:
    offset_t edges
    uint64_t asymmetry
    # Magnitudes as their bits, which keep their order and put NaN last.
    uint64_t largest_diagonal
    uint64_t largest_weight
    uint64_t smallest_weight


cdef struct Surveying:
    Compressed matrix
    int64_t faults
    Findings parts[MAX_CHUNKS]


cdef struct Reading:
    Compressed matrix
    double scale
    double penalty
    const offset_t* offsets
    offset_t* starts
    vertex_t* neighbours
    double* weights
    double* row_sums
    double* diagonal
    int64_t traits


cdef Compressed compressed(
    const index_t[::1] indptr, const index_t[::1] indices, const double[::1] data
) noexcept:
    cdef Py_ssize_t size = indptr.shape[0] - 1, entries = indices.shape[0]
    cdef Compressed matrix = Compressed(
        &indptr[0], NULL, NULL, size, entries, count_tasks(entries, size)
    )
    if entries:
        matrix.indices, matrix.data = &indices[0], &data[0]
    return matrix


cdef void survey_narrow(void* job, Py_ssize_t chunk, int _member) noexcept nogil:
    cdef Surveying* run = <Surveying*>job
    set_flags(&run.faults, survey_rows(run, <int32_t*>run.matrix.indptr, chunk))


cdef void survey_wide(void* job, Py_ssize_t chunk, int _member) noexcept nogil:
    cdef Surveying* run = <Surveying*>job
    set_flags(&run.faults, survey_rows(run, <int64_t*>run.matrix.indptr, chunk))


cdef int survey_rows(
    Surveying* run, const index_t* indptr, Py_ssize_t chunk
) noexcept nogil:
    """Tests symmetry with no transpose, by a checksum in which mirror images cancel.

    Each entry adds (column - row) times a hash of its value and its unordered place.
    """
    cdef const index_t* indices = <const index_t*>run.matrix.indices
    cdef const double* data = run.matrix.data
    cdef int64_t size = run.matrix.size, chunks = run.matrix.chunks
    cdef int64_t row, column, previous
    cdef Findings* found = &run.parts[chunk]
    cdef offset_t entry, count = 0
    cdef uint64_t balance = 0, bits, slope, intercept
    cdef uint64_t top_diagonal = 0, top = 0, bottom = UINT64_MAX
    cdef int faults = 0
    found[0] = Findings(0, 0, 0, 0, UINT64_MAX)
    for row in range(size * chunk // chunks, size * (chunk + 1) // chunks):
        if not 0 <= indptr[row] <= indptr[row + 1] <= run.matrix.entries:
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
            if column == row:
                top_diagonal = max(top_diagonal, bits << 1)
            elif bits << 1:  # not a stored zero of either sign
                top, bottom = max(top, bits << 1), min(bottom, bits << 1)
                count += 1
                bits += slope * <uint64_t>column + intercept
                bits = (bits ^ bits >> 32) * MIX_BITS
                balance += (bits ^ bits >> 29) * <uint64_t>(column - row)
    found[0] = Findings(count, balance, top_diagonal >> 1, top >> 1, bottom >> 1)
    return faults


def survey(
    const index_t[::1] indptr,
    const index_t[::1] indices,
    const double[::1] data,
    int workers,
):
    """Safe on any arrays, if indptr is not empty and the others are equally long."""
    cdef Surveying job
    job.matrix, job.faults = compressed(indptr, indices, data), 0
    cdef Py_ssize_t chunks = job.matrix.chunks, chunk
    cdef int team = min(workers, count_chunks(job.matrix.entries, job.matrix.size))
    cdef offset_t[::1] edges = np.zeros(chunks + 1, np.int64)
    cdef Findings* parts = job.parts
    cdef Findings whole = Findings(0, 0, 0, 0, UINT64_MAX)
    with nogil:
        if index_t is int32_t:
            share(survey_narrow, &job, chunks, team)
        else:
            share(survey_wide, &job, chunks, team)
    for chunk in range(chunks):
        edges[chunk + 1] = edges[chunk] + parts[chunk].edges
        whole.asymmetry += parts[chunk].asymmetry
        whole.largest_diagonal = max(
            whole.largest_diagonal, parts[chunk].largest_diagonal
        )
        whole.largest_weight = max(whole.largest_weight, parts[chunk].largest_weight)
        whole.smallest_weight = min(whole.smallest_weight, parts[chunk].smallest_weight)
    cdef Survey found = Survey()
    found.largest_diagonal = from_bits(whole.largest_diagonal)
    found.largest_weight = from_bits(whole.largest_weight)
    found.smallest_weight = from_bits(min(whole.smallest_weight, whole.largest_weight))
    found.indices_valid = indptr[0] == 0 and not job.faults & BAD_INDEX
    found.finite = isfinite(found.largest_diagonal) and isfinite(found.largest_weight)
    found.canonical = not job.faults & NOT_CANONICAL
    found.symmetric = whole.asymmetry == 0
    found.edge_offsets = edges
    return found


cdef void read_narrow(void* job, Py_ssize_t chunk, int _member) noexcept nogil:
    cdef Reading* run = <Reading*>job
    set_flags(&run.traits, read_rows(run[0], <int32_t*>run.matrix.indptr, chunk))


cdef void read_wide(void* job, Py_ssize_t chunk, int _member) noexcept nogil:
    cdef Reading* run = <Reading*>job
    set_flags(&run.traits, read_rows(run[0], <int64_t*>run.matrix.indptr, chunk))


cdef int read_rows(Reading run, const index_t* indptr, Py_ssize_t chunk) noexcept nogil:
    cdef const index_t* indices = <const index_t*>run.matrix.indices
    cdef const double* data = run.matrix.data
    cdef Py_ssize_t size = run.matrix.size, chunks = run.matrix.chunks, row
    cdef double scale = run.scale, penalty = run.penalty
    cdef offset_t entry, start, end = run.offsets[chunk]
    cdef double weight, own, total, lost, least, minus_scale = -scale
    cdef int traits = 0
    for row in range(size * chunk // chunks, size * (chunk + 1) // chunks):
        own = total = lost = least = 0
        start = end
        for entry in range(indptr[row], indptr[row + 1]):
            if indices[entry] == row:
                own = data[entry] * scale
            elif bits_of(data[entry]) << 1:
                weight = data[entry] * minus_scale
                run.neighbours[end], run.weights[end] = indices[entry], weight
                end += 1
                total = two_sum(total, weight, &lost)  # the row sum cancels
                least = min(least, weight)
        total = (own - total) - lost
        run.starts[row + 1], run.diagonal[row], run.row_sums[row] = end, own, total
        if least < 0 or total < 0 or end == start or not 0 < own < penalty:
            traits |= NEGATIVE_WEIGHT * (least < -negligible_weight * own)
            traits |= DEFICIT * (total < -dominance_slack * own)
            traits |= WEAK_DIAGONAL * (own < 0 or (own == 0 and end > start))
            traits |= LONE_DIAGONAL * (
                own != 0 and (end == start or fabs(own) >= penalty)
            )
    return traits


def read_edges(
    const index_t[::1] indptr,
    const index_t[::1] indices,
    const double[::1] data,
    Survey found,
    double scale,
    double penalty,
    int workers,
):
    """Of the scaled matrix: (starts, neighbours, weights, row sums, diagonal, traits).

    A scaled diagonal entry of `penalty` or more counts as one.
    """
    cdef Py_ssize_t size = indptr.shape[0] - 1
    cdef offset_t[::1] offsets = found.edge_offsets
    cdef Py_ssize_t chunks = offsets.shape[0] - 1
    cdef int team = min(workers, count_chunks(indices.shape[0], size))
    arrays = (
        arena.empty(size + 1, np.int64),
        arena.empty(offsets[chunks], np.int32),
        arena.empty(offsets[chunks]),
        arena.empty(size),
        arena.empty(size),
    )
    cdef offset_t[::1] starts = arrays[0]
    cdef vertex_t[::1] neighbours = arrays[1]
    cdef double[::1] weights = arrays[2], row_sums = arrays[3], diagonal = arrays[4]
    cdef Reading job = Reading(
        compressed(indptr, indices, data), scale, penalty, &offsets[0], &starts[0],
        NULL, NULL, NULL, NULL, 0,
    )
    if offsets[chunks]:
        job.neighbours, job.weights = &neighbours[0], &weights[0]
    if size:
        job.row_sums, job.diagonal = &row_sums[0], &diagonal[0]
    starts[0] = 0
    with nogil:
        if index_t is int32_t:
            share(read_narrow, &job, chunks, team)
        else:
            share(read_wide, &job, chunks, team)
    return *arrays, job.traits
