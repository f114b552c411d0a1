"""Cut a spanning forest into shallow trees, the pieces, that hang on strong edges.

A piece moves as one in the contracted graph, and single-vertex toggles must repair
whatever error is left inside it. They can if no edge of its tree carries much more
volume (weighted degree) than its own weight, which is what every rule here keeps.
"""

cimport cython
from cython.parallel cimport prange

from .graph cimport Graph
from .types cimport offset_t, vertex_t

import os
import numpy as np

cdef double STRONG_SHARE = float(os.environ.get("STRONG", 0.5))
cdef double VOLUME_SHARE = float(os.environ.get("VSHARE", 0.2))
cdef double DOUBLE_TIE = float(os.environ.get("TIE", 1.5))
cdef double MAX_LOAD = float(os.environ.get("LOAD", 10))
cdef double GROUNDED_SHARE = float(os.environ.get("GSHARE", 0.5))
cdef double HUB_FACTOR = float(os.environ.get("HUB", 2))
cdef double LOCAL_CROSSING = float(os.environ.get("LOCAL", 0.15))
cdef int SMALL_PIECE = int(os.environ.get("SMALL", 4))
cdef int FULL_PIECE = int(os.environ.get("FULL", 8))

cdef enum:
    CAPACITY = 32
    NO_PIECE = -1
    FREE = -2
    # Free, and worth another try as a root, since it has edges to other chunks.
    DEFERRED = -3


cdef struct Piece:
    vertex_t root
    vertex_t first  # only vertices in [first, last) may be touched
    vertex_t last
    int size
    vertex_t members[CAPACITY]
    int parents[CAPACITY]
    double spare[CAPACITY]  # volume that the edge to the parent can still carry


cdef struct Vertex:
    double strongest
    double volume
    double tie  # weight of the edges to the piece of `tied_to`
    vertex_t tied_to


@cython.final
cdef class Cutter:
    cdef Graph graph
    cdef vertex_t[::1] root_of
    cdef vertex_t[::1] tied_to
    cdef double[::1] strongest, volume, tie

    def __init__(self, Graph graph):
        self.graph = graph
        self.root_of = np.empty(graph.size, np.int32)
        self.tied_to = np.empty(graph.size, np.int32)
        self.strongest = np.empty(graph.size)
        self.volume = np.empty(graph.size)
        self.tie = np.empty(graph.size)

    cdef void measure(self, Py_ssize_t chunk) noexcept nogil:
        cdef Py_ssize_t vertex
        cdef offset_t edge
        cdef double strongest, volume
        for vertex in range(self.graph.bounds[chunk], self.graph.bounds[chunk + 1]):
            strongest, volume = 0, self.graph.ground[vertex]
            for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
                strongest = max(strongest, self.graph.weights[edge])
                volume += self.graph.weights[edge]
            self.strongest[vertex], self.volume[vertex] = strongest, volume
            self.tied_to[vertex] = -1
            if strongest == 0 or self.graph.ground[vertex] >= GROUNDED_SHARE * volume:
                self.root_of[vertex] = NO_PIECE
            else:
                self.root_of[vertex] = FREE

    cdef inline bint is_free(self, Piece* piece, vertex_t vertex) noexcept nogil:
        return piece.first <= vertex < piece.last and self.root_of[vertex] <= FREE

    cdef inline bint holds(self, vertex_t vertex, double weight) noexcept nogil:
        """Whether an edge is strong enough for the vertex to hang on."""
        return weight >= min(
            STRONG_SHARE * self.strongest[vertex], VOLUME_SHARE * self.volume[vertex]
        )

    cdef inline void attach(
        self, Piece* piece, vertex_t vertex, int parent, double weight
    ) noexcept nogil:
        self.root_of[vertex] = piece.root
        if piece.size < CAPACITY:
            piece.members[piece.size] = vertex
            piece.parents[piece.size] = parent
            piece.spare[piece.size] = MAX_LOAD * weight - self.volume[vertex]
            piece.size += 1
            while parent > 0:
                piece.spare[parent] -= self.volume[vertex]
                parent = piece.parents[parent]

    cdef inline bint can_carry(
        self, Piece* piece, int member, double volume
    ) noexcept nogil:
        while member > 0:
            if piece.spare[member] < volume:
                return False
            member = piece.parents[member]
        return True

    cdef void grow(self, vertex_t root, vertex_t first, vertex_t last) noexcept nogil:
        """Make a piece around a free root, unless no neighbour would hang on it."""
        cdef Piece piece
        cdef offset_t edge
        cdef vertex_t neighbour
        cdef bint crosses = False
        piece.root, piece.first, piece.last, piece.size = root, first, last, 1
        for edge in range(self.graph.starts[root], self.graph.starts[root + 1]):
            neighbour = self.graph.neighbours[edge]
            crosses |= not first <= neighbour < last
            if self.is_free(&piece, neighbour) and self.holds(
                neighbour, self.graph.weights[edge]
            ):
                self.attach(&piece, neighbour, 0, self.graph.weights[edge])
        if piece.size == 1:
            self.root_of[root] = DEFERRED if crosses else FREE
            return
        self.root_of[root] = root
        if piece.size > 2:
            self.fill_corners(&piece)
        self.extend(&piece)

    cdef inline void fill_corners(self, Piece* piece) noexcept nogil:
        """Take vertices tied by several edges. On a grid this completes a box."""
        cdef int member = 1
        cdef vertex_t vertex, neighbour
        cdef offset_t edge
        while member < piece.size < FULL_PIECE:
            vertex = piece.members[member]
            for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
                neighbour = self.graph.neighbours[edge]
                if not self.is_free(piece, neighbour):
                    continue
                if self.tied_to[neighbour] != piece.root:
                    self.tied_to[neighbour] = piece.root
                    self.tie[neighbour] = self.graph.weights[edge]
                    continue
                self.tie[neighbour] += self.graph.weights[edge]
                if (
                    self.tie[neighbour] >= DOUBLE_TIE * self.strongest[neighbour]
                    and piece.size < FULL_PIECE
                ):
                    self.attach(piece, neighbour, member, self.tie[neighbour])
            member += 1

    cdef inline void extend(self, Piece* piece) noexcept nogil:
        """Enlarge a small piece along strong edges, as far as its tree can carry."""
        cdef int member = 1
        cdef vertex_t vertex, neighbour
        cdef offset_t edge
        while member < piece.size < SMALL_PIECE:
            vertex = piece.members[member]
            for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
                neighbour = self.graph.neighbours[edge]
                if (
                    self.is_free(piece, neighbour)
                    and self.holds(neighbour, self.graph.weights[edge])
                    and self.can_carry(piece, member, self.volume[neighbour])
                ):
                    self.attach(piece, neighbour, member, self.graph.weights[edge])
            member += 1

    cdef void grow_all(self, vertex_t first, vertex_t last, int state) noexcept nogil:
        cdef vertex_t vertex
        for vertex in range(first, last):
            if self.root_of[vertex] == state:
                self.grow(vertex, first, last)

    cdef void place_leftovers(self, Py_ssize_t chunk) noexcept nogil:
        """Write each vertex's final root to `tied_to`."""
        cdef vertex_t vertex, root
        cdef offset_t edge
        cdef double best
        for vertex in range(self.graph.bounds[chunk], self.graph.bounds[chunk + 1]):
            root = self.root_of[vertex]
            if root <= FREE:
                root, best = vertex, 0
                for edge in range(
                    self.graph.starts[vertex], self.graph.starts[vertex + 1]
                ):
                    if (
                        self.graph.weights[edge] > best
                        and self.root_of[self.graph.neighbours[edge]] >= 0
                    ):
                        best = self.graph.weights[edge]
                        root = self.root_of[self.graph.neighbours[edge]]
                if not self.holds(vertex, best):
                    root = vertex
            self.tied_to[vertex] = root

    cdef vertex_t number_pieces(self) noexcept nogil:
        """Write each vertex's piece to `root_of`, numbered in order of the roots."""
        cdef vertex_t vertex, root, count = 0
        for vertex in range(self.graph.size):
            self.root_of[vertex] = count
            count += self.tied_to[vertex] == vertex
        for vertex in range(self.graph.size):
            root = self.tied_to[vertex]
            self.root_of[vertex] = self.root_of[root] if root >= 0 else NO_PIECE
        return count


cdef vertex_t[::1] hubs_by_falling_degree(Graph graph):
    cdef vertex_t[::1] found = np.empty(graph.size + 1, np.int32)
    cdef double threshold = HUB_FACTOR * graph.entries / max(graph.size, 1)
    cdef Py_ssize_t vertex, count = 0
    with nogil:
        for vertex in range(graph.size):
            found[count] = vertex
            count += graph.starts[vertex + 1] - graph.starts[vertex] > threshold
    hubs, starts = np.asarray(found)[:count], np.asarray(graph.starts)
    degree_class = np.frexp(starts[hubs + 1] - starts[hubs])[1].astype(np.int8)
    return hubs[np.argsort(-degree_class, kind="stable")]


def cut_into_pieces(Graph graph, int workers):
    """(count, piece of each vertex), with -1 where the ground holds the vertex."""
    cdef Cutter cutter = Cutter(graph)
    cdef vertex_t[::1] hubs = hubs_by_falling_degree(graph)
    cdef bint local = graph.crossing_share() <= LOCAL_CROSSING
    cdef int team = graph.team(workers)
    cdef Py_ssize_t chunk, hub, count
    with nogil:
        for chunk in prange(graph.chunks, num_threads=team):
            cutter.measure(chunk)
        for hub in range(hubs.shape[0]):
            if cutter.root_of[hubs[hub]] == FREE:
                cutter.grow(hubs[hub], 0, graph.size)
        if local:
            for chunk in prange(graph.chunks, num_threads=team):
                cutter.grow_all(graph.bounds[chunk], graph.bounds[chunk + 1], FREE)
        cutter.grow_all(0, graph.size, DEFERRED if local else FREE)
        for chunk in prange(graph.chunks, num_threads=team):
            cutter.place_leftovers(chunk)
        count = cutter.number_pieces()
    return count, np.asarray(cutter.root_of)
