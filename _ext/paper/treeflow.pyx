"""The paper's TreeFlow structure, and cut toggling on it."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals

from ..core.graph cimport Graph
from .tree cimport Tree, in_subtree
from ..core.types cimport offset_t, vertex_t

import numpy as np

cdef enum:
    TOGGLES_BETWEEN_SIGNALS = 1024
    TILE = 32  # rows and columns that are mirrored together, to stay in the cache


cdef void finish_row(
    Tree tree, vertex_t cut, double[::1] row, vertex_t[::1] ancestors
) noexcept nogil:
    """Turn the weights from a cut to each vertex into H(cut, other), other <= cut."""
    cdef vertex_t other = cut, parent, low = 0, high = tree.size, vertex
    cdef Py_ssize_t depth = 0
    cdef double leaving = 0
    # For a cut that contains this one, H is the weight to all that lies outside it.
    while other >= 0:
        ancestors[depth] = other
        depth += 1
        other = tree.parent[other]
    while depth:
        depth -= 1
        other = ancestors[depth]
        for vertex in range(low, other):
            leaving += row[vertex]
        for vertex in range(tree.end[other], high):
            leaving += row[vertex]
        # For the cuts passed over, which are disjoint from it, H is minus the weight
        # between the two.
        for vertex in range(other - 1, low - 1, -1):
            parent = tree.parent[vertex]
            if parent >= low:
                row[parent] += row[vertex]
            row[vertex] = -row[vertex]
        low, high = other + 1, tree.end[other]
        row[other], leaving = leaving, leaving + row[other]


def interaction_table(Graph graph, Tree tree):
    """H[u, v]: how much more flows out of C(u) when C(v) rises by 1. Takes O(n²).

    Every entry is a sum of weights of one sign, so none suffers cancellation.
    """
    result = np.zeros((tree.size, tree.size))
    cdef double[:, ::1] table = result
    cdef vertex_t[::1] ancestors = np.empty(tree.size, np.int32)
    cdef vertex_t cut, other, parent, tile
    cdef offset_t edge
    with nogil:
        for cut in range(tree.size - 1, -1, -1):
            for edge in range(graph.starts[cut], graph.starts[cut + 1]):
                table[cut, graph.neighbours[edge]] += graph.weights[edge]
            parent = tree.parent[cut]
            if parent >= 0:
                for other in range(tree.size):
                    table[parent, other] += table[cut, other]
            finish_row(tree, cut, table[cut], ancestors)
        for tile in range((tree.size + TILE - 1) // TILE):
            for cut in range(TILE * tile, tree.size):
                for other in range(TILE * tile, min(TILE * tile + TILE, cut)):
                    table[other, cut] = table[cut, other]
    return result


@cython.final
cdef class CutFlows:
    """Potentials, all zero at first, and the residual of every fundamental cut.

    With a table, `addvalue` takes O(n) and `findflow` O(1). Without, they take the
    cut's size and its number of edges.
    """

    cdef Graph graph
    cdef Tree tree
    cdef const double[:, ::1] table
    cdef bint has_table
    cdef double[::1] residuals  # b(C) - f(C) with a table; b(C) without
    cdef double[::1] raised  # each cut's total with a table; potentials without

    def __init__(self, Graph graph, Tree tree, table, const double[::1] supply):
        self.graph, self.tree, self.has_table = graph, tree, table is not None
        if self.has_table:
            self.table = table
        self.residuals = tree.cut_totals(supply)
        self.raised = np.zeros(tree.size)

    cdef void add(self, vertex_t cut, double amount) noexcept nogil:
        cdef Py_ssize_t vertex
        if self.has_table:
            self.raised[cut] += amount
            for vertex in range(self.tree.size):
                self.residuals[vertex] -= amount * self.table[cut, vertex]
        else:
            for vertex in range(cut, self.tree.end[cut]):
                self.raised[vertex] += amount

    cdef double find(self, vertex_t cut) noexcept nogil:
        cdef double residual = self.residuals[cut]
        cdef vertex_t vertex, neighbour
        cdef offset_t edge
        if self.has_table:
            return residual
        for vertex in range(cut, self.tree.end[cut]):
            for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
                neighbour = self.graph.neighbours[edge]
                if not in_subtree(self.tree, cut, neighbour):
                    residual -= self.graph.weights[edge] * (
                        self.raised[vertex] - self.raised[neighbour]
                    )
        return residual

    def addvalue(self, vertex_t cut, double amount):
        self.add(cut, amount)

    def findflow(self, vertex_t cut):
        return self.find(cut)

    def toggle(self, const vertex_t[::1] cuts, const double[::1] conductances):
        """For each cut in turn, add Δ = (b(C) - f(C)) R(C). R(C) = 1 / conductance."""
        cdef Py_ssize_t step
        with nogil:
            for step in range(cuts.shape[0]):
                self.add(cuts[step], self.find(cuts[step]) / conductances[step])
                if (step + 1) % TOGGLES_BETWEEN_SIGNALS == 0:
                    with gil:
                        PyErr_CheckSignals()

    def potentials(self):
        result = np.array(self.raised)
        if self.has_table:
            self.tree.sum_paths(result)
        return result
