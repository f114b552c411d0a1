"""The layout that sweeps and products read: a graph in slices of eight rows."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcmp

from ..core.graph cimport Graph, Rows, prefetch_along, prefetch_row, rows_of
from ..core.thread_pool cimport Work, set_flags, share
from ..core.types cimport (
    bits_of, from_bits, inverse_pivot, offset_t, prefetch, vertex_t
)

import numpy as np

from ..core import arena
from ..core.graph import Indefinite

cdef enum:
    # After the rows comes a place that is always zero, for padding to point at. It
    # has a cache line to itself, since every thread reads it.
    ZERO_OFFSET = 16
    MARGIN = 32

cdef enum:  # what a chunk can find
    NEGATIVE_DIAGONAL = 1
    HAS_GROUND = 2
    HAS_TAILS = 4
    OUT_OF_RANGE = 8

cdef enum:
    # Weights within so many powers of two of 1 fit in float32, with their damping.
    FLOAT32_RANGE = 100


cpdef Py_ssize_t length_of(Py_ssize_t size) noexcept:
    """Of the vectors for this many vertices. Any ghosts' positions follow."""
    return (size + LANES - 1) // LANES * LANES + MARGIN


def sweep_diagonal(Graph graph):
    """The ground plus the heads of each row's weights."""
    result = arena.empty(graph.size)
    cdef double[::1] diagonal = result
    cdef Py_ssize_t vertex
    cdef offset_t edge
    cdef double total
    with nogil:
        for vertex in range(graph.size):
            total = graph.ground[vertex]
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                total += head_of(graph.weights[edge])
            diagonal[vertex] = total
    return result


cdef inline bint within(vertex_t column, vertex_t first, uint32_t count) noexcept nogil:
    return <uint32_t>(column - first) < count


@cython.final
cdef class Scan:
    """Finds what it takes to store a graph's weights."""

    cdef Graph graph
    cdef int64_t found

    cdef void run(self, Py_ssize_t chunk, int _member) noexcept nogil:
        cdef const uint64_t* weights = <uint64_t*>&self.graph.weights[0]
        cdef uint32_t size, is_out = 0, tails = 0
        cdef offset_t edge, first = self.graph.starts[self.graph.bounds[chunk]]
        for edge in range(first, self.graph.starts[self.graph.bounds[chunk + 1]]):
            size = <uint32_t>(weights[edge] >> 32) << 1
            tails |= <uint32_t>weights[edge]
            is_out |= (size != 0) & (
                size - <uint32_t>(1023 - FLOAT32_RANGE << 21) > 2 * FLOAT32_RANGE << 21
            )
        set_flags(&self.found, HAS_TAILS * (tails != 0) | OUT_OF_RANGE * is_out)


cdef inline bint is_plain(const uint16_t* keys) noexcept nogil:
    """Whether a slice's keys show that it has no edges across."""
    cdef uint16_t lane, crossing = 0
    for lane in range(LANES):
        crossing |= keys[lane] & 0xC00
    return not crossing and keys[0] >> 12 == keys[LANES - 1] >> 12 != LAST_COLOUR


cdef struct Chunk:
    Rows rows
    const vertex_t* order
    const vertex_t* position
    vertex_t first
    vertex_t last
    uint32_t* words
    uint32_t* tails  # or NULL
    bint as_float32


cdef inline bint has_kind(const offset_t* starts, int kind) noexcept nogil:
    return starts[kind] < starts[KINDS + kind]


cdef inline double fill_row(
    Chunk chunk, vertex_t row, const offset_t* starts, double damping, int kinds
) noexcept nogil:
    """Returns the sum of its heads. `starts` are its slice's, which has so many `kinds`
    of edge. With fewer than all, none is across."""
    cdef Rows rows = chunk.rows
    cdef vertex_t lane = row & LANES - 1, start = row - lane, end = start + LANES
    cdef vertex_t vertex = chunk.order[row]
    cdef uint32_t* words = chunk.words + lane
    cdef offset_t earlier = starts[EARLIER], later = starts[LATER]
    cdef offset_t across = starts[ACROSS], edge, place, is_earlier, is_later, column
    cdef double head, total = 0
    if kinds == 1 and not has_kind(starts, EARLIER):
        earlier = later
    if kinds == KINDS and damping > 0:
        words[across], words[across + LANES] = row, word_of(damping, chunk.as_float32)
        across, total = across + LINE, damping
    for edge in range(rows.starts[vertex], rows.starts[vertex + 1]):
        column = chunk.position[rows.neighbours[edge]]
        head = head_of(rows.weights[edge])
        # Masks, since a branch on the kind of edge could not be predicted.
        if kinds == KINDS:
            is_earlier = -<offset_t>within(column, chunk.first, start - chunk.first)
            is_later = -<offset_t>within(column, end, chunk.last - end)
            place = earlier & is_earlier | later & is_later
            place |= across & ~(is_earlier | is_later)
            across += LINE & ~(is_earlier | is_later)
        else:
            is_earlier = column - row >> 63 if kinds == 2 else -1
            is_later = ~is_earlier
            place = later ^ (earlier ^ later) & is_earlier
        earlier += LINE & is_earlier
        later += LINE & is_later
        words[place], words[place + LANES] = column, word_of(head, chunk.as_float32)
        total += head
        if chunk.tails:
            chunk.tails[(place >> 1) + lane] = tail_of(rows.weights[edge])
    return total


@cython.final
cdef class Slicing:
    cdef SlicedGraph sliced
    cdef Graph graph
    cdef const vertex_t[::1] order, position
    cdef const uint16_t[::1] keys
    cdef const double[::1] diagonal
    cdef int64_t found

    cdef inline Chunk chunk_at(self, Py_ssize_t number) noexcept nogil:
        cdef const vertex_t* bounds = &self.sliced.bounds[number]
        return Chunk(
            rows_of(self.graph), &self.order[0], &self.position[0],
            bounds[0], bounds[1], NULL, NULL, self.sliced.fits_float32,
        )

    cdef void measure(self, Py_ssize_t number, int _member) noexcept nogil:
        """Find the slices' lengths. Damping waits in `ground`, and in `runs` whether a
        slice may need padding."""
        cdef Chunk chunk = self.chunk_at(number)
        cdef Py_ssize_t index, row, counted = self.graph.size * (self.keys is not None)
        cdef offset_t* lengths
        cdef int earlier, later, key
        for index in range(chunk.first // LANES, chunk.last // LANES):
            lengths, earlier, later = &self.sliced.starts[KINDS * (index + 1)], 0, 0
            lengths[EARLIER] = lengths[LATER] = lengths[ACROSS] = 0
            self.sliced.runs[index] = True
            if LANES * (index + 1) <= counted and is_plain(
                &self.keys[LANES * index]
            ):
                for row in range(LANES * index, LANES * (index + 1)):
                    key = self.keys[row]
                    earlier = max(earlier, key & 31)
                    later = max(later, (key >> 5 & 31) - (key & 31))
                lengths[EARLIER], lengths[LATER] = earlier, later
                self.sliced.runs[index] = key != self.keys[LANES * index]
                continue
            for row in range(LANES * index, min(LANES * (index + 1), self.graph.size)):
                self.measure_row(chunk, row, lengths)

    cdef inline void measure_row(
        self, Chunk chunk, vertex_t row, offset_t* lengths
    ) noexcept nogil:
        cdef Rows rows = chunk.rows
        cdef vertex_t vertex = self.order[row], start = row & -LANES, column
        cdef offset_t edge, earlier = 0, later = 0, across
        cdef double diagonal = self.graph.ground[vertex], weight_across = 0, damping
        cdef bint is_earlier, is_later
        prefetch_along(self.graph, &self.order[0], row)
        for edge in range(rows.starts[vertex], rows.starts[vertex + 1]):
            column = chunk.position[rows.neighbours[edge]]
            is_earlier = within(column, chunk.first, start - chunk.first)
            is_later = within(column, start + LANES, chunk.last - start - LANES)
            earlier, later = earlier + is_earlier, later + is_later
            diagonal += rows.weights[edge]
            weight_across += fabs(
                from_bits(bits_of(rows.weights[edge]) & (is_earlier | is_later) - 1ULL)
            )
        damping = damping_of(weight_across, diagonal) if self.diagonal is None else 0
        across = rows.starts[vertex + 1] - rows.starts[vertex] - earlier - later
        self.sliced.ground[row] = damping
        lengths[EARLIER] = max(lengths[EARLIER], earlier)
        lengths[LATER] = max(lengths[LATER], later)
        lengths[ACROSS] = max(lengths[ACROSS], across + (damping > 0))

    cdef void fill(self, Py_ssize_t number, int _member) noexcept nogil:
        cdef Chunk chunk = self.chunk_at(number)
        chunk.words = &self.sliced.words[0]
        if self.sliced.tails.shape[0]:
            chunk.tails = &self.sliced.tails[0]
        cdef const double* given = &self.graph.ground[0]
        cdef double* ground = &self.sliced.ground[0]
        cdef double* diagonal = &self.sliced.inverse_diagonal[0]
        cdef const offset_t* starts
        cdef Py_ssize_t index, row, first, last, size = self.graph.size
        cdef double least = 0, all_ground = 0
        for index in range(chunk.first // LANES, chunk.last // LANES):
            starts, first = &self.sliced.starts[KINDS * index], LANES * index
            last = min(first + LANES, size)
            if self.sliced.runs[index]:
                pad_slice(chunk, starts, self.sliced.rows + ZERO_OFFSET)
            for row in range(first + LANES, min(first + 2 * LANES, size - LANES)):
                prefetch_row(chunk.rows, chunk.order[row], chunk.order[row + LANES])
                prefetch(&given[chunk.order[row]])
            if has_kind(starts, ACROSS):
                for row in range(first, last):
                    diagonal[row] = fill_row(chunk, row, starts, ground[row], KINDS)
            elif has_kind(starts, EARLIER) and has_kind(starts, LATER):
                for row in range(first, last):
                    diagonal[row] = fill_row(chunk, row, starts, 0, 2)
            else:
                for row in range(first, last):
                    diagonal[row] = fill_row(chunk, row, starts, 0, 1)
            for row in range(first, last):
                ground[row] = given[chunk.order[row]]
                diagonal[row] += ground[row]
                if self.diagonal is not None:
                    diagonal[row] = self.diagonal[chunk.order[row]]
                least = min(least, diagonal[row])
                all_ground += fabs(ground[row])
                diagonal[row] = inverse_pivot(diagonal[row])
            for row in range(last, first + LANES):
                ground[row] = diagonal[row] = 0
            self.sliced.runs[index] = is_in_runs(starts, chunk.words)
        set_flags(&self.found, NEGATIVE_DIAGONAL * (least < 0))
        set_flags(&self.found, HAS_GROUND * (all_ground != 0))


cdef bint is_in_runs(const offset_t* starts, const uint32_t* words) noexcept nogil:
    """Whether the rows' neighbours always lie side by side, as on a lattice."""
    cdef uint32_t expected[LANES]
    cdef offset_t place
    cdef int kind, lane
    for kind in range(KINDS):
        for place from starts[kind] <= place < starts[KINDS + kind] by LINE:
            for lane in range(LANES):
                expected[lane] = words[place] + lane
            if memcmp(expected, &words[place], sizeof(expected)):
                return False
    return True


cdef inline void pad_slice(
    Chunk chunk, const offset_t* starts, uint32_t zero
) noexcept nogil:
    cdef offset_t place
    cdef int kind, lane
    for kind in range(KINDS):
        for place from starts[kind] <= place < starts[KINDS + kind] by LINE:
            for lane in range(LINE):
                chunk.words[place + lane] = zero if lane < LANES else 0
            for lane in range(LANES if chunk.tails else 0):
                chunk.tails[(place >> 1) + lane] = 0


@cython.final
cdef class SlicedGraph:
    """A graph in sweep order, with its three kinds of edge stored apart.

    The edges of kind k of slice s begin at words[starts[KINDS * s + k]], with the eight
    rows interleaved and padded to equal length. Damping is stored as a loop of kind
    ACROSS, which raises the diagonal and leaves the matrix as it is.

    Sweeps read only the head of a weight, its leading 32 bits. If all fit, they are
    stored as float32 values. Diagonals are sums of heads, so the sweeps see a true
    Laplacian within 1e-6 of the graph. With `exact`, the tails are kept too.
    """

    def __init__(
        self,
        Graph graph,
        const vertex_t[::1] order,
        const vertex_t[::1] position,
        const uint16_t[::1] keys,
        bint exact,
        int workers,
        const double[::1] diagonal=None,
    ):
        """The `keys` of `sweep_order` save counting edges. They may be None.

        If a `diagonal` is given, sweeps divide by that, and are not damped.
        """
        cdef Py_ssize_t kind, index
        cdef Slicing job = Slicing()
        job.sliced, job.graph, job.order, job.position = self, graph, order, position
        job.keys, job.diagonal = keys, diagonal
        cdef offset_t end = 0
        self.allocate_rows(graph, position.shape[0])
        self.chunks, self.bounds = graph.chunks, np.array(graph.bounds)
        self.bounds[self.chunks] = self.rows
        with nogil:
            share(<Work>Slicing.measure, <void*>job, self.chunks, workers)
            for kind in range(KINDS):
                self.starts[kind] = end
                for index in range(1, self.rows // LANES + 1):
                    end += LINE * self.starts[KINDS * index + kind]
                    self.starts[KINDS * index + kind] = end
        self.stored = end // 2
        self.allocate_edges(graph, exact, workers)
        with nogil:
            share(<Work>Slicing.fill, <void*>job, self.chunks, workers)
        if job.found & NEGATIVE_DIAGONAL:
            raise Indefinite("a set of vertices has negative energy")
        if not job.found & HAS_GROUND:
            self.ground = np.empty(0)

    cdef allocate_rows(self, Graph graph, Py_ssize_t positions):
        cdef Py_ssize_t slices = (graph.size + LANES - 1) // LANES
        self.rows, self.entries = LANES * slices, graph.entries
        self.length = length_of(graph.size) + positions - graph.size
        self.starts = arena.empty(KINDS * (slices + 1), np.int64)
        self.ground, self.runs = arena.empty(self.rows), arena.empty(slices, np.uint8)
        self.inverse_diagonal = arena.empty(self.rows)

    cdef allocate_edges(self, Graph graph, bint exact, int workers):
        """For `stored` edges, in the form that the graph's weights need."""
        cdef Scan job = Scan()
        cdef Py_ssize_t pairs = self.stored // 2 if self.uniform_weight else self.stored
        job.graph = graph
        if graph.entries and not self.uniform_weight:
            with nogil:
                share(<Work>Scan.run, <void*>job, graph.chunks, workers)
        self.fits_float32 = not job.found & OUT_OF_RANGE
        self.words = arena.aligned(pairs + LANES).view(np.uint32)
        has_tails = exact and job.found & HAS_TAILS
        self.tails = arena.empty(self.stored if has_tails else 0, np.uint32)

    cdef int team(self, int workers) noexcept nogil:
        return min(workers, self.chunks)

    def chunk_bounds(self):
        return np.array(self.bounds)
