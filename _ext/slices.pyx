"""The layout that sweeps and products read: a graph in slices of four rows."""

cimport cython
from cython.parallel cimport prange
from libc.math cimport fabs

from .graph cimport Graph
from .types cimport offset_t, vertex_t

import numpy as np

from .graph import Indefinite

# Neighbours across chunks are toggled at the same time, which overshoots. A vertex
# with more than this share of its diagonal across is damped, so sweeps still converge.
cdef double UNDAMPED_SHARE = 0.5


cdef inline int kind_of(
    vertex_t column, vertex_t chunk_start, vertex_t slice_start, vertex_t chunk_end
) noexcept nogil:
    cdef bint earlier = (chunk_start <= column) & (column < slice_start)
    cdef bint later = (slice_start + LANES <= column) & (column < chunk_end)
    return ACROSS - (ACROSS - EARLIER) * earlier - (ACROSS - LATER) * later


@cython.final
cdef class SlicedGraph:
    """A graph in sweep order, with its three kinds of edge stored apart.

    The edges of kind k of slice s lie in starts[k, s]:starts[k, s + 1], with the four
    rows interleaved and padded to equal length. Damping is stored as a loop of kind
    ACROSS, which raises the diagonal and leaves the matrix as it is.
    """

    def __init__(
        self,
        Graph graph,
        const vertex_t[::1] order,
        const vertex_t[::1] position,
        int workers,
    ):
        cdef Py_ssize_t slices = (graph.size + LANES - 1) // LANES, chunk, kind, index
        cdef int unusable = 0, team = graph.team(workers)
        cdef offset_t end = 0
        self.rows, self.length = LANES * slices, LANES * slices + MARGIN
        self.chunks, self.entries = graph.chunks, graph.entries
        self.bounds = np.array(graph.bounds)
        self.bounds[self.chunks] = self.rows
        self.starts = np.empty((KINDS, slices + 1), np.int64)
        self.ground = np.empty(self.rows)
        self.inverse_diagonal = np.empty(self.rows)
        with nogil:
            for chunk in prange(self.chunks, num_threads=team):
                unusable |= self.measure_chunk(graph, order, position, chunk)
            for kind in range(KINDS):
                self.starts[kind, 0] = end
                for index in range(1, slices + 1):
                    end += self.starts[kind, index]
                    self.starts[kind, index] = end
        if unusable:
            raise Indefinite("a diagonal entry is not positive")
        self.stored = end
        self.columns = np.empty(end, np.int32)
        self.weights = np.empty(end, f"f{sizeof(weight_t)}")
        for chunk in prange(self.chunks, nogil=True, num_threads=team):
            self.fill_chunk(graph, order, position, chunk)

    cdef int team(self, int workers) noexcept nogil:
        return min(workers, self.chunks)

    cdef bint measure_chunk(
        self,
        Graph graph,
        const vertex_t[::1] order,
        const vertex_t[::1] position,
        Py_ssize_t chunk,
    ) noexcept nogil:
        """Find slice lengths and diagonals, and leave the damping in `ground`."""
        cdef vertex_t first = self.bounds[chunk], last = self.bounds[chunk + 1]
        cdef Py_ssize_t index, row, vertex
        cdef offset_t edge, earlier, later, across, most_earlier, most_later, most_across
        cdef double diagonal, weight, weight_across, damping
        cdef int kind
        cdef bint unusable = False
        for index in range(first // LANES, last // LANES):
            most_earlier = most_later = most_across = 0
            for row in range(LANES * index, LANES * index + LANES):
                self.ground[row] = self.inverse_diagonal[row] = 0
                if row >= graph.size:
                    continue
                vertex = order[row]
                diagonal, weight_across = graph.ground[vertex], 0
                earlier = later = 0
                for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                    kind = kind_of(
                        position[graph.neighbours[edge]], first, LANES * index, last
                    )
                    weight = <weight_t>graph.weights[edge]
                    diagonal += weight
                    weight_across += fabs(weight) * (kind == ACROSS)
                    earlier += kind == EARLIER
                    later += kind == LATER
                across = graph.starts[vertex + 1] - graph.starts[vertex] - earlier - later
                unusable |= diagonal < 0
                damping = <weight_t>max(0, (weight_across - UNDAMPED_SHARE * diagonal) / 2)
                if diagonal > 0:
                    self.ground[row] = damping
                    self.inverse_diagonal[row] = 1 / (diagonal + damping)
                most_earlier = max(most_earlier, earlier)
                most_later = max(most_later, later)
                most_across = max(most_across, across + (damping > 0))
            self.starts[EARLIER, index + 1] = LANES * most_earlier
            self.starts[LATER, index + 1] = LANES * most_later
            self.starts[ACROSS, index + 1] = LANES * most_across
        return unusable

    cdef void fill_chunk(
        self,
        Graph graph,
        const vertex_t[::1] order,
        const vertex_t[::1] position,
        Py_ssize_t chunk,
    ) noexcept nogil:
        cdef vertex_t[::1] columns = self.columns
        cdef weight_t[::1] weights = self.weights
        cdef vertex_t first = self.bounds[chunk], last = self.bounds[chunk + 1], column
        cdef vertex_t zero = self.rows + ZERO_OFFSET
        cdef Py_ssize_t row, vertex, index
        cdef offset_t places[KINDS]
        cdef offset_t edge, place
        cdef int kind
        for row in range(first, last):
            index = row // LANES
            for kind in range(KINDS):
                places[kind] = self.starts[kind, index] + row % LANES
            if self.ground[row] > 0:
                columns[places[ACROSS]], weights[places[ACROSS]] = row, self.ground[row]
                places[ACROSS] += LANES
            if row < graph.size:
                vertex = order[row]
                self.ground[row] = graph.ground[vertex]
                for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                    column = position[graph.neighbours[edge]]
                    kind = kind_of(column, first, LANES * index, last)
                    place = places[kind]
                    places[kind] = place + LANES
                    columns[place], weights[place] = column, graph.weights[edge]
            for kind in range(KINDS):
                place = places[kind]
                while place < self.starts[kind, index + 1]:
                    columns[place], weights[place] = zero, 0
                    place += LANES
