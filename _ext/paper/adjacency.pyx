"""From a list of edges to adjacency lists."""

from ..core.types cimport offset_t, vertex_t

import numpy as np


def adjacency(Py_ssize_t size, const vertex_t[::1] tails, const vertex_t[::1] heads):
    """(starts, neighbours, edge numbers), with each edge listed at both its ends."""
    cdef Py_ssize_t count = tails.shape[0], edge, vertex
    arrays = (
        np.zeros(size + 2, np.int64),
        np.empty(2 * count, np.int32),
        np.empty(2 * count, np.int64),
    )
    cdef offset_t[::1] starts = arrays[0], numbers = arrays[2]
    cdef vertex_t[::1] neighbours = arrays[1]
    cdef offset_t place
    with nogil:
        for edge in range(count):
            starts[tails[edge] + 2] += 1
            starts[heads[edge] + 2] += 1
        for vertex in range(size):
            starts[vertex + 2] += starts[vertex + 1]
        for edge in range(count):
            place = starts[tails[edge] + 1]
            starts[tails[edge] + 1] += 1
            neighbours[place], numbers[place] = heads[edge], edge
            place = starts[heads[edge] + 1]
            starts[heads[edge] + 1] += 1
            neighbours[place], numbers[place] = tails[edge], edge
    return arrays[0][:size + 1], arrays[1], arrays[2]
