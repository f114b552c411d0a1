"""A spanning forest of nearly greatest weight, in O(m)."""

cimport cython

from .graph cimport LOOKAHEAD, Graph, prefetch_rows
from .types cimport bits_of, offset_t, prefetch, vertex_t

import numpy as np

from . import arena

cdef enum:
    CLASSES = 2049  # 0 for no edge, then one for each binary exponent
    TAKEN = CLASSES


cdef struct Queues:  # one first-in, first-out list for each class of weight
    offset_t first[CLASSES]
    offset_t last[CLASSES]
    offset_t used
    int top


cdef inline int class_of(double weight) noexcept nogil:
    return 1 + (bits_of(weight) >> 52) if weight > 0 else 0


cdef inline void push(
    Queues* queues, offset_t[:, ::1] cells, int rank, vertex_t vertex
) noexcept nogil:
    cells[queues.used, 0], cells[queues.used, 1] = vertex, -1
    if queues.first[rank] < 0:
        queues.first[rank] = queues.used
    else:
        cells[queues.last[rank], 1] = queues.used
    queues.last[rank] = queues.used
    queues.used += 1
    queues.top = max(queues.top, rank)


cdef inline vertex_t pop(
    Queues* queues, offset_t[:, ::1] cells, Graph graph
) noexcept nogil:
    cdef offset_t cell
    while queues.first[queues.top] < 0:
        queues.top -= 1
    cell = queues.first[queues.top]
    queues.first[queues.top] = cells[cell, 1]
    # Among equal weights the next cells come next, so fetch their rows early.
    if cell + 2 * LOOKAHEAD < queues.used:
        prefetch_rows(
            graph, cells[cell + LOOKAHEAD, 0], cells[cell + 2 * LOOKAHEAD, 0], True
        )
    return cells[cell, 0]


@cython.final
cdef class MaxSpanningForest:
    """Prim's algorithm from the ground, with weights within a factor of 2 as equals.

    Equals are taken breadth first, which keeps the trees shallow. `order` lists parents
    before children. A root has parent -1, and its `link` is its ground conductance, or
    0 if its tree has no ground.
    """

    def __init__(self, Graph graph):
        self.order = arena.empty(graph.size, np.int32)
        self.parent = arena.full(graph.size, -1, np.int32)
        self.link = arena.zeros(graph.size)
        cdef short[::1] ranks = arena.zeros(graph.size, np.short)
        cdef Py_ssize_t most_pushes = graph.entries + graph.size
        cdef offset_t[:, ::1] cells = arena.empty(2 * most_pushes, "i8").reshape(-1, 2)
        cdef Queues queues
        cdef Py_ssize_t count, waiting = 0, seed = 0
        cdef vertex_t vertex, neighbour
        cdef offset_t edge
        cdef int rank
        with nogil:
            queues.used = queues.top = 0
            for rank in range(CLASSES):
                queues.first[rank] = -1
            for vertex in range(graph.size):
                if graph.ground[vertex] > 0:
                    self.link[vertex] = graph.ground[vertex]
                    ranks[vertex] = class_of(graph.ground[vertex])
                    push(&queues, cells, ranks[vertex], vertex)
                    waiting += 1
            for count in range(graph.size):
                if waiting:
                    waiting -= 1
                    vertex = pop(&queues, cells, graph)
                    while ranks[vertex] == TAKEN:
                        vertex = pop(&queues, cells, graph)
                else:
                    while ranks[seed] == TAKEN:
                        seed += 1
                    vertex = seed
                    self.singular_roots += 1
                self.order[count], ranks[vertex] = vertex, TAKEN
                for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                    neighbour = graph.neighbours[edge]
                    rank = class_of(graph.weights[edge])
                    if rank > ranks[neighbour]:
                        waiting += ranks[neighbour] == 0
                        ranks[neighbour] = rank
                        self.parent[neighbour] = vertex
                        self.link[neighbour] = graph.weights[edge]
                        push(&queues, cells, rank, neighbour)
                        prefetch(&graph.neighbours[graph.starts[neighbour]])
                        prefetch(&graph.weights[graph.starts[neighbour]])

    def arrays(self):
        """(parent, link)."""
        return np.asarray(self.parent), np.asarray(self.link)

    def route(self, values):
        """The flow up each vertex's link that carries `values` to the roots."""
        result = np.array(values, np.float64)
        cdef double[::1] flows = result
        cdef Py_ssize_t index, vertex
        with nogil:
            for index in range(self.order.shape[0] - 1, -1, -1):
                vertex = self.order[index]
                if self.parent[vertex] >= 0:
                    flows[self.parent[vertex]] += flows[vertex]
        return result

    def products(self, const double[::1] factors):
        """For each vertex, the product of `factors` on the way down from its root."""
        result = np.ones(self.order.shape[0])
        cdef double[::1] products = result
        cdef Py_ssize_t index, vertex
        with nogil:
            for index in range(self.order.shape[0]):
                vertex = self.order[index]
                if self.parent[vertex] >= 0:
                    products[vertex] = products[self.parent[vertex]] * factors[vertex]
        return result

    def drops(self, const double[::1] flows):
        """The potential of each vertex over its root or the ground, under `flows`."""
        result = np.zeros(self.order.shape[0])
        cdef double[::1] potentials = result
        cdef Py_ssize_t index, vertex
        with nogil:
            for index in range(self.order.shape[0]):
                vertex = self.order[index]
                if self.link[vertex] > 0:
                    potentials[vertex] = flows[vertex] / self.link[vertex]
                if self.parent[vertex] >= 0:
                    potentials[vertex] += potentials[self.parent[vertex]]
        return result
