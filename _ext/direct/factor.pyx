"""Exact elimination of a whole graph, least degree first, where that is cheap."""

cimport cython
from libc.string cimport memcpy

from ..core.graph cimport Graph, degree_of
from ..core.types cimport WIDTH, add_row, inverse_pivot, scale_row

import numpy as np

from ..core import arena
from ..core.graph import Indefinite

# Once the least degree is this share of the vertices left, a dense table is faster.
cdef double DENSE_SHARE = 0.3
# A star of d edges takes this times d² updates, and later stars are seldom smaller.
cdef double STAR_COST = 2
# A dense update costs this share of a sparse one.
cdef double DENSE_COST = 0.2

cdef enum Ending:
    GOING_ON
    DENSE
    TOO_COSTLY
    NOT_DEFINITE


cdef struct Vertex:
    offset_t start  # of its row in the pool
    vertex_t degree
    vertex_t room
    vertex_t previous  # among the vertices of equal degree
    vertex_t next
    vertex_t position  # in the order of elimination, or -1
    double ground


@cython.final
cdef class Elimination:
    """The graph that is left. Rows live in a pool, and move to its end to grow."""

    cdef Vertex[::1] vertices
    cdef vertex_t[::1] first_of_degree, neighbours, met
    cdef double[::1] weights
    # Of the star being eliminated: each vertex's place in it from 1, or else 0, and
    # each place's share of the pivot. Place 0 has share 0, which saves a branch.
    cdef vertex_t[::1] places
    cdef double[::1] shares
    cdef offset_t used
    cdef Py_ssize_t least
    cdef double work

    def __init__(self, Graph graph, Py_ssize_t most_stored):
        cdef Py_ssize_t size = graph.size, vertex, degree
        cdef Py_ssize_t pool = 2 * graph.entries + 4 * size + 6 * most_stored
        self.vertices = arena.empty(size, VERTEX)
        cdef vertex_t[:, ::1] tables = np.zeros((3, size + 1), np.int32)
        self.first_of_degree, self.met, self.places = tables[0], tables[1], tables[2]
        self.first_of_degree[:] = -1
        self.shares = np.zeros(size + 1)
        self.neighbours, self.weights = arena.empty(pool, np.int32), arena.empty(pool)
        with nogil:
            for vertex in range(size):
                degree = graph.starts[vertex + 1] - graph.starts[vertex]
                self.vertices[vertex] = Vertex(
                    self.used, degree, 2 * degree + 2, -1, -1, -1,
                    graph.ground[vertex],
                )
                if degree:
                    self.copy_row(
                        &graph.neighbours[graph.starts[vertex]],
                        &graph.weights[graph.starts[vertex]], degree,
                    )
                self.used += 2 * degree + 2
                self.enlist(vertex)

    cdef inline void copy_row(
        self, const vertex_t* neighbours, const double* weights, Py_ssize_t degree
    ) noexcept nogil:
        memcpy(&self.neighbours[self.used], neighbours, degree * sizeof(vertex_t))
        memcpy(&self.weights[self.used], weights, degree * sizeof(double))

    cdef inline void enlist(self, vertex_t vertex) noexcept nogil:
        cdef Vertex* own = &self.vertices[vertex]
        own.previous, own.next = -1, self.first_of_degree[own.degree]
        if own.next >= 0:
            self.vertices[own.next].previous = vertex
        self.first_of_degree[own.degree] = vertex
        self.least = min(self.least, own.degree)

    cdef inline void delist(self, vertex_t vertex) noexcept nogil:
        cdef Vertex* own = &self.vertices[vertex]
        if own.previous >= 0:
            self.vertices[own.previous].next = own.next
        else:
            self.first_of_degree[own.degree] = own.next
        if own.next >= 0:
            self.vertices[own.next].previous = own.previous

    cdef Ending run(self, Factor factor, double budget) noexcept nogil:
        cdef Py_ssize_t left
        cdef Ending ending = GOING_ON
        cdef double degree
        while factor.count < factor.size and ending == GOING_ON:
            while self.first_of_degree[self.least] < 0:
                self.least += 1
            left, degree = factor.size - factor.count, self.least
            if self.least > 8 and degree >= DENSE_SHARE * left:
                self.work += DENSE_COST * left * left * left / 6
                factor.stored += left * left // 4  # dense entries are read faster
                ending = DENSE
            elif factor.stored + self.least * left // 2 > factor.shares.shape[0]:
                return TOO_COSTLY
            elif self.work + STAR_COST * degree * degree * left > budget:
                return TOO_COSTLY
            else:
                ending = self.eliminate(self.first_of_degree[self.least], factor)
        if self.work > budget or factor.stored > factor.shares.shape[0]:
            return TOO_COSTLY
        return ending

    cdef Ending eliminate(self, vertex_t vertex, Factor factor) noexcept nogil:
        """Replace a vertex's star by the clique that acts like it."""
        cdef Vertex* own = &self.vertices[vertex]
        cdef Py_ssize_t degree = own.degree, k
        cdef offset_t column = factor.stored
        cdef double pivot = own.ground
        cdef bint coupled = False
        if column + degree > factor.shares.shape[0]:
            return TOO_COSTLY
        self.delist(vertex)
        for k in range(degree):
            pivot += self.weights[own.start + k]
            coupled |= self.weights[own.start + k] != 0
        if pivot < 0 or (pivot == 0 and coupled):
            return NOT_DEFINITE
        for k in range(degree):
            factor.neighbours[column + k] = self.neighbours[own.start + k]
            factor.shares[column + k] = self.shares[k + 1] = (
                self.weights[own.start + k] / pivot if coupled else 0
            )
            self.places[self.neighbours[own.start + k]] = k + 1
            self.met[k + 1] = -1
        for k in range(degree):
            if not self.join_star(vertex, k):
                return TOO_COSTLY
        for k in range(degree):
            self.places[self.neighbours[own.start + k]] = 0
        own.position = factor.count
        factor.inverse_pivots[factor.count] = inverse_pivot(pivot)
        factor.count += 1
        factor.stored = factor.starts[factor.count] = column + degree
        return GOING_ON

    cdef inline bint join_star(self, vertex_t centre, Py_ssize_t k) noexcept nogil:
        """Hand the edge of the centre's k-th neighbour on to all the others."""
        cdef Vertex* vertices = &self.vertices[0]
        cdef Vertex* star = &vertices[centre]
        cdef const vertex_t* members = &self.neighbours[star.start]
        cdef vertex_t vertex = members[k], place, other
        cdef vertex_t* met = &self.met[0]
        cdef const vertex_t* places = &self.places[0]
        cdef const double* shares = &self.shares[0]
        cdef Vertex* own = &vertices[vertex]
        cdef double weight = self.weights[star.start + k]
        cdef Py_ssize_t degree = own.degree, index, to_centre = 0
        if degree + star.degree > own.room:
            own.room = 2 * (degree + star.degree)
            if self.used + own.room > self.weights.shape[0]:
                return False
            self.copy_row(&self.neighbours[own.start], &self.weights[own.start], degree)
            own.start = self.used
            self.used += own.room
        cdef vertex_t* neighbours = &self.neighbours[own.start]
        cdef double* weights = &self.weights[own.start]
        self.work += degree + star.degree
        own.ground += shares[k + 1] * star.ground
        for index in range(degree):
            other = neighbours[index]
            place = places[other]
            to_centre = index if other == centre else to_centre
            weights[index] += weight * shares[place]
            met[place] = k
        degree -= 1
        neighbours[to_centre], weights[to_centre] = neighbours[degree], weights[degree]
        met[k + 1] = k
        for index in range(star.degree):
            neighbours[degree] = members[index]
            weights[degree] = weight * shares[index + 1]
            degree += met[index + 1] != k
        self.delist(vertex)
        own.degree = degree
        self.enlist(vertex)
        return True

    cdef Ending finish(self, Factor factor, vertex_t[::1] position):
        """Factor what is left as a dense table, and turn vertices into positions."""
        cdef Py_ssize_t left = factor.size - factor.count, row = 0, vertex
        cdef DenseFactor rest = DenseFactor.with_room(left) if left else NOTHING_LEFT
        cdef double[::1] ground = self.shares  # free by now
        cdef Vertex* own
        cdef offset_t entry
        factor.rest = rest
        with nogil:
            for vertex in range(factor.size):
                position[vertex] = self.vertices[vertex].position
                if position[vertex] < 0:
                    position[vertex] = factor.count + row
                    row += 1
            for entry in range(factor.starts[factor.count]):
                factor.neighbours[entry] = position[factor.neighbours[entry]]
            for vertex in range(factor.size):
                own, row = &self.vertices[vertex], position[vertex] - factor.count
                if row >= 0:
                    ground[row] = own.ground
                    for entry in range(own.start, own.start + own.degree):
                        rest.shares[
                            row, position[self.neighbours[entry]] - factor.count
                        ] = self.weights[entry]
            return DENSE if rest.factor(ground) else NOT_DEFINITE


cdef DenseFactor NOTHING_LEFT = DenseFactor.with_room(0)
VERTEX = np.dtype("i8, i4, i4, i4, i4, i4, f8", align=True)


def factor_if_cheap(Graph graph, double budget, Py_ssize_t most_stored):
    """A Factor, or None if it needs over `budget` updates or `most_stored` entries."""
    cdef Py_ssize_t vertex
    cdef double scans = 0  # a hub's row is read again for each of its neighbours
    for vertex in range(graph.size):
        scans += degree_of(graph, vertex) * <double>degree_of(graph, vertex)
    if scans > budget and graph.entries < DENSE_SHARE * graph.size * graph.size:
        return None
    cdef Factor factor = Factor()
    cdef Elimination elimination = Elimination(graph, most_stored)
    cdef Ending ending
    factor.size, factor.starts = graph.size, arena.zeros(graph.size + 1, np.int64)
    factor.neighbours = arena.empty(most_stored, np.int32)
    factor.shares = arena.empty(most_stored)
    factor.inverse_pivots = arena.empty(graph.size)
    with nogil:
        ending = elimination.run(factor, budget)
    if ending == TOO_COSTLY:
        return None
    factor.position = np.empty(graph.size, np.int32)
    if ending == NOT_DEFINITE or (
        elimination.finish(factor, factor.position) == NOT_DEFINITE
    ):
        raise Indefinite("a pivot is not positive")
    return factor


@cython.final
cdef class Factor:
    """L D Lᵀ, with vectors in order of elimination. Pivots are sums of weights."""

    def potentials(self, const double[::1] supply):
        """With both vectors in the graph's own order."""
        result = np.empty(self.size)
        cdef double[::1] potentials = result, values = np.empty(self.size + 1)
        cdef const vertex_t[::1] position = self.position
        cdef Py_ssize_t vertex
        with nogil:
            for vertex in range(self.size):
                values[position[vertex]] = supply[vertex]
            solve_in_place(self, &values[0], 1)
            for vertex in range(self.size):
                potentials[vertex] = values[position[vertex]]
        return result

    cdef void solve(
        self, const double[::1] supply, double[::1] potentials, Py_ssize_t width
    ) noexcept nogil:
        if self.size:
            memcpy(&potentials[0], &supply[0], self.size * width * sizeof(double))
            if width == 1:
                solve_in_place(self, &potentials[0], 1)
            else:
                solve_in_place(self, &potentials[0], WIDTH)


cdef inline void solve_in_place(
    Factor factor, double* values, Py_ssize_t width
) noexcept nogil:
    """Inlined for each width, so that the loops over columns vanish."""
    cdef const vertex_t* neighbours = &factor.neighbours[0]
    cdef const double* shares = &factor.shares[0]
    cdef double own[WIDTH]
    cdef Py_ssize_t row
    cdef offset_t entry
    for row in range(factor.count):
        scale_row(own, 1, &values[width * row], width)
        for entry in range(factor.starts[row], factor.starts[row + 1]):
            add_row(&values[width * neighbours[entry]], shares[entry], own, width)
    factor.rest.solve_in_place(&values[width * factor.count], width)
    for row in range(factor.count - 1, -1, -1):
        scale_row(own, factor.inverse_pivots[row], &values[width * row], width)
        for entry in range(factor.starts[row], factor.starts[row + 1]):
            add_row(own, shares[entry], &values[width * neighbours[entry]], width)
        scale_row(&values[width * row], 1, own, width)
