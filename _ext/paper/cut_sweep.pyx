"""Toggle every fundamental cut once, in about one pass over the edges.

docs/paper.md derives the sweep. Vertices are numbered in the tree's preorder, and
toggled from the last to the first, so children come before their parents. Toggling v
shifts its subtree C by

    Δ(v) = R(C) (r(v) + Σ w S(b) over the edges (v, b) with b > v
                      + Σ w S(a) over the edges (a, b) with v < a < b that meet at v),

where S(u) is the sum of the shifts so far of u and its ancestors. S is a find in a
union-find forest. The finds do not depend on r, so set-up records them as a flat list
of additions. Run backwards, that list is the transposed sweep.

The roots hang from the ground, so each tree as a whole is a cut too.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from ..core.graph cimport Graph
from ..core.types cimport (
    WIDTH,
    Eight,
    One,
    add_row,
    inverse_pivot,
    offset_t,
    scale_row,
    width_t,
)

import numpy as np

from ..core import arena

# Negative weights may cancel in a cut. It counts for at least this fraction of their
# sizes, so that rounding cannot make its toggle overshoot.
cdef double LEAST_UNCANCELLED = 1e-5

ADDITION = np.dtype([("target", "i4"), ("source", "i4"), ("factor", "f8")])


cdef struct Crossing:  # sums over the edges that leave a cut
    double weight
    double size  # of the weights, without their signs

CROSSING = np.dtype([("weight", "f8"), ("size", "f8")])


@cython.final
cdef class CutSweep:
    """`above` is the union-find forest as the sweep leaves it."""

    cdef void apply(
        self,
        const double* residual,
        double* potentials,
        const vertex_t* row_at,
        double* room,
        Py_ssize_t width,
        bint is_transposed,
    ) noexcept nogil:
        """Add the shifts to `potentials`. Vertex v has row `row_at[v]` in both vectors.

        `room` has a row for each vertex, and one more.
        """
        room += width  # row -1 is the ground's
        if width == 1 and is_transposed:
            parents_first(self, residual, potentials, row_at, <One*>room)
        elif width == 1:
            children_first(self, residual, potentials, row_at, <One*>room)
        elif is_transposed:
            parents_first(self, residual, potentials, row_at, <Eight*>room)
        else:
            children_first(self, residual, potentials, row_at, <Eight*>room)

    def shifts(self, const double[::1] residual, bint is_transposed=False):
        """What one sweep adds to the potentials. Both vectors are in preorder."""
        result = np.zeros(self.size)
        cdef double[::1] potentials = result, room = np.zeros(self.size + 1)
        cdef vertex_t[::1] rows = np.arange(self.size, dtype=np.int32)
        self.apply(&residual[0], &potentials[0], &rows[0], &room[0], 1, is_transposed)
        return result


cdef inline void add_scaled(width_t* row, double factor, width_t other) noexcept nogil:
    """`other` is a copy, so the compiler may add all columns at once."""
    add_row(row.values, factor, other.values, 1 if width_t is One else WIDTH)


cdef void children_first(
    CutSweep sweep,
    const double* residual,
    double* potentials,
    const vertex_t* row_at,
    width_t* values,
) noexcept nogil:
    cdef Py_ssize_t width = 1 if width_t is One else WIDTH, vertex, index
    cdef const Addition* additions = &sweep.additions[0]
    cdef const double* resistances = &sweep.resistances[0]
    cdef const vertex_t* above = &sweep.above[0]
    cdef Addition step
    for vertex in range(sweep.size):
        scale_row(
            values[vertex].values, resistances[vertex],
            &residual[width * row_at[vertex]], width,
        )
    for index in range(sweep.count):
        step = additions[index]
        add_scaled(&values[step.target], step.factor, values[step.source])
    for index in range(width):
        (values - 1).values[index] = 0
    for vertex in range(sweep.size):
        add_scaled(&values[vertex], 1, values[above[vertex]])
        add_scaled(<width_t*>potentials + row_at[vertex], 1, values[vertex])


cdef void parents_first(
    CutSweep sweep,
    const double* residual,
    double* potentials,
    const vertex_t* row_at,
    width_t* values,
) noexcept nogil:
    """Each step of `children_first`, transposed and in reverse order."""
    cdef Py_ssize_t vertex, index
    cdef const Addition* additions = &sweep.additions[0]
    cdef const double* resistances = &sweep.resistances[0]
    cdef const vertex_t* above = &sweep.above[0]
    cdef Addition step
    for vertex in range(sweep.size):
        values[vertex] = (<const width_t*>residual)[row_at[vertex]]
    for vertex in range(sweep.size - 1, -1, -1):
        add_scaled(&values[above[vertex]], 1, values[vertex])
    for index in range(sweep.count - 1, -1, -1):
        step = additions[index]
        add_scaled(&values[step.source], step.factor, values[step.target])
    for vertex in range(sweep.size):
        add_scaled(
            <width_t*>potentials + row_at[vertex], resistances[vertex], values[vertex]
        )


cdef struct Waiting:  # an edge, until the sweep reaches the vertex where its ends meet
    double weight
    vertex_t end  # the one that comes first in preorder
    vertex_t earlier  # the last edge before it to wait for the same vertex, or -1

WAITING = np.dtype([("weight", "f8"), ("end", "i4"), ("earlier", "i4")])


@cython.final
cdef class Recorder:
    """Runs the sweep's finds, and writes down their additions."""

    cdef Graph graph
    cdef const vertex_t[::1] parent, order
    cdef vertex_t[::1] rank, above, path, last_waiting
    cdef Waiting[::1] waiting
    cdef Crossing[::1] crossings
    cdef double[::1] links
    cdef Addition[::1] additions
    cdef Py_ssize_t count, waiting_count

    def __init__(self, Graph graph, parent, order):
        cdef Py_ssize_t size = graph.size
        self.graph, self.parent, self.order = graph, parent, order
        rank = arena.empty(size, np.int32)
        rank[order] = np.arange(size, dtype=np.int32)
        self.rank, self.above, self.path = rank, parent.copy(), np.empty(size, np.int32)
        self.last_waiting = arena.full(size, -1, np.int32)
        self.waiting = arena.empty(graph.entries // 2 + 1, WAITING)
        self.crossings, self.links = arena.zeros(size, CROSSING), arena.zeros(size)
        self.additions = arena.empty(3 * graph.entries // 2 + 1, ADDITION)

    cdef inline int add(
        self, vertex_t target, vertex_t source, double factor
    ) except -1 nogil:
        if self.count == self.additions.shape[0]:
            with gil:
                self.additions = np.concatenate([self.additions.base] * 2)
        self.additions[self.count] = Addition(target, source, factor)
        self.count += 1
        return 0

    cdef inline vertex_t find(self, vertex_t vertex, vertex_t now) except -2 nogil:
        """The vertex's lowest ancestor that is not toggled before `now`, or -1.

        The vertex's value is then its S, and all on the way point to that ancestor.
        """
        cdef vertex_t top = self.above[vertex]
        cdef Py_ssize_t depth = 0
        while top > now:
            self.path[depth] = vertex
            depth += 1
            vertex, top = top, self.above[top]
        while depth:
            depth -= 1
            self.add(self.path[depth], vertex, 1)
            vertex = self.path[depth]
            self.above[vertex] = top
        return top

    cdef inline void cross(self, vertex_t vertex, double weight) noexcept nogil:
        self.crossings[vertex].weight += weight
        self.crossings[vertex].size += fabs(weight)

    cdef int record_toggle(self, vertex_t vertex) except -1 nogil:
        cdef vertex_t own = self.order[vertex], other, meeting, place
        cdef offset_t edge
        cdef double weight
        self.cross(vertex, self.graph.ground[own])
        for edge in range(self.graph.starts[own], self.graph.starts[own + 1]):
            other = self.rank[self.graph.neighbours[edge]]
            if other < vertex:
                continue
            weight, meeting = self.graph.weights[edge], self.find(other, vertex)
            self.add(vertex, other, weight)
            if meeting < 0:  # its ends meet in the ground, which is never toggled
                self.cross(vertex, weight)
            elif meeting != vertex:
                self.wait(meeting, vertex, weight)
            elif self.parent[other] == vertex:
                self.links[other] = weight
        place = self.last_waiting[vertex]
        while place >= 0:
            self.find(self.waiting[place].end, vertex)
            self.add(vertex, self.waiting[place].end, self.waiting[place].weight)
            place = self.waiting[place].earlier
        return 0

    cdef inline void wait(
        self, vertex_t meeting, vertex_t end, double weight
    ) noexcept nogil:
        cdef vertex_t last = self.last_waiting[meeting]
        if last >= 0 and self.waiting[last].end == end:
            self.waiting[last].weight += weight
        else:
            self.waiting[self.waiting_count] = Waiting(weight, end, last)
            self.last_waiting[meeting] = self.waiting_count
            self.waiting_count += 1

    cdef inline void pass_on(self, vertex_t source, vertex_t target) noexcept nogil:
        self.crossings[target].weight += self.crossings[source].weight
        self.crossings[target].size += self.crossings[source].size

    cdef inline double resistance(self, vertex_t vertex) noexcept nogil:
        cdef Crossing total = self.crossings[vertex]
        return inverse_pivot(max(total.weight, LEAST_UNCANCELLED * total.size))

    cdef void weigh_cuts(self) noexcept nogil:
        """Sum each cut's edges, and multiply the additions to its vertex by R(C).

        An edge reads the shifts of just the cuts that it crosses. So the list, run
        backwards, carries its weight to those cuts, and nothing is subtracted.
        """
        cdef Py_ssize_t index
        cdef Addition* step
        for index in range(self.graph.size - 1, -1, -1):
            if self.above[index] >= 0:
                self.pass_on(index, self.above[index])
        for index in range(self.count - 1, -1, -1):
            step = &self.additions[index]
            if step.target > step.source:  # part of a find
                self.pass_on(step.target, step.source)
            else:
                self.cross(step.source, step.factor)
                step.factor *= self.resistance(step.target)


def record_sweep(Graph graph, parent, order):
    """(the sweep, 1 / R(C) of each cut, r(e) / R(C) of each cut).

    `parent` is a forest in preorder, and `order` has the graph's number for each of
    its vertices. The stretches add up to the forest's total, and are 0 at the roots.
    """
    cdef Recorder recorder = Recorder(graph, parent, order)
    cdef CutSweep sweep = CutSweep()
    result = arena.zeros(graph.size)
    cdef double[::1] stretches = result
    cdef Py_ssize_t vertex
    cdef double link
    sweep.resistances = arena.empty(graph.size)
    with nogil:
        for vertex in range(graph.size - 1, -1, -1):
            recorder.record_toggle(vertex)
        recorder.weigh_cuts()
        for vertex in range(graph.size):
            sweep.resistances[vertex] = recorder.resistance(vertex)
            link = recorder.links[vertex]
            if recorder.parent[vertex] >= 0:
                stretches[vertex] = (
                    recorder.crossings[vertex].size / link if link > 0 else INFINITY
                )
    sweep.size, sweep.count, sweep.above = graph.size, recorder.count, recorder.above
    additions = recorder.additions.base
    recorder.additions = None
    sweep.additions = arena.shortened(additions, max(sweep.count, 1))
    # Not np.asarray, which turns a Ctrl-C into a ValueError as it parses a struct.
    return sweep, recorder.crossings.base["weight"], result
