"""How fast a ball grows, which hints at the separators and so at the fill."""

from ..core.graph cimport Graph, degree_of
from ..core.types cimport offset_t, vertex_t

import numpy as np

from ..core import arena


def ring_sizes(Graph graph, Py_ssize_t seed, Py_ssize_t count, Py_ssize_t hub_degree):
    """Of a breadth-first search that stops at `count` vertices, and passes no hub."""
    cdef vertex_t[::1] queue = arena.empty(count + 1, np.int32)
    cdef unsigned char[::1] seen = arena.zeros(graph.size, np.uint8)
    cdef Py_ssize_t head = 0, tail = 1, end, vertex, neighbour
    cdef offset_t edge
    queue[0], seen[seed], rings = seed, True, [1]
    while head < tail < count:
        end = tail
        while head < end and tail < count:
            vertex = queue[head]
            head += 1
            if degree_of(graph, vertex) > hub_degree:
                continue
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                neighbour = queue[tail] = graph.neighbours[edge]
                tail += (not seen[neighbour]) & (tail < count)
                seen[neighbour] = True
        rings.append(tail - end)
    return rings
