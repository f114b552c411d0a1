"""Exact elimination of all hanging trees and all chains, in one pass each."""

cimport cython

from ..core.graph cimport (
    LOOKAHEAD, Graph, GraphBuilder, degree_of, merge_edge, prefetch_rows
)
from ..core.thread_pool cimport Work, share_in_order
from ..core.types cimport inverse_pivot, offset_t, vertex_t

import numpy as np

from ..core import arena
from ..core.graph import Indefinite

cdef enum:  # in place of a degree
    IN_TREE = -1
    IN_CHAIN = -2

cdef enum:
    BRANCHING = 3  # the least degree of a vertex that stays


def count_low_degrees(Graph graph):
    """How many vertices have one neighbour, at most two, and at most three."""
    cdef Py_ssize_t vertex, one = 0, two = 0, three = 0
    with nogil:
        for vertex in range(graph.size):
            one += degree_of(graph, vertex) == 1
            two += degree_of(graph, vertex) <= 2
            three += degree_of(graph, vertex) <= 3
    return one, two, three


def largest_hanging_tree(Graph graph):
    """Its number of vertices. Leaves that hang straight on the rest count one each."""
    cdef vertex_t[::1] lost = arena.zeros(graph.size, np.int32)  # neighbours
    cdef vertex_t[::1] below = arena.zeros(graph.size, np.int32)  # or IN_TREE
    cdef Py_ssize_t leaf, vertex, parent, largest = 0
    cdef offset_t edge
    with nogil:
        for leaf in range(graph.size):
            vertex = leaf
            if degree_of(graph, leaf) != 1:
                continue
            while degree_of(graph, vertex) - lost[vertex] == 1 and below[vertex] >= 0:
                edge = graph.starts[vertex]
                while below[graph.neighbours[edge]] == IN_TREE:
                    edge += 1
                parent = graph.neighbours[edge]
                largest = max(largest, below[vertex] + 1)
                lost[parent] += 1
                below[parent] += below[vertex] + 1
                below[vertex], vertex = IN_TREE, parent
    return largest


@cython.final
cdef class Peeler:
    cdef Graph graph
    cdef GraphBuilder built
    cdef const vertex_t[::1] kept
    cdef vertex_t[::1] degrees, eliminated
    cdef const unsigned char[::1] pinned  # or None
    cdef double[::1] ground
    cdef vertex_t[:, ::1] neighbours
    cdef double[:, ::1] factors
    # At both ends of a chain: the vertices that it joins, XORed, and its conductance.
    cdef vertex_t[::1] joined
    cdef double[::1] through
    cdef Py_ssize_t count
    cdef bint unusable

    cdef inline offset_t live_edge(
        self, vertex_t vertex, vertex_t shunned
    ) noexcept nogil:
        """The first edge to a vertex that is still there, other than `shunned`."""
        cdef offset_t edge = self.graph.starts[vertex]
        while (
            self.degrees[self.graph.neighbours[edge]] < 0
            or self.graph.neighbours[edge] == shunned
        ):
            edge += 1
        return edge

    cdef inline double record(
        self, vertex_t vertex, vertex_t one, double to_one, vertex_t two, double to_two
    ) noexcept nogil:
        """Eliminate a vertex. Returns the weight that then joins its two neighbours."""
        cdef Py_ssize_t row = self.count
        cdef double ground = self.ground[vertex], pivot = ground + to_one + to_two
        cdef double multiplier_one = to_one / pivot if pivot > 0 else 0
        cdef double multiplier_two = to_two / pivot if pivot > 0 and two >= 0 else 0
        self.unusable |= pivot < 0 or (pivot == 0 and (to_one != 0 or to_two != 0))
        self.eliminated[row] = vertex
        self.neighbours[row, 0], self.neighbours[row, 1] = one, two
        self.neighbours[row, 2], self.factors[row, 2] = -1, 0
        self.factors[row, 0], self.factors[row, 1] = multiplier_one, multiplier_two
        self.factors[row, 3] = inverse_pivot(pivot)
        if ground != 0 and one >= 0:
            self.ground[one] += multiplier_one * ground
        if ground != 0 and two >= 0:
            self.ground[two] += multiplier_two * ground
        self.count += 1
        return to_one * multiplier_two

    cdef void peel_trees(self) noexcept nogil:
        """The leaves wait in `eliminated`, just ahead of those already done."""
        cdef Py_ssize_t end = 0
        cdef bint has_pins = self.pinned is not None
        cdef vertex_t vertex, parent
        cdef offset_t edge
        for vertex in range(self.graph.size):
            self.degrees[vertex] = degree_of(self.graph, vertex)
            if has_pins and self.pinned[vertex]:
                self.degrees[vertex] += BRANCHING
            self.ground[vertex] = self.graph.ground[vertex]
            self.eliminated[end] = vertex
            end += self.degrees[vertex] <= 1
        while self.count < end:
            if self.count + 2 * LOOKAHEAD < end:
                prefetch_rows(
                    self.graph,
                    self.eliminated[self.count + LOOKAHEAD],
                    self.eliminated[self.count + 2 * LOOKAHEAD],
                    True,
                )
            vertex = self.eliminated[self.count]
            if self.degrees[vertex] == 0:
                self.record(vertex, -1, 0, -1, 0)
            else:
                edge = self.live_edge(vertex, -1)
                parent = self.graph.neighbours[edge]
                self.record(vertex, parent, self.graph.weights[edge], -1, 0)
                self.degrees[parent] -= 1
                self.eliminated[end] = parent
                end += self.degrees[parent] == 1
            self.degrees[vertex] = IN_TREE

    cdef void shorten_chains(self) noexcept nogil:
        """Walk from each branching vertex. A cycle that has none is left as it is."""
        cdef vertex_t anchor, first, vertex, previous, following
        cdef offset_t edge, onward
        cdef double weight
        for anchor in range(self.graph.size):
            if self.degrees[anchor] <= 2:
                continue
            for edge in range(self.graph.starts[anchor], self.graph.starts[anchor + 1]):
                first = vertex = self.graph.neighbours[edge]
                previous, weight = anchor, self.graph.weights[edge]
                while self.degrees[vertex] == 2:
                    onward = self.live_edge(vertex, previous)
                    following = self.graph.neighbours[onward]
                    weight = self.record(
                        vertex, anchor, weight, following, self.graph.weights[onward]
                    )
                    self.degrees[vertex] = IN_CHAIN
                    previous, vertex = vertex, following
                if previous != anchor:
                    self.joined[first] = self.joined[previous] = anchor ^ vertex
                    self.through[first] = self.through[previous] = weight

    cdef void rebuild_chunk(self, Py_ssize_t chunk, int member) noexcept nogil:
        """By now `degrees` holds the new number of each vertex that is kept."""
        cdef const offset_t[::1] starts = self.graph.starts
        cdef vertex_t[::1] neighbours = self.built.neighbours
        cdef double[::1] weights = self.built.weights
        cdef offset_t[::1] place_of = self.built.places[member]
        cdef offset_t start, end = self.built.regions[chunk], edge
        cdef vertex_t row, vertex, other
        cdef double weight
        for row in range(self.built.bounds[chunk], self.built.bounds[chunk + 1]):
            start, vertex = end, self.kept[row]
            for edge in range(starts[vertex], starts[vertex + 1]):
                other, weight = self.graph.neighbours[edge], self.graph.weights[edge]
                if self.degrees[other] == IN_CHAIN:
                    weight, other = self.through[other], self.joined[other] ^ vertex
                if self.degrees[other] >= 0 and other != vertex:
                    end = merge_edge(
                        neighbours, weights, place_of, start, end,
                        self.degrees[other], weight,
                    )
            self.built.ground[row] = self.ground[vertex]
            self.built.starts[row + 1] = end


def peel(
    Graph graph,
    vertex_t[::1] eliminated,
    vertex_t[:, ::1] neighbours,
    double[:, ::1] factors,
    int workers,
    const unsigned char[::1] pinned=None,
):
    """Fills the tables as `eliminate` does. Returns (what is left, its vertices).

    `eliminated` needs one place more than there are vertices. Pinned vertices stay.
    """
    cdef Peeler peeler = Peeler()
    peeler.graph, peeler.eliminated, peeler.pinned = graph, eliminated, pinned
    peeler.neighbours, peeler.factors = neighbours, factors
    peeler.degrees = arena.empty(graph.size, np.int32)
    peeler.ground = arena.empty(graph.size)
    peeler.joined = arena.empty(graph.size, np.int32)
    peeler.through = arena.empty(graph.size)
    with nogil:
        peeler.peel_trees()
        if peeler.count < graph.size:
            peeler.shorten_chains()
    if peeler.unusable:
        raise Indefinite("a pivot is not positive")

    names = arena.empty(graph.size - peeler.count, np.int32)
    cdef vertex_t[::1] kept = names, bounds = np.zeros(graph.chunks + 1, np.int32)
    cdef offset_t[::1] regions = np.zeros(graph.chunks + 1, np.int64)
    cdef Py_ssize_t chunk, vertex, count = 0
    cdef offset_t edges = 0
    cdef int team = graph.team(workers)
    with nogil:
        for chunk in range(graph.chunks if kept.shape[0] else 0):
            for vertex in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
                if peeler.degrees[vertex] >= 0:
                    edges += peeler.degrees[vertex]
                    peeler.degrees[vertex], kept[count] = count, vertex
                    count += 1
            bounds[chunk + 1], regions[chunk + 1] = count, edges + chunk + 1
    peeler.built, peeler.kept = GraphBuilder(bounds, regions, team), kept
    with nogil:
        share_in_order(<Work>Peeler.rebuild_chunk, <void*>peeler, graph.chunks, team)
    return peeler.built.finish(), names
