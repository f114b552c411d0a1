"""The effective resistance across every edge, from the root of a factor downwards."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN
from libc.string cimport memset

from ..core.graph cimport Graph
from ..core.types cimport offset_t, vertex_t
from .elimination cimport MAX_DEGREE, Pivots
from .factor cimport Factor
from .kernels cimport Front, stride_for
from .structure cimport PANEL, Structure, Supernode

import numpy as np

from ..core import arena

cdef enum:
    # Fronts of this many rows are worth a look for Ctrl-C, and worth releasing the GIL.
    LARGE_FRONT = 64
    NONE = -1


@cython.final
cdef class Pairs:
    """Pairs of places in the factor's order, whose resistances are wanted.

    Each is listed under the end that is eliminated first, since only that end's step
    of the inversion sees both.
    """

    cdef Py_ssize_t first_pivot  # places from here on were eliminated before the fronts
    cdef offset_t[::1] first, next
    cdef vertex_t[::1] other_end
    cdef double[::1] resistances, to_ground

    def __init__(self, Py_ssize_t count, Pivots pivots):
        self.first_pivot = pivots.first
        self.first = arena.full(pivots.first + pivots.count + 1, NONE, np.int64)
        self.next = arena.empty(count, np.int64)
        self.other_end = arena.empty(count, np.int32)
        self.resistances = np.zeros(count)
        self.to_ground = np.zeros(pivots.first + pivots.count)

    cdef inline void add(self, offset_t pair, vertex_t a, vertex_t b) noexcept nogil:
        cdef vertex_t early = min(a, b), late = max(a, b)
        if early < self.first_pivot <= late:
            early, late = late, early
        self.next[pair], self.other_end[pair] = self.first[early], late
        self.first[early] = pair


@cython.final
cdef class Descent:
    """A front's table lives until its last child has copied its own part of it."""

    cdef Pairs pairs
    cdef Factor factor
    cdef Structure structure
    cdef double[::1] room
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
        cdef Py_ssize_t rows = node.columns + node.rows + 1, k
        cdef Front front = Front(
            table, stride_for(rows), rows, &self.room[0], 0, self.factor.has_diagonal
        )
        cdef offset_t pair
        cdef const double* column
        memset(table, 0, front.stride * (rows + PANEL) * sizeof(double))
        if above:
            self.inherit(node, front, above)
        self.factor.kernels.invert(
            front, node.columns, &self.factor.values[node.values],
            &self.factor.ground_multipliers[node.first],
            &self.factor.inverse_pivots[node.first],
        )
        for k in range(node.columns):
            self.row_of[node.first + k] = k
        for k in range(node.rows):
            self.row_of[self.structure.borders[node.border + k]] = node.columns + k
        for k in range(node.columns):
            column, pair = &table[front.stride * k], self.pairs.first[node.first + k]
            self.pairs.to_ground[node.first + k] = column[
                k if front.has_diagonal else rows - 1
            ]
            while pair != NONE:
                self.pairs.resistances[pair] = column[
                    self.row_of[self.pairs.other_end[pair]]
                ]
                pair = self.pairs.next[pair]


def resistances(
    Factor factor,
    Pivots pivots,
    const vertex_t[::1] position,
    Graph graph,
    bint across_edges,
):
    """(the resistance across each entry above the diagonal, and 0 for those below;
    the resistance from each vertex to the ground).

    The first is empty without `across_edges`. On a singular block, the vertex that
    was eliminated last stands for the ground. A factor that has a diagonal gives the
    inverse's own entries in those places.
    """
    cdef Py_ssize_t vertex, row, k, offset = MAX_DEGREE * pivots.count
    cdef Pairs pairs = Pairs(offset + across_edges * graph.entries, pivots)
    cdef double[::1] ground = np.zeros(pivots.first + pivots.count)
    cdef offset_t edge
    cdef vertex_t a, b, own
    with nogil:
        for vertex in range(graph.size):
            own = position[vertex]
            ground[own] = graph.ground[vertex]
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                if across_edges and graph.neighbours[edge] > vertex:
                    pairs.add(offset + edge, own, position[graph.neighbours[edge]])
        for row in range(pivots.count):  # the pairs among each one's neighbours
            for k in range(MAX_DEGREE):
                a = pivots.neighbours[row, k]
                b = pivots.neighbours[row, (k + 1) % MAX_DEGREE]
                if a != b and a != pivots.first + row != b:
                    pairs.add(MAX_DEGREE * row + k, a, b)
        if pivots.count:  # the ground becomes what it was at each one's elimination
            pivots.push_supply(&ground[0], 1, False)
    invert_fronts(factor, pairs)
    with nogil:
        for row in range(pivots.count - 1, -1, -1):
            invert_pivot(pivots, row, ground[pivots.first + row], pairs)
    return np.asarray(pairs.resistances)[offset:], np.asarray(pairs.to_ground)[position]


cdef void invert_pivot(
    Pivots pivots, Py_ssize_t row, double ground, Pairs pairs
) noexcept nogil:
    """The step of `invert` in fronts.pyx, for a vertex with up to three neighbours."""
    cdef double table[MAX_DEGREE + 1][MAX_DEGREE + 1]  # among them and the ground
    cdef double multipliers[MAX_DEGREE + 1]
    cdef double own[MAX_DEGREE + 1]
    cdef double inverse = pivots.factors[row, MAX_DEGREE], mean = 0
    cdef Py_ssize_t k, j
    multipliers[MAX_DEGREE], table[MAX_DEGREE][MAX_DEGREE] = ground * inverse, 0
    for k in range(MAX_DEGREE):
        j, multipliers[k], table[k][k] = (k + 1) % MAX_DEGREE, pivots.factors[row, k], 0
        table[k][j] = table[j][k] = pairs.resistances[MAX_DEGREE * row + k]
        table[k][MAX_DEGREE] = pairs.to_ground[pivots.neighbours[row, k]]
        table[MAX_DEGREE][k] = table[k][MAX_DEGREE]
    for k in range(MAX_DEGREE + 1):
        own[k] = 0
        for j in range(MAX_DEGREE + 1):
            own[k] += multipliers[j] * table[k][j]
        mean += multipliers[k] * own[k]
    for k in range(MAX_DEGREE + 1):
        own[k] += inverse - mean / 2
    pairs.to_ground[pivots.first + row] = own[MAX_DEGREE]
    cdef offset_t pair = pairs.first[pivots.first + row]
    while pair != NONE:
        pairs.resistances[pair] = NAN  # a pivot of zero has kept no neighbours
        for k in range(MAX_DEGREE):
            if pivots.neighbours[row, k] == pairs.other_end[pair]:
                pairs.resistances[pair] = own[k]
        pair = pairs.next[pair]


cdef invert_fronts(Factor factor, Pairs pairs):
    cdef Descent descent = Descent()
    cdef Structure structure = factor.structure
    descent.pairs, descent.factor, descent.structure = pairs, factor, structure
    descent.room = arena.empty(PANEL * (structure.widest + 1))
    descent.row_of = arena.empty(structure.size + structure.widest + 1, np.int32)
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


cdef inline offset_t table_size(Supernode* node) noexcept nogil:
    cdef Py_ssize_t rows = node.columns + node.rows + 1
    return stride_for(rows) * (rows + PANEL)
