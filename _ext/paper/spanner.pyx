"""Baswana and Sen's spanner, with edge length 1 / weight."""

cimport cython

from ..core.types cimport offset_t, vertex_t

import numpy as np

from .adjacency import adjacency

cdef enum:
    UNDECIDED = 0
    KEPT = 1
    COVERED = 2


@cython.final
cdef class Clustering:
    cdef const double[::1] weights
    cdef offset_t[::1] starts, stops, numbers
    cdef vertex_t[::1] neighbours
    cdef unsigned char[::1] fate
    cdef vertex_t[::1] cluster  # its centre, or -1 once the vertex has no edges left
    cdef offset_t[::1] heaviest  # from the vertex in hand to each cluster, or -1

    def __init__(self, Py_ssize_t size, tails, heads, weights):
        self.starts, self.neighbours, self.numbers = adjacency(size, tails, heads)
        self.stops = np.array(self.starts[1:])
        self.weights = weights
        self.fate = np.zeros(len(weights), np.uint8)
        self.cluster = np.arange(size, dtype=np.int32)
        self.heaviest = np.full(size, -1, np.int64)

    cdef void survey(self, vertex_t vertex) noexcept nogil:
        """Forget edges that are settled or inside the cluster, and fill `heaviest`."""
        cdef offset_t place, edge, best, stop = self.starts[vertex]
        cdef vertex_t neighbour, cluster
        for place in range(self.starts[vertex], self.stops[vertex]):
            edge, neighbour = self.numbers[place], self.neighbours[place]
            if self.fate[edge] != UNDECIDED:
                continue
            cluster = self.cluster[neighbour]
            if cluster == self.cluster[vertex]:
                self.fate[edge] = COVERED
                continue
            self.numbers[stop], self.neighbours[stop] = edge, neighbour
            stop += 1
            best = self.heaviest[cluster]
            if best < 0 or self.weights[edge] > self.weights[best]:
                self.heaviest[cluster] = edge
        self.stops[vertex] = stop

    cdef vertex_t resettle(
        self, vertex_t vertex, const offset_t[::1] lifetimes, offset_t phase
    ) noexcept nogil:
        """Join the nearest surviving cluster, and keep one edge to each nearer one."""
        cdef offset_t place, edge, best
        cdef vertex_t cluster, home = -1
        cdef double link = 0
        self.survey(vertex)
        for place in range(self.starts[vertex], self.stops[vertex]):
            cluster = self.cluster[self.neighbours[place]]
            if lifetimes[cluster] > phase and self.weights[self.numbers[place]] > link:
                home, link = cluster, self.weights[self.numbers[place]]
        for place in range(self.starts[vertex], self.stops[vertex]):
            edge, cluster = self.numbers[place], self.cluster[self.neighbours[place]]
            best = self.heaviest[cluster]
            if home < 0 or cluster == home or self.weights[best] > link:
                self.fate[edge] = KEPT if edge == best else COVERED
        for place in range(self.starts[vertex], self.stops[vertex]):
            self.heaviest[self.cluster[self.neighbours[place]]] = -1
        return home


def spanner(
    const vertex_t[::1] tails,
    const vertex_t[::1] heads,
    const double[::1] weights,
    const offset_t[::1] lifetimes,
):
    """Which edges to keep, so that each has a path of at most 2 k - 1 times its length.

    The cluster around vertex v dies in phase lifetimes[v], counted from 1, and k is
    the last phase. With geometric lifetimes, O(n log n) edges are kept on average.
    """
    cdef Py_ssize_t size = lifetimes.shape[0]
    cdef Clustering state = Clustering(size, tails, heads, weights)
    cdef vertex_t[::1] homes = np.arange(size, dtype=np.int32)
    cdef offset_t phase, phases = np.max(lifetimes, initial=0)
    cdef vertex_t vertex
    with nogil:
        for phase in range(1, phases + 1):
            for vertex in range(size):
                if homes[vertex] >= 0 and lifetimes[homes[vertex]] <= phase:
                    homes[vertex] = state.resettle(vertex, lifetimes, phase)
            for vertex in range(size):
                state.cluster[vertex] = homes[vertex]
    return np.asarray(state.fate) == KEPT
