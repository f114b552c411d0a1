"""The order in which a sweep relaxes the vertices.

Within each window of consecutive vertices, rows are grouped by colour and then by
length. Rows that follow each other are then independent and equally long, so they
can be worked side by side, with little padding and few mispredicted branches.
"""

cimport cython
from libc.stdint cimport uint8_t, uint16_t, uint32_t
from libc.string cimport memset

from ..core.graph cimport Graph, Rows, rows_of
from ..core.thread_pool cimport Work, share
from ..core.types cimport lowest_bit, offset_t, vertex_t
from .slices cimport LANES, LAST_COLOUR

import numpy as np

from ..core import arena

cdef enum:
    MAX_CROSSING = 3
    # Longer rows barely depend on any one neighbour, and go uncoloured by length.
    SHORT_ROW = 31

cdef enum:  # a vertex's mark, unless that is its colour
    UNCOLOURED = LAST_COLOUR
    PASSED = 16  # in an earlier window
    OUTSIDE = 17  # the chunk

# What a neighbour with each mark adds to a row of each colour: 1 if it is swept
# earlier, and 256 if it may be swept at the same time.
cdef uint16_t TALLIES[LAST_COLOUR][32]
for own in range(LAST_COLOUR):
    for mark in range(OUTSIDE + 1):
        TALLIES[own][mark] = 256 if mark in (own, OUTSIDE) else mark < own
    TALLIES[own][PASSED] = 1


cdef inline uint16_t long_row_key(offset_t degree) noexcept nogil:
    """The degree as a 12-bit floating-point number, after the last colour."""
    cdef int exponent = 0
    while degree >= 128:
        degree >>= 1
        exponent += 1
    return LAST_COLOUR << 12 | exponent << 7 | degree


cdef struct Chunk:
    Rows rows
    vertex_t first
    uint32_t size
    uint8_t* marks  # of its vertices, and then one for all the others


cdef inline uint8_t mark_at(Chunk chunk, offset_t edge) noexcept nogil:
    cdef uint32_t place = chunk.rows.neighbours[edge] - chunk.first
    return chunk.marks[min(place, chunk.size)]


cdef void colour_window(Chunk chunk, vertex_t first, vertex_t last) noexcept nogil:
    """Greedily."""
    cdef Py_ssize_t vertex
    cdef uint32_t taken
    cdef offset_t edge
    for vertex in range(first, last):
        if chunk.rows.starts[vertex + 1] - chunk.rows.starts[vertex] <= SHORT_ROW:
            taken = 0
            for edge in range(chunk.rows.starts[vertex], chunk.rows.starts[vertex + 1]):
                taken |= 1 << mark_at(chunk, edge)
            taken &= ~(1 << LAST_COLOUR - 1)  # which all that are left must share
            chunk.marks[vertex - chunk.first] = lowest_bit(~taken)


cdef inline uint16_t key_of(Chunk chunk, Py_ssize_t vertex) noexcept nogil:
    cdef const offset_t* starts = &chunk.rows.starts[vertex]
    cdef offset_t edge, degree = starts[1] - starts[0]
    cdef uint32_t colour = chunk.marks[vertex - chunk.first], tally = 0
    if degree > SHORT_ROW:
        return long_row_key(degree)
    for edge in range(starts[0], starts[1]):
        tally += TALLIES[colour][mark_at(chunk, edge)]
    return colour << 12 | min(tally >> 8, MAX_CROSSING) << 10 | degree << 5 | tally & 31


@cython.final
cdef class Colouring:
    cdef Graph graph
    cdef vertex_t[::1] order, position
    cdef uint16_t[::1] keys, scratch
    cdef uint8_t[::1] marks
    cdef const vertex_t[::1] seams
    cdef int window

    cdef void run(self, Py_ssize_t index, int _member) noexcept nogil:
        cdef vertex_t first = self.graph.bounds[index]
        cdef vertex_t last = self.graph.bounds[index + 1]
        cdef Chunk chunk = Chunk(
            rows_of(self.graph), first, last - first, &self.marks[first + index]
        )
        cdef int count, seam
        memset(chunk.marks, UNCOLOURED, chunk.size)
        chunk.marks[chunk.size] = OUTSIDE
        while first < last:
            count = min(self.window, last - first)
            for seam in range(0 if self.seams is None else self.seams.shape[0]):
                if self.seams[seam] & -LANES > first:
                    count = min(count, (self.seams[seam] & -LANES) - first)
            colour_window(chunk, first, first + count)
            self.sort_window(chunk, first, count)
            memset(&chunk.marks[first - chunk.first], PASSED, count)
            first += count

    cdef void sort_window(self, Chunk chunk, vertex_t first, int count) noexcept nogil:
        """By the low byte of the keys, and then by the high one."""
        cdef uint16_t* keys = &self.scratch[2 * <Py_ssize_t>first]
        cdef uint16_t* half_sorted = keys + count
        cdef int low[257]
        cdef int high[257]
        cdef int k, own, row
        memset(low, 0, sizeof(low))
        memset(high, 0, sizeof(high))
        for k in range(count):
            keys[k] = own = key_of(chunk, first + k)
            low[(own & 255) + 1] += 1
            high[(own >> 8) + 1] += 1
        for k in range(256):
            low[k + 1] += low[k]
            high[k + 1] += high[k]
        for k in range(count):
            half_sorted[low[keys[k] & 255]] = k
            low[keys[k] & 255] += 1
        for k in range(count):
            own = half_sorted[k]
            row = first + high[keys[own] >> 8]
            high[keys[own] >> 8] += 1
            self.order[row], self.position[first + own] = first + own, row
            self.keys[row] = keys[own]


def sweep_order(Graph graph, int workers, seams=None, uint16_t window=32768):
    """(order, position, each row's key). The first two are inverse permutations that
    keep each vertex in its chunk.

    The vectors of a `window` should stay in the second cache across its colours. None
    reaches over any of the `seams`, or the threads of the level above would write to
    the same cache lines.
    """
    result = tuple(arena.empty(graph.size, kind) for kind in ("i4", "i4", "u2"))
    cdef Colouring job = Colouring()
    job.graph, (job.order, job.position, job.keys) = graph, result
    job.scratch = arena.empty(2 * graph.size, np.uint16)
    job.seams, job.window = seams, window
    job.marks = arena.empty(graph.size + graph.chunks, np.uint8)
    with nogil:
        share(<Work>Colouring.run, <void*>job, graph.chunks, workers)
    return result
