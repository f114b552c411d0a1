"""The layout that sweeps and products read: a graph in slices of four rows."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint32_t, uint64_t

from ..core.graph cimport Graph, prefetch_along
from ..core.thread_pool cimport Work, set_flags, share
from ..core.types cimport bits_of, inverse_pivot, offset_t, vertex_t

import numpy as np

from ..core import arena
from ..core.graph import Indefinite

cdef enum:
    # After the rows comes a place that is always zero, for padding to point at. It
    # has a cache line to itself, since every thread reads it.
    ZERO_OFFSET = 8
    MARGIN = 16

cdef enum:  # what measuring can find
    NEGATIVE_DIAGONAL = 1
    HAS_GROUND = 2
    HAS_TAILS = 4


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


cdef int measure_chunk(
    SlicedGraph sliced,
    Graph graph,
    const vertex_t[::1] order,
    const vertex_t[::1] position,
    const double[::1] diagonals,
    Py_ssize_t chunk,
) noexcept nogil:
    """Find the slices' lengths and the diagonals. Damping waits in `ground`."""
    cdef const vertex_t[::1] neighbours = graph.neighbours
    cdef const double[::1] weights = graph.weights
    cdef vertex_t first = sliced.bounds[chunk], last = sliced.bounds[chunk + 1]
    cdef vertex_t start, column
    cdef Py_ssize_t index, row, vertex
    cdef offset_t edge, earlier, across, later, most_earlier, most_later, most_across
    cdef double diagonal, weight_across, damping
    cdef uint32_t tails = 0
    cdef int found = 0
    for index in range(first // LANES, last // LANES):
        start = LANES * index
        most_earlier = most_later = most_across = 0
        for row in range(start, start + LANES):
            sliced.ground[row] = sliced.inverse_diagonal[row] = 0
            if row >= graph.size:
                continue
            vertex = order[row]
            prefetch_along(graph, &order[0], row)
            diagonal, weight_across = graph.ground[vertex], 0
            found |= HAS_GROUND * (diagonal != 0)
            earlier = later = across = 0
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                column = position[neighbours[edge]]
                earlier += within(column, first, start - first)
                later += within(column, start + LANES, last - start - LANES)
                if within(column, start, LANES) >= within(column, first, last - first):
                    across += 1
                    weight_across += fabs(weights[edge])
                diagonal += head_of(weights[edge])
                tails |= <uint32_t>bits_of(weights[edge])
            damping = damping_of(weight_across, diagonal)
            if diagonals is not None:
                diagonal, damping = diagonals[vertex], 0
            found |= NEGATIVE_DIAGONAL * (diagonal < 0)
            if diagonal > 0:
                sliced.ground[row] = damping
                sliced.inverse_diagonal[row] = inverse_pivot(diagonal + damping)
            most_earlier = max(most_earlier, earlier)
            most_later = max(most_later, later)
            most_across = max(most_across, across + (damping > 0))
        sliced.starts[KINDS * (index + 1) + EARLIER] = LANES * most_earlier
        sliced.starts[KINDS * (index + 1) + LATER] = LANES * most_later
        sliced.starts[KINDS * (index + 1) + ACROSS] = LANES * most_across
    return found | HAS_TAILS * (tails != 0)


cdef void fill_chunk(
    SlicedGraph sliced,
    Graph graph,
    const vertex_t[::1] order,
    const vertex_t[::1] position,
    Py_ssize_t chunk,
) noexcept nogil:
    cdef const vertex_t[::1] neighbours = graph.neighbours
    cdef const double[::1] weights = graph.weights
    cdef vertex_t[::1] columns = sliced.columns
    cdef uint32_t[::1] heads = sliced.heads, tails = sliced.tails
    cdef vertex_t first = sliced.bounds[chunk], last = sliced.bounds[chunk + 1]
    cdef vertex_t zero = sliced.rows + ZERO_OFFSET, start, column
    cdef Py_ssize_t index, row, vertex
    cdef offset_t edge, place, earlier, later, across, is_earlier, is_later, is_across
    cdef uint64_t bits
    cdef int kind
    for kind in range(KINDS):
        for place in range(
            sliced.starts[KINDS * (first // LANES) + kind],
            sliced.starts[KINDS * (last // LANES) + kind],
        ):
            columns[place], heads[place] = zero, 0
    for row in range(first, min(last, graph.size)):
        index, vertex = row // LANES, order[row]
        start = LANES * index
        prefetch_along(graph, &order[0], row)
        earlier = sliced.starts[KINDS * index + EARLIER] + row - start
        later = sliced.starts[KINDS * index + LATER] + row - start
        across = sliced.starts[KINDS * index + ACROSS] + row - start
        if sliced.ground[row] > 0:
            columns[across], heads[across] = row, bits_of(sliced.ground[row]) >> 32
            across += LANES
        sliced.ground[row] = graph.ground[vertex]
        for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
            column, bits = position[neighbours[edge]], snapped_bits(weights[edge])
            # Masks, since a branch on the kind of edge could not be predicted.
            is_earlier = -<offset_t>within(column, first, start - first)
            is_later = -<offset_t>within(column, start + LANES, last - start - LANES)
            is_across = ~(is_earlier | is_later)
            place = (earlier & is_earlier) | (later & is_later) | (across & is_across)
            earlier += LANES & is_earlier
            later += LANES & is_later
            across += LANES & is_across
            columns[place], heads[place] = column, bits >> 32
            if tails.shape[0]:
                tails[place] = <uint32_t>bits
    for index in range(first // LANES, last // LANES):
        sliced.runs[index] = is_in_runs(sliced, index)


cdef inline bint is_in_runs(SlicedGraph sliced, Py_ssize_t index) noexcept nogil:
    """Whether the four rows' neighbours always lie side by side, as on a lattice."""
    cdef const vertex_t* columns
    cdef offset_t place
    cdef Py_ssize_t kind
    for kind in range(KINDS):
        place = sliced.starts[KINDS * index + kind]
        while place < sliced.starts[KINDS * (index + 1) + kind]:
            columns, place = &sliced.columns[place], place + LANES
            if (
                (columns[1] != columns[0] + 1)
                | (columns[2] != columns[0] + 2)
                | (columns[3] != columns[0] + 3)
            ):
                return False
    return True


@cython.final
cdef class Slicing:
    cdef SlicedGraph sliced
    cdef Graph graph
    cdef const vertex_t[::1] order, position
    cdef const double[::1] diagonal
    cdef int64_t found

    cdef void measure(self, Py_ssize_t chunk, int _member) noexcept nogil:
        set_flags(
            &self.found,
            measure_chunk(
                self.sliced, self.graph, self.order, self.position, self.diagonal, chunk
            ),
        )

    cdef void fill(self, Py_ssize_t chunk, int _member) noexcept nogil:
        fill_chunk(self.sliced, self.graph, self.order, self.position, chunk)


@cython.final
cdef class SlicedGraph:
    """A graph in sweep order, with its three kinds of edge stored apart.

    The edges of kind k of slice s begin at starts[KINDS * s + k], with the four
    rows interleaved and padded to equal length. Damping is stored as a loop of kind
    ACROSS, which raises the diagonal and leaves the matrix as it is.

    Sweeps read only the head of a weight, its leading 32 bits: as small as a float32,
    but with the whole range of a float64. Diagonals are sums of heads, so the sweeps
    see a true Laplacian within 1e-6 of the graph. With `exact`, the tails are kept too.
    """

    def __init__(
        self,
        Graph graph,
        const vertex_t[::1] order,
        const vertex_t[::1] position,
        bint exact,
        int workers,
        const double[::1] diagonal=None,
    ):
        """If a `diagonal` is given, sweeps divide by that, and are not damped."""
        cdef Py_ssize_t slices = (graph.size + LANES - 1) // LANES, kind, index
        cdef Slicing job = Slicing()
        job.sliced, job.graph, job.order, job.position = self, graph, order, position
        job.diagonal = diagonal
        cdef offset_t end = 0
        self.rows = LANES * slices
        self.length = length_of(graph.size) + position.shape[0] - graph.size
        self.chunks, self.entries = graph.chunks, graph.entries
        self.bounds = np.array(graph.bounds)
        self.bounds[self.chunks] = self.rows
        self.starts = arena.empty(KINDS * (slices + 1), np.int64)
        self.ground, self.runs = arena.empty(self.rows), arena.empty(slices, np.uint8)
        self.inverse_diagonal = arena.empty(self.rows)
        with nogil:
            share(<Work>Slicing.measure, <void*>job, self.chunks, workers)
            for kind in range(KINDS):
                self.starts[kind] = end
                for index in range(1, slices + 1):
                    end += self.starts[KINDS * index + kind]
                    self.starts[KINDS * index + kind] = end
        cdef int64_t found = job.found
        if found & NEGATIVE_DIAGONAL:
            raise Indefinite("a set of vertices has negative energy")
        self.stored = end
        self.columns = arena.empty(end, np.int32)
        self.heads = arena.empty(end, np.uint32)
        self.tails = arena.zeros(end if exact and found & HAS_TAILS else 0, np.uint32)
        with nogil:
            share(<Work>Slicing.fill, <void*>job, self.chunks, workers)
        if not found & HAS_GROUND:
            self.ground = np.empty(0)

    cdef int team(self, int workers) noexcept nogil:
        return min(workers, self.chunks)

    def chunk_bounds(self):
        return np.array(self.bounds)
