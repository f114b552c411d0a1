"""Cut a spanning forest into shallow trees, the aggregates, that hang on strong edges.

An aggregate moves as one in the contracted graph, and the smoother must repair
whatever error is left inside it. They can if no edge of its tree carries much more
volume (weighted degree) than its own weight, which is what every rule here keeps.
"""

cimport cython
from libc.stdint cimport int64_t, uint8_t

from .graph cimport Graph, degree_of
from .thread_pool cimport Work, set_flags, share
from .types cimport offset_t, vertex_t

import numpy as np

from . import arena

# A vertex hangs only on an edge that weighs this fraction of its strongest.
STRONG_FRACTION = 0.75
cdef double strong_fraction = STRONG_FRACTION
# Or on several edges into one aggregate that together weigh this many times its
# strongest.
cdef double CORNER_TIE = 1.25
# A second ring may load the edge above it with this many times its weight in volume.
cdef double MAX_LOAD = 10
# The smoother alone settles a vertex that has this fraction of its volume on the
# ground.
cdef double GROUNDED_FRACTION = 0.5
# Vertices of this many times the mean degree become roots first, so no tree runs
# through one by a single edge.
cdef double HUB_FACTOR = 2
# A vertex is heavy at this many times its strongest edge in volume. It changes
# aggregates for one that pulls this much harder.
cdef double HEAVY_LOAD = 6, STRONGER_PULL = 1.5
# A hub stays out of an aggregate that it would load with this many times its ties to
# it.
cdef double MAX_HUB_LOAD = 15

cdef enum:
    FULL_AGGREGATE = 8  # no corner is added to this many: a 2 x 2 x 2 box
    RING_DEGREE = 64  # no hub is weighed for a second ring, pair after pair
    MAX_CANDIDATES = 64  # corners weighed for one aggregate

cdef enum:  # a vertex's state, where it is not a root's number
    NO_AGGREGATE = -1
    FREE = -2
    DEFERRED = -3  # free, and to be tried as a root again: it has edges to other chunks
    MARKED = -4  # and below: a candidate corner, by its number


cdef struct Aggregate:
    vertex_t root
    vertex_t first  # only vertices in [first, last) may be touched
    vertex_t last
    int size
    vertex_t members[FULL_AGGREGATE]


@cython.final
cdef class Cutter:
    cdef const offset_t[::1] starts
    cdef const vertex_t[::1] neighbours
    cdef const double[::1] weights, ground
    cdef const vertex_t[::1] bounds
    cdef vertex_t[::1] state, aggregate_of
    cdef double[::1] strongest
    cdef uint8_t[::1] is_heavy
    cdef double[:, ::1] ties  # by thread and root
    cdef offset_t hub_degree
    cdef bint checks_load
    cdef int64_t has_heavy

    def __init__(self, Graph graph, bint checks_load):
        self.hub_degree = <offset_t>(HUB_FACTOR * graph.entries / max(graph.size, 1))
        self.checks_load, self.is_heavy = checks_load, arena.empty(graph.size, np.uint8)
        self.starts, self.neighbours = graph.starts, graph.neighbours
        self.weights, self.ground = graph.weights, graph.ground
        self.bounds = graph.bounds
        self.state = arena.empty(graph.size, np.int32)
        self.strongest = arena.empty(graph.size)

    cdef void measure(self, Py_ssize_t chunk, int _member) noexcept nogil:
        cdef Py_ssize_t vertex
        cdef offset_t edge
        cdef double strongest, volume
        cdef bint is_heavy, has_heavy = False
        for vertex in range(self.bounds[chunk], self.bounds[chunk + 1]):
            strongest, volume = 0, self.ground[vertex]
            for edge in range(self.starts[vertex], self.starts[vertex + 1]):
                strongest = max(strongest, self.weights[edge])
                volume += self.weights[edge]
            self.state[vertex] = FREE
            if strongest == 0 or (
                self.ground[vertex] != 0
                and self.ground[vertex] >= GROUNDED_FRACTION * volume
            ):
                self.state[vertex] = NO_AGGREGATE
            is_heavy = self.checks_load and volume > HEAVY_LOAD * strongest
            self.strongest[vertex], self.is_heavy[vertex] = strongest, is_heavy
            has_heavy |= is_heavy
        set_flags(&self.has_heavy, has_heavy)

    cdef inline offset_t degree(self, Py_ssize_t vertex) noexcept nogil:
        return self.starts[vertex + 1] - self.starts[vertex]

    cdef inline double volume(self, vertex_t vertex) noexcept nogil:
        cdef double total = self.ground[vertex]
        cdef offset_t edge
        for edge in range(self.starts[vertex], self.starts[vertex + 1]):
            total += self.weights[edge]
        return total

    cdef inline bint is_free(
        self, Aggregate* aggregate, vertex_t vertex
    ) noexcept nogil:
        return aggregate.first <= vertex < aggregate.last and self.state[vertex] <= FREE

    cdef inline bint may_join(self, vertex_t vertex, offset_t edge) noexcept nogil:
        """Both tests make one branch, which is more often predicted than either."""
        cdef bint holds = self.weights[edge] >= strong_fraction * self.strongest[vertex]
        return holds & (self.state[vertex] <= FREE)

    cdef inline void attach(self, Aggregate* aggregate, vertex_t vertex) noexcept nogil:
        self.state[vertex] = aggregate.root
        if aggregate.size < FULL_AGGREGATE:
            aggregate.members[aggregate.size] = vertex
            aggregate.size += 1

    cdef void grow(self, vertex_t root, vertex_t first, vertex_t last) noexcept nogil:
        """Make an aggregate around a free root, unless no neighbour would join."""
        cdef Aggregate aggregate
        cdef offset_t edge
        cdef vertex_t neighbour
        cdef double link = 0
        cdef bint crosses = False
        aggregate.root, aggregate.size = root, 1
        aggregate.first, aggregate.last = first, last
        for edge in range(self.starts[root], self.starts[root + 1]):
            neighbour = self.neighbours[edge]
            if not first <= neighbour < last:
                crosses = True
            elif self.may_join(neighbour, edge):
                self.attach(&aggregate, neighbour)
                link = self.weights[edge]
        if aggregate.size == 1:
            self.state[root] = DEFERRED if crosses else FREE
            return
        self.state[root] = root
        if aggregate.size == 2:
            self.extend_pair(&aggregate, link)
        else:
            self.fill_corners(&aggregate)

    cdef inline void extend_pair(
        self, Aggregate* aggregate, double link
    ) noexcept nogil:
        """Pairs coarsen too slowly: add a second ring, as far as `link` carries."""
        cdef vertex_t partner = aggregate.members[1], neighbour
        cdef double spare = MAX_LOAD * link - self.volume(partner), volume
        cdef offset_t edge
        for edge in range(self.starts[partner], self.starts[partner + 1]):
            neighbour = self.neighbours[edge]
            if (
                aggregate.first <= neighbour < aggregate.last
                and self.may_join(neighbour, edge)
                and self.degree(neighbour) <= RING_DEGREE
            ):
                volume = self.volume(neighbour)
                if volume <= spare:
                    self.attach(aggregate, neighbour)
                    spare -= volume

    cdef inline void fill_corners(self, Aggregate* aggregate) noexcept nogil:
        """Take vertices tied by several edges. On a grid this completes a box."""
        cdef vertex_t candidates[MAX_CANDIDATES]
        cdef vertex_t old_states[MAX_CANDIDATES]
        cdef double ties[MAX_CANDIDATES]
        cdef int member = 1, count = 0, number
        cdef vertex_t vertex, neighbour
        cdef offset_t edge
        while member < aggregate.size < FULL_AGGREGATE:
            vertex = aggregate.members[member]
            member += 1
            for edge in range(self.starts[vertex], self.starts[vertex + 1]):
                neighbour = self.neighbours[edge]
                if not self.is_free(aggregate, neighbour):
                    continue
                number = MARKED - self.state[neighbour]
                if number >= 0:
                    ties[number] += self.weights[edge]
                    if (
                        ties[number] >= CORNER_TIE * self.strongest[neighbour]
                        and aggregate.size < FULL_AGGREGATE
                    ):
                        self.attach(aggregate, neighbour)
                elif count < MAX_CANDIDATES:
                    candidates[count], ties[count] = neighbour, self.weights[edge]
                    old_states[count] = self.state[neighbour]
                    self.state[neighbour] = MARKED - count
                    count += 1
        for number in range(count):
            vertex = candidates[number]
            if self.state[vertex] < 0:
                self.state[vertex] = old_states[number]

    cdef void grow_all(self, vertex_t first, vertex_t last, int state) noexcept nogil:
        cdef vertex_t vertex
        for vertex in range(first, last):
            if self.state[vertex] == state:
                self.grow(vertex, first, last)

    cdef void grow_chunk(self, Py_ssize_t chunk, int _member) noexcept nogil:
        self.grow_all(self.bounds[chunk], self.bounds[chunk + 1], FREE)

    cdef inline vertex_t best_home(
        self, vertex_t vertex, vertex_t home, int member
    ) noexcept nogil:
        """No one edge can carry a heavy vertex. It goes where all its edges pull most.

        Else a community's hub may end in another's aggregate, and tie the two together.
        """
        cdef double* ties = &self.ties[member, 0] - MARKED  # any state is an index
        cdef double best = strong_fraction * self.strongest[vertex]
        cdef double volume = 0, kept = 0
        cdef offset_t edge
        cdef vertex_t root
        ties[FREE] = ties[DEFERRED] = 0
        for edge in range(self.starts[vertex], self.starts[vertex + 1]):
            ties[self.state[self.neighbours[edge]]] += self.weights[edge]
            volume += self.weights[edge]
        if home != vertex:
            kept, best = ties[home], STRONGER_PULL * ties[home]
            if ties[FREE] + ties[DEFERRED] > best:  # the leftovers will follow it
                home, best = vertex, ties[FREE] + ties[DEFERRED]
        for edge in range(self.starts[vertex], self.starts[vertex + 1]):
            root = self.state[self.neighbours[edge]]
            if ties[root] > best and root >= 0:
                home, best, kept = root, ties[root], ties[root]
            ties[root] = 0
        if volume > MAX_HUB_LOAD * kept and self.degree(vertex) > self.hub_degree:
            return vertex
        return home

    cdef void move_heavy(self, Py_ssize_t chunk, int member) noexcept nogil:
        cdef vertex_t vertex, home
        for vertex in range(self.bounds[chunk], self.bounds[chunk + 1]):
            home = self.state[vertex]
            if self.is_heavy[vertex] and 0 <= home != vertex:
                home = self.best_home(vertex, home, member)
            self.aggregate_of[vertex] = home

    cdef void find_roots(self, Py_ssize_t chunk, int member) noexcept nogil:
        """A leftover joins its strongest neighbour's aggregate, or else stays alone."""
        cdef vertex_t vertex, root, candidate
        cdef offset_t edge
        cdef double best
        for vertex in range(self.bounds[chunk], self.bounds[chunk + 1]):
            root = self.state[vertex]
            if root <= FREE and self.is_heavy[vertex]:
                root = self.best_home(vertex, vertex, member)
            elif root <= FREE:
                root, best = vertex, strong_fraction * self.strongest[vertex]
                for edge in range(self.starts[vertex], self.starts[vertex + 1]):
                    candidate = self.state[self.neighbours[edge]]
                    if self.weights[edge] > best and candidate >= 0:
                        root, best = candidate, self.weights[edge]
            self.aggregate_of[vertex] = root

    cdef void name_aggregates(self, Py_ssize_t chunk, int _member) noexcept nogil:
        """By now `state` holds each root's number."""
        cdef vertex_t vertex
        for vertex in range(self.bounds[chunk], self.bounds[chunk + 1]):
            if self.aggregate_of[vertex] != NO_AGGREGATE:
                self.aggregate_of[vertex] = self.state[self.aggregate_of[vertex]]


cdef vertex_t[::1] hubs_by_falling_degree(Graph graph, offset_t most):
    cdef vertex_t[::1] found = arena.empty(graph.size + 1, np.int32)
    cdef Py_ssize_t vertex, count = 0
    with nogil:
        for vertex in range(graph.size):
            found[count] = vertex
            count += degree_of(graph, vertex) > most
    hubs, starts = np.asarray(found)[:count], np.asarray(graph.starts)
    if count < 2:
        return hubs
    degree_class = np.frexp(starts[hubs + 1] - starts[hubs])[1].astype(np.int8)
    return hubs[np.argsort(-degree_class, kind="stable")]


def find_aggregates(
    Graph graph, int workers, const vertex_t[::1] alone=None, bint checks_load=True
):
    """(count, aggregate of each vertex), with -1 where the ground holds the vertex.

    Aggregates are numbered in order of their roots, which keeps neighbours close. Each
    of the vertices `alone` is an aggregate by itself. Without `checks_load`, every
    aggregate is a tree of strong edges.
    """
    cdef Cutter cutter = Cutter(graph, checks_load)
    cdef vertex_t[::1] hubs = hubs_by_falling_degree(graph, cutter.hub_degree)
    # Chunks are cut on their own, in parallel, only if few edges are lost that way.
    cdef bint local = not graph.is_scattered()
    cdef Py_ssize_t index, vertex, count = 0
    cdef Py_ssize_t apart = 0 if alone is None else alone.shape[0]
    cdef int team = graph.team(workers)
    cdef void* job = <void*>cutter
    cutter.aggregate_of = arena.empty(graph.size, np.int32)
    with nogil:
        share(<Work>Cutter.measure, job, graph.chunks, team)
        for index in range(apart):
            cutter.state[alone[index]] = NO_AGGREGATE
        for index in range(hubs.shape[0]):
            if cutter.state[hubs[index]] == FREE:
                cutter.grow(hubs[index], 0, graph.size)
        if local:
            share(<Work>Cutter.grow_chunk, job, graph.chunks, team)
        cutter.grow_all(0, graph.size, DEFERRED if local else FREE)
    if cutter.has_heavy:
        cutter.ties = arena.zeros(team * (graph.size - MARKED)).reshape(team, -1)
        with nogil:
            share(<Work>Cutter.move_heavy, job, graph.chunks, team)
        cutter.state, cutter.aggregate_of = cutter.aggregate_of, cutter.state
    with nogil:
        share(<Work>Cutter.find_roots, job, graph.chunks, team)
        for index in range(apart):
            cutter.aggregate_of[alone[index]] = alone[index]
        for vertex in range(graph.size):
            cutter.state[vertex] = count
            count += cutter.aggregate_of[vertex] == vertex
        share(<Work>Cutter.name_aggregates, job, graph.chunks, team)
    return count, cutter.aggregate_of.base
