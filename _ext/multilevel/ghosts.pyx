"""One rank's rows as a graph. Vertices of other ranks, the ghosts, follow its own."""

from libc.stdint cimport int32_t, int64_t, uint64_t

from ..core.graph cimport Graph
from ..core.types cimport offset_t, vertex_t

import numpy as np

from ..core import arena

ctypedef fused index_t:
    int32_t
    int64_t

# Arbitrary odd multipliers for hashing.
cdef uint64_t MIX = 0x9E3779B97F4A7C15ULL, REMIX = 0xD6E8FEB86659FD93ULL


def renumber(const index_t[::1] numbers, int64_t first, int64_t size):
    """(local numbers, the ghosts in order of appearance). A negative number gives -1.

    The global numbers from `first` to `first + size` are this rank's.
    """
    result = arena.empty(numbers.shape[0], np.int32)
    cdef vertex_t[::1] local = result
    cdef Py_ssize_t index, outside = 0, count = 0
    cdef int64_t number, highest = 0
    with nogil:
        for index in range(numbers.shape[0]):
            local[index] = <vertex_t>(numbers[index] - first)
            outside += <uint64_t>(numbers[index] - first) >= <uint64_t>size
            highest = max(highest, numbers[index])
    cdef int64_t most = min(outside, highest + 1)
    cdef int bits = int(2 * most + 1).bit_length()
    cdef vertex_t[::1] table = arena.full(1 << <int64_t>bits, -1, np.int32)
    cdef int64_t[::1] ghosts = arena.empty(most, np.int64)
    cdef uint64_t place, mask = table.shape[0] - 1
    with nogil:
        for index in range(numbers.shape[0] if outside else 0):
            number = numbers[index]
            if <uint64_t>(number - first) < <uint64_t>size:
                continue
            if number < 0:
                local[index] = -1
                continue
            place = <uint64_t>number * MIX >> (64 - bits)
            while table[place] >= 0 and ghosts[table[place]] != number:
                place = (place + 1) & mask
            if table[place] < 0:
                table[place], ghosts[count] = count, number
                count += 1
            local[index] = size + table[place]
    return result, np.array(ghosts.base[:count])


def crossing_edges(Graph graph, Py_ssize_t size):
    """(the edges that lead to ghosts, their rows)."""
    cdef Py_ssize_t vertex, count = 0
    cdef offset_t edge
    with nogil:
        for edge in range(graph.entries):
            count += graph.neighbours[edge] >= size
    result = arena.empty(count + 1, np.int64), arena.empty(count + 1, np.int32)
    cdef offset_t[::1] edges = result[0]
    cdef vertex_t[::1] rows = result[1]
    cdef Py_ssize_t found = 0
    with nogil:
        for vertex in range(size if count else 0):
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                edges[found], rows[found] = edge, vertex
                found += graph.neighbours[edge] >= size
    return result[0][:count], result[1][:count]


def pattern_checksums(Graph graph, const int64_t[::1] numbers):
    """Two sums over the edges, modulo 2**64, from each vertex's global number.

    In the first, mirror images cancel. The second tells patterns apart.
    """
    cdef Py_ssize_t vertex
    cdef offset_t edge
    cdef uint64_t row, column, bits, balance = 0, digest = 0
    with nogil:
        for vertex in range(graph.size):
            row = numbers[vertex]
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                column = numbers[graph.neighbours[edge]]
                bits = (row + column) * MIX + row * column
                bits = (bits ^ bits >> 32) * REMIX
                bits ^= bits >> 29
                balance += bits * (column - row)
                digest += bits * (2 * <uint64_t>edge + 1)
    return balance, digest
