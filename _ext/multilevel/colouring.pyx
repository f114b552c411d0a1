"""The order in which a sweep relaxes the vertices.

Within each window of consecutive vertices, rows are grouped by colour and then by
length. Rows that follow each other are then independent and equally long, so they
can be worked side by side, with little padding and few mispredicted branches.
"""

cimport cython
from libc.stdint cimport uint8_t, uint16_t, uint32_t
from libc.string cimport memset

from ..core.graph cimport Graph, degree_of
from ..core.thread_pool cimport Work, share
from ..core.types cimport offset_t, vertex_t

import numpy as np

from ..core import arena

cdef enum:
    # The vectors of a window stay in the first two caches across its colours.
    WINDOW = 4096
    # A key is 4 bits of colour, 2 of crossing edges, 5 of degree, 5 of earlier edges.
    LAST_COLOUR = 15
    UNCOLOURED = 16
    MAX_CROSSING = 3
    # Longer rows barely depend on any one neighbour, and go uncoloured by length.
    SHORT_ROW = 31


cdef inline uint16_t long_row_key(offset_t degree) noexcept nogil:
    """The degree as a 12-bit floating-point number, after the last colour."""
    cdef int exponent = 0
    while degree >= 128:
        degree >>= 1
        exponent += 1
    return LAST_COLOUR << 12 | exponent << 7 | degree


cdef void colour_window(
    Graph graph, vertex_t first, vertex_t last, uint8_t* colours
) noexcept nogil:
    """Greedily. Entry WINDOW of `colours` stands for all vertices outside."""
    cdef const vertex_t[::1] neighbours = graph.neighbours
    cdef vertex_t vertex
    cdef uint32_t taken, colour, window = WINDOW
    cdef offset_t edge
    memset(colours, UNCOLOURED, WINDOW + 1)
    for vertex in range(first, last):
        if degree_of(graph, vertex) > SHORT_ROW:
            continue
        taken = colour = 0
        for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
            taken |= 1 << colours[min(<uint32_t>(neighbours[edge] - first), window)]
        while taken >> colour & 1 and colour < LAST_COLOUR - 1:
            colour += 1
        colours[vertex - first] = colour


cdef void key_rows(
    Graph graph, Py_ssize_t chunk, vertex_t first, vertex_t last, uint16_t* keys
) noexcept nogil:
    cdef const vertex_t[::1] neighbours = graph.neighbours
    cdef uint8_t colours[WINDOW + 1]
    cdef vertex_t chunk_first = graph.bounds[chunk]
    cdef vertex_t chunk_last = graph.bounds[chunk + 1], vertex, neighbour
    cdef int colour, earlier, crossing
    cdef offset_t edge, degree
    colour_window(graph, first, last, colours)
    for vertex in range(first, last):
        degree = degree_of(graph, vertex)
        if degree > SHORT_ROW:
            keys[vertex - first] = long_row_key(degree)
            continue
        colour, earlier, crossing = colours[vertex - first], 0, 0
        for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
            neighbour = neighbours[edge]
            if <uint32_t>(neighbour - first) < <uint32_t>(last - first):
                earlier += colours[neighbour - first] < colour
            else:
                earlier += (chunk_first <= neighbour) & (neighbour < first)
                crossing += (neighbour < chunk_first) | (neighbour >= chunk_last)
        keys[vertex - first] = (
            colour << 12 | min(crossing, MAX_CROSSING) << 10 | degree << 5 | earlier
        )


cdef void sort_by_byte(
    const uint16_t* keys, int shift, const uint16_t* rows, uint16_t* result, int count
) noexcept nogil:
    cdef int offsets[257]
    cdef int k, digit
    memset(offsets, 0, sizeof(offsets))
    for k in range(count):
        offsets[(keys[k] >> shift & 255) + 1] += 1
    for digit in range(256):
        offsets[digit + 1] += offsets[digit]
    for k in range(count):
        digit = keys[rows[k]] >> shift & 255
        result[offsets[digit]] = rows[k]
        offsets[digit] += 1


cdef void order_chunk(
    Graph graph, Py_ssize_t chunk, vertex_t[::1] order, vertex_t[::1] position
) noexcept nogil:
    cdef uint16_t keys[WINDOW]
    cdef uint16_t rows[WINDOW]
    cdef uint16_t half_sorted[WINDOW]
    cdef vertex_t first = graph.bounds[chunk]
    cdef int count, k
    while first < graph.bounds[chunk + 1]:
        count = min(WINDOW, graph.bounds[chunk + 1] - first)
        key_rows(graph, chunk, first, first + count, keys)
        for k in range(count):
            rows[k] = k
        sort_by_byte(keys, 0, rows, half_sorted, count)
        sort_by_byte(keys, 8, half_sorted, rows, count)
        for k in range(count):
            order[first + k] = first + rows[k]
            position[first + rows[k]] = first + k
        first += count


@cython.final
cdef class Colouring:
    cdef Graph graph
    cdef vertex_t[::1] order, position

    cdef void run(self, Py_ssize_t chunk, int _member) noexcept nogil:
        order_chunk(self.graph, chunk, self.order, self.position)


def sweep_order(Graph graph, int workers):
    """(order, position), inverse permutations that keep each vertex in its chunk."""
    result = arena.empty(graph.size, np.int32), arena.empty(graph.size, np.int32)
    cdef Colouring job = Colouring()
    job.graph, job.order, job.position = graph, result[0], result[1]
    with nogil:
        share(<Work>Colouring.run, <void*>job, graph.chunks, workers)
    return result
