"""The effective resistance across every edge, from the root of a factor downwards."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.string cimport memset

from ..core.graph cimport Graph
from ..core.types cimport offset_t, vertex_t
from .factor cimport Factor
from .kernels cimport Front, stride_for
from .structure cimport PANEL, Structure, Supernode

import numpy as np

from ..core import arena

cdef enum:
    # Fronts of this many rows are worth a look for Ctrl-C, and worth releasing the GIL.
    LARGE_FRONT = 64


@cython.final
cdef class Descent:
    """A front's table lives until its last child has copied its own part of it."""

    cdef Graph graph
    cdef Factor factor
    cdef Structure structure
    cdef double[::1] room, resistances
    cdef vertex_t[::1] row_of

    cdef void inherit(
        self, Supernode* node, Front front, const double* above
    ) noexcept nogil:
        """The border is among the parent's rows, and both lists are sorted."""
        cdef Supernode* parent = &self.structure.nodes[node.parent]
        cdef const vertex_t* border = &self.structure.borders[node.border]
        cdef const vertex_t* wider = &self.structure.borders[parent.border]
        cdef vertex_t* rows = &self.row_of[self.structure.size]
        cdef Py_ssize_t stride = stride_for(parent.columns + parent.rows + 1)
        cdef Py_ssize_t k, row, passed = 0
        cdef double* column
        for k in range(node.rows):
            rows[k] = border[k] - parent.first
            if rows[k] >= parent.columns:
                while wider[passed] != border[k]:
                    passed += 1
                rows[k] = parent.columns + passed
        rows[node.rows] = parent.columns + parent.rows
        for k in range(node.rows + 1):
            column = &front.table[front.stride * (node.columns + k) + node.columns]
            for row in range(node.rows + 1):
                column[row] = above[stride * rows[k] + rows[row]]

    cdef void visit(
        self, Supernode* node, double* table, const double* above
    ) noexcept nogil:
        cdef Py_ssize_t rows = node.columns + node.rows + 1, k, vertex, place
        cdef Front front = Front(table, stride_for(rows), rows, &self.room[0])
        cdef offset_t edge
        memset(table, 0, front.stride * (rows + PANEL) * sizeof(double))
        if above:
            self.inherit(node, front, above)
        self.factor.kernels.invert(
            front, node.columns, &self.factor.values[node.values],
            &self.factor.ground_shares[node.first],
            &self.factor.inverse_pivots[node.first],
        )
        for k in range(node.columns):
            self.row_of[node.first + k] = k
        for k in range(node.rows):
            self.row_of[self.structure.borders[node.border + k]] = node.columns + k
        for k in range(node.columns):
            vertex = self.structure.order[node.first + k]
            for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
                place = self.structure.place_of[self.graph.neighbours[edge]]
                place = max(place, node.first + k)
                self.resistances[edge] = table[front.stride * k + self.row_of[place]]


def edge_resistances(Factor factor, Graph graph):
    """For each of the graph's entries; 0 at the end that is eliminated later."""
    cdef Descent descent = Descent()
    cdef Structure structure = factor.structure
    descent.graph, descent.factor, descent.structure = graph, factor, structure
    descent.resistances = result = np.empty(graph.entries)
    descent.room = arena.empty(PANEL * (structure.widest + 1))
    descent.row_of = arena.empty(graph.size + structure.widest + 1, np.int32)
    cdef Py_ssize_t root, index
    cdef Supernode* node
    # Depth first, so the tables in use make a stack, each after its parent's.
    cdef offset_t[::1] ends = arena.empty(structure.count, np.int64)
    cdef offset_t deepest = 1
    for index in range(structure.count - 1, -1, -1):
        node = &structure.nodes[index]
        ends[index] = table_size(node) + (ends[node.parent] if node.parent >= 0 else 0)
        deepest = max(deepest, ends[index])
    cdef double[::1] stack = arena.empty(deepest)
    cdef double* table
    cdef double* above
    for root in range(structure.count):
        index = root if structure.nodes[root].parent < 0 else -1
        while index >= 0:
            node = &structure.nodes[index]
            table, above = &stack[ends[index] - table_size(node)], NULL
            if node.parent >= 0:
                above = table - table_size(&structure.nodes[node.parent])
            if node.columns + node.rows < LARGE_FRONT:
                descent.visit(node, table, above)
            else:
                PyErr_CheckSignals()
                with nogil:
                    descent.visit(node, table, above)
            index = node.child
            while index < 0 and node.parent >= 0:
                index, node = node.sibling, &structure.nodes[node.parent]
    return result


cdef inline offset_t table_size(Supernode* node) noexcept nogil:
    cdef Py_ssize_t rows = node.columns + node.rows + 1
    return stride_for(rows) * (rows + PANEL)
