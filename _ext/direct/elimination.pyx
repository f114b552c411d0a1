"""Exact elimination of vertices with at most three neighbours, which adds no edges."""

cimport cython
from libc.stdint cimport int64_t

from ..core.graph cimport Graph, GraphBuilder, count_chunks, degree_of, merge_edge
from ..core.thread_pool cimport Work, set_flags, share, share_in_order
from ..core.types cimport (
    WIDTH, add_row, inverse_pivot, offset_t, real_t, scale_row, vertex_t
)

import numpy as np

from ..core import arena
from ..core.graph import Indefinite


def choose_low_degree(Graph graph):
    """A maximal independent set of vertices of low degree, in rising order."""
    result = arena.empty(graph.size, np.int32)
    cdef vertex_t[::1] chosen = result
    cdef unsigned char[::1] blocked = arena.zeros(graph.size, np.uint8)
    cdef Py_ssize_t vertex, count = 0
    cdef offset_t edge
    with nogil:
        for vertex in range(graph.size):
            if (degree_of(graph, vertex) <= MAX_DEGREE) & (not blocked[vertex]):
                chosen[count] = vertex
                count += 1
                for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                    blocked[graph.neighbours[edge]] = True
    return result[:count]


cdef inline bint record_pivot(
    Graph graph,
    const vertex_t[::1] names,
    Py_ssize_t vertex,
    Py_ssize_t row,
    vertex_t[:, ::1] neighbours,
    double[:, ::1] factors,
) noexcept nogil:
    """Fill one row of the tables, and return whether the pivot is unusable."""
    cdef offset_t start = graph.starts[vertex]
    cdef Py_ssize_t degree = graph.starts[vertex + 1] - start, k
    cdef double pivot = graph.ground[vertex]
    cdef bint coupled = False
    for k in range(degree):
        pivot += graph.weights[start + k]
        coupled |= graph.weights[start + k] != 0
    for k in range(MAX_DEGREE):
        neighbours[row, k], factors[row, k] = -1, 0
    for k in range(degree if pivot > 0 else 0):
        neighbours[row, k] = names[graph.neighbours[start + k]]
        factors[row, k] = graph.weights[start + k] / pivot
    factors[row, MAX_DEGREE] = inverse_pivot(pivot)
    return pivot < 0 or (pivot == 0 and coupled)


cdef void complement_chunk(
    Graph graph,
    const vertex_t[::1] new_label,
    const double[:, ::1] factors,
    GraphBuilder built,
    vertex_t[::1] neighbours,
    double[::1] weights,
    offset_t[::1] place_of,
    Py_ssize_t chunk,
) noexcept nogil:
    """Replace each eliminated star by the triangle (or less) that acts like it."""
    cdef offset_t start, end = built.regions[chunk], edge, far
    cdef Py_ssize_t vertex, neighbour, row
    cdef double ground, weight
    for vertex in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
        if new_label[vertex] < 0:
            continue
        start, ground = end, graph.ground[vertex]
        for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
            neighbour, weight = graph.neighbours[edge], graph.weights[edge]
            if new_label[neighbour] >= 0:
                end = merge_edge(
                    neighbours, weights, place_of, start, end,
                    new_label[neighbour], weight,
                )
                continue
            row = ~new_label[neighbour]
            ground += weight * (graph.ground[neighbour] * factors[row, MAX_DEGREE])
            for far in range(graph.starts[neighbour], graph.starts[neighbour + 1]):
                if graph.neighbours[far] != vertex:
                    end = merge_edge(
                        neighbours, weights, place_of, start, end,
                        new_label[graph.neighbours[far]],
                        weight * factors[row, far - graph.starts[neighbour]],
                    )
        built.ground[new_label[vertex]] = ground
        built.starts[new_label[vertex] + 1] = end


@cython.final
cdef class Elimination:
    cdef Graph graph
    cdef GraphBuilder built
    cdef const vertex_t[::1] chosen, names
    cdef vertex_t[::1] new_label  # or ~row
    cdef vertex_t[:, ::1] neighbours
    cdef double[:, ::1] factors
    cdef int64_t unusable

    cdef void record(self, Py_ssize_t part, int _member) noexcept nogil:
        cdef Py_ssize_t count = self.chosen.shape[0], parts = self.graph.chunks, row
        cdef bint unusable = False
        for row in range(count * part // parts, count * (part + 1) // parts):
            self.new_label[self.chosen[row]] = ~row
            unusable |= record_pivot(
                self.graph, self.names, self.chosen[row], row,
                self.neighbours, self.factors,
            )
        set_flags(&self.unusable, unusable)

    cdef void complement(self, Py_ssize_t chunk, int member) noexcept nogil:
        complement_chunk(
            self.graph, self.new_label, self.factors, self.built,
            self.built.neighbours, self.built.weights, self.built.places[member], chunk,
        )


def eliminate(
    Graph graph,
    const vertex_t[::1] chosen,
    const vertex_t[::1] names,
    vertex_t[:, ::1] neighbours,
    double[:, ::1] factors,
    int workers,
):
    """Eliminate the chosen vertices; return (what is left, the names of its vertices).

    Row k of `neighbours` receives the names of chosen[k]'s neighbours, padded with
    -1. Row k of `factors` receives each one's weight over the pivot, then 1 / pivot.
    """
    kept_names = arena.empty(graph.size - chosen.shape[0], np.int32)
    cdef vertex_t[::1] kept = kept_names
    cdef vertex_t[::1] new_label = arena.zeros(graph.size, np.int32)
    cdef vertex_t[::1] bounds = np.zeros(graph.chunks + 1, np.int32)
    cdef offset_t[::1] regions = np.zeros(graph.chunks + 1, np.int64)
    cdef int team = graph.team(workers)
    cdef Py_ssize_t chunk, vertex, count = 0
    cdef offset_t edges = 0
    cdef Elimination job = Elimination()
    job.graph, job.chosen, job.names, job.new_label = graph, chosen, names, new_label
    job.neighbours, job.factors = neighbours, factors
    with nogil:
        share(<Work>Elimination.record, <void*>job, graph.chunks, team)
        for chunk in range(graph.chunks):
            for vertex in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
                if new_label[vertex] == 0:
                    new_label[vertex], kept[count] = count, names[vertex]
                    count += 1
                    edges += degree_of(graph, vertex)
            bounds[chunk + 1] = count
            regions[chunk + 1] = (MAX_DEGREE - 1) * edges + chunk + 1
    if job.unusable:
        raise Indefinite("a pivot is not positive")
    job.built = GraphBuilder(bounds, regions, team)
    with nogil:
        share_in_order(<Work>Elimination.complement, <void*>job, graph.chunks, team)
    return job.built.finish(), kept_names


@cython.final
cdef class Placing:
    cdef vertex_t[:, ::1] neighbours
    cdef const vertex_t[::1] position
    cdef Py_ssize_t first, parts

    cdef void run(self, Py_ssize_t part, int _member) noexcept nogil:
        """Padding has factor 0 and points at the vertex itself."""
        cdef Py_ssize_t count = self.neighbours.shape[0], row, k, name
        for row in range(count * part // self.parts, count * (part + 1) // self.parts):
            for k in range(MAX_DEGREE):
                name = self.neighbours[row, k]
                self.neighbours[row, k] = (
                    self.position[name] if name >= 0 else self.first + row
                )


@cython.final
cdef class Pivots:
    """Eliminated vertices. The k-th has place first + k in a level's vectors."""

    def __init__(
        self,
        vertex_t[:, ::1] neighbours,
        const double[:, ::1] factors,
        const vertex_t[::1] position,
        Py_ssize_t first,
        int workers,
    ):
        """Takes the tables of `eliminate`, and turns their names into positions."""
        self.count, self.first = neighbours.shape[0], first
        while self.leaves < self.count and neighbours[self.leaves, 1] < 0:
            self.leaves += 1
        cdef Placing job = Placing()
        job.neighbours, job.position = neighbours, position
        job.first, job.parts = first, count_chunks(0, self.count)
        with nogil:
            share(<Work>Placing.run, <void*>job, job.parts, workers)
        self.neighbours, self.factors = neighbours, factors

    def pivot_inverses(self):
        return np.asarray(self.factors)[:, MAX_DEGREE]

    def largest_multiplier(self):
        return float(np.abs(self.factors[:, :MAX_DEGREE]).max(initial=0))

    def push(self, double[::1] supply):
        if self.count:
            self.push_supply(&supply[0], 1, False)

    def pull(self, const double[::1] supply, double[::1] potentials):
        if self.count:
            self.back_substitute(&supply[0], &potentials[0], 1, False)

    cdef void push_supply(
        self, void* supply, Py_ssize_t width, bint is_float32
    ) noexcept nogil:
        """Hand each vertex's supply to its neighbours, in order of elimination."""
        if self.count and is_float32:
            push(self, <float*>supply, width)
        elif self.count:
            push(self, <double*>supply, width)

    cdef void back_substitute(
        self, const void* supply, void* potentials, Py_ssize_t width, bint is_float32
    ) noexcept nogil:
        if self.count and is_float32:
            pull(self, <float*>supply, <float*>potentials, width)
        elif self.count:
            pull(self, <double*>supply, <double*>potentials, width)


# The rows are inlined for each width and degree, so that their inner loops vanish.
cdef void push(Pivots pivots, real_t* supply, Py_ssize_t width) noexcept nogil:
    if width == 1:
        push_rows(pivots, 0, pivots.leaves, 1, supply, 1)
        push_rows(pivots, pivots.leaves, pivots.count, MAX_DEGREE, supply, 1)
    else:
        push_rows(pivots, 0, pivots.leaves, 1, supply, WIDTH)
        push_rows(pivots, pivots.leaves, pivots.count, MAX_DEGREE, supply, WIDTH)


cdef void pull(
    Pivots pivots, real_t* supply, real_t* potentials, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t leaves = pivots.leaves
    if width == 1:
        pull_rows(pivots, leaves, pivots.count, MAX_DEGREE, supply, potentials, 1)
        pull_rows(pivots, 0, leaves, 1, supply, potentials, 1)
    else:
        pull_rows(pivots, leaves, pivots.count, MAX_DEGREE, supply, potentials, WIDTH)
        pull_rows(pivots, 0, leaves, 1, supply, potentials, WIDTH)


cdef inline void push_rows(
    Pivots pivots,
    Py_ssize_t first,
    Py_ssize_t last,
    Py_ssize_t degree,
    real_t* supply,
    Py_ssize_t width,
) noexcept nogil:
    cdef const vertex_t* neighbours = &pivots.neighbours[0, 0]
    cdef const double* factors = &pivots.factors[0, 0]
    cdef const real_t* own = &supply[width * pivots.first]
    cdef Py_ssize_t row, k
    cdef real_t amount[WIDTH]
    for row in range(first, last):
        scale_row(&amount[0], 1, &own[width * row], width)
        for k in range(degree):
            add_row(
                &supply[width * neighbours[MAX_DEGREE * row + k]],
                factors[(MAX_DEGREE + 1) * row + k], &amount[0], width,
            )


cdef inline void pull_rows(
    Pivots pivots,
    Py_ssize_t first,
    Py_ssize_t last,
    Py_ssize_t degree,
    real_t* supply,
    real_t* potentials,
    Py_ssize_t width,
) noexcept nogil:
    cdef const vertex_t* neighbours = &pivots.neighbours[0, 0]
    cdef const double* factors
    cdef const double* table = &pivots.factors[0, 0]
    cdef Py_ssize_t row, k, place, offset = pivots.first
    cdef real_t own[WIDTH]
    for row in range(last - 1, first - 1, -1):
        place, factors = width * (offset + row), &table[(MAX_DEGREE + 1) * row]
        scale_row(&own[0], factors[MAX_DEGREE], &supply[place], width)
        for k in range(width):
            potentials[place + k] = 0  # read through the padding
        for k in range(degree):
            add_row(
                &own[0], factors[k],
                &potentials[width * neighbours[MAX_DEGREE * row + k]], width,
            )
        scale_row(&potentials[place], 1, &own[0], width)
