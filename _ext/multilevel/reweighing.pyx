"""New weights in an old structure, by maps from each edge to the places it reaches."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy

from ..core.graph cimport MAX_CHUNKS, Graph, degree_of
from .slices cimport (
    ACROSS,
    KINDS,
    LANES,
    LINE,
    SlicedGraph,
    damping_of,
    head_of,
    tail_of,
    tail_place,
    word_of,
)
from ..core.thread_pool cimport Work, share
from ..core.types cimport from_bits, inverse_pivot, offset_t, vertex_t

import numpy as np

from ..core import arena
from ..core.graph import Indefinite

# An edge inside an aggregate matters if it has this fraction of its vertex's mean
# weight.
cdef double BEARING = 0.25
# Its fraction of the diagonal has weakened if it falls by the first, and broken at the
# second. The same goes for the ground of a vertex in no aggregate. Iterations grow as
# the root of such a fall, even if it is at few vertices.
cdef double WEAKENED = 2, BROKEN = 4
# A row with this fraction across chunks must be damped.
cdef double MOST_ACROSS = 0.9


cdef struct Findings:
    Py_ssize_t weakened
    bint broken
    bint negative
    bint has_ground


@cython.final
cdef class Reweighing:
    cdef Graph graph
    cdef SlicedGraph basis, fresh
    cdef const vertex_t[::1] row_of, aggregate_of
    cdef const int32_t[::1] targets
    cdef int32_t[::1] places
    cdef int32_t[:, ::1] scratch  # by thread and column
    cdef Findings[MAX_CHUNKS] found

    cdef void find_places(self, Py_ssize_t chunk, int member) noexcept nogil:
        cdef const offset_t[::1] starts = self.basis.starts
        cdef int32_t* place_of = &self.scratch[member, 0]
        cdef Py_ssize_t vertex, row, kind
        cdef offset_t place, edge
        for vertex in range(self.graph.bounds[chunk], self.graph.bounds[chunk + 1]):
            row = self.row_of[vertex]
            place_of[row] = -1
            for kind in range(KINDS):
                place = starts[KINDS * (row // LANES) + kind] + row % LANES
                while place < starts[KINDS * (row // LANES + 1) + kind]:
                    place_of[self.basis.words[place]] = place
                    place += LINE
            for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
                self.places[edge] = place_of[self.row_of[self.graph.neighbours[edge]]]
            self.places[self.graph.entries + vertex] = place_of[row]

    cdef void move_weights(self, Py_ssize_t chunk, int _member) noexcept nogil:
        self.found[chunk] = reweigh_chunk(
            self.graph, self.basis, self.fresh,
            self.row_of, self.places, self.aggregate_of, self.targets, chunk,
        )


def edge_places(
    Graph graph, SlicedGraph sliced, const vertex_t[::1] row_of, int workers
):
    """Where `sliced` stores each edge, and then each vertex's damping loop or -1."""
    result = arena.empty(graph.entries + graph.size, np.int32)
    cdef int team = graph.team(workers)
    cdef Reweighing job = Reweighing()
    job.graph, job.basis, job.row_of, job.places = graph, sliced, row_of, result
    job.scratch = arena.empty(team * sliced.length, np.int32).reshape(team, -1)
    with nogil:
        share(<Work>Reweighing.find_places, <void*>job, graph.chunks, team)
    return result


cdef inline double weight_at(SlicedGraph sliced, offset_t place) noexcept nogil:
    cdef float weight
    if not sliced.fits_float32:
        return from_bits(<uint64_t>sliced.words[place + LANES] << 32)
    memcpy(&weight, &sliced.words[place + LANES], sizeof(weight))
    return weight


cdef Findings reweigh_chunk(
    Graph graph,
    SlicedGraph basis,
    SlicedGraph fresh,
    const vertex_t[::1] row_of,
    const int32_t[::1] places,
    const vertex_t[::1] aggregate_of,
    const int32_t[::1] targets,
    Py_ssize_t chunk,
) noexcept nogil:
    cdef Findings found = Findings(0, False, False, False)
    cdef Py_ssize_t vertex, row
    cdef offset_t edge, place, loop, first_across = basis.starts[ACROSS]
    cdef double weight, diagonal, across, damping, old, bearing, least_kept
    cdef bint exact = fresh.tails.shape[0] > 0, as_float32 = fresh.fits_float32
    for vertex in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
        row, diagonal, across = row_of[vertex], graph.ground[vertex], 0
        found.has_ground |= diagonal != 0
        bearing, least_kept = BEARING / max(1, degree_of(graph, vertex)), 1e300
        for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
            place, weight = places[edge], graph.weights[edge]
            fresh.words[place + LANES] = word_of(head_of(weight), as_float32)
            if exact:
                fresh.tails[tail_place(place)] = tail_of(weight)
            diagonal += head_of(weight)
            across += fabs(weight) * (place >= first_across)
            old = weight_at(basis, place)
            old *= basis.inverse_diagonal[row] * (targets[edge] < 0)
            least_kept = min(least_kept, weight / old if old >= bearing else 1e300)
        if aggregate_of[vertex] < 0:
            least_kept = 2 * graph.ground[vertex] if degree_of(graph, vertex) else 1e300
        found.weakened += WEAKENED * least_kept < diagonal
        found.broken |= BROKEN * least_kept < diagonal
        found.negative |= diagonal < 0
        loop, damping = places[graph.entries + vertex], 0
        if loop >= 0:
            damping = damping_of(across, diagonal)
            fresh.words[loop + LANES] = word_of(damping, as_float32)
        found.broken |= loop < 0 and across > MOST_ACROSS * diagonal
        fresh.ground[row] = graph.ground[vertex]
        fresh.inverse_diagonal[row] = inverse_pivot(diagonal + damping)
    return found


def reweigh(
    Graph graph,
    SlicedGraph basis,
    const vertex_t[::1] row_of,
    int32_t[::1] places,
    const vertex_t[::1] aggregate_of,
    const int32_t[::1] targets,
    bint exact,
    int workers,
):
    """(`basis` with the graph's weights, weakened vertices), or None if one broke."""
    cdef SlicedGraph fresh = SlicedGraph.__new__(SlicedGraph)
    fresh.rows, fresh.length, fresh.chunks = basis.rows, basis.length, basis.chunks
    fresh.entries, fresh.stored = basis.entries, basis.stored
    fresh.bounds = basis.bounds
    fresh.starts, fresh.runs = basis.starts, basis.runs
    fresh.allocate_edges(graph, exact, workers)
    fresh.words[:], fresh.tails[:] = basis.words, 0
    fresh.ground = arena.empty(basis.rows)
    fresh.inverse_diagonal = arena.empty(basis.rows)
    fresh.ground[graph.size:] = 0
    fresh.inverse_diagonal[graph.size:] = 0
    cdef Reweighing job = Reweighing()
    cdef Findings* found = job.found
    cdef Py_ssize_t chunk
    job.graph, job.basis, job.fresh, job.row_of = graph, basis, fresh, row_of
    job.places, job.aggregate_of, job.targets = places, aggregate_of, targets
    with nogil:
        share(<Work>Reweighing.move_weights, <void*>job, graph.chunks, workers)
    for chunk in range(1, graph.chunks):
        found[0].weakened += found[chunk].weakened
        found[0].broken |= found[chunk].broken
        found[0].negative |= found[chunk].negative
        found[0].has_ground |= found[chunk].has_ground
    if found[0].negative:
        raise Indefinite("a set of vertices has negative energy")
    if not found[0].has_ground:
        fresh.ground = np.empty(0)
    return None if found[0].broken else (fresh, found[0].weakened)


def recontract(
    Graph graph, Graph coarse, const vertex_t[::1] aggregate_of,
    const int32_t[::1] targets
):
    """`coarse` with the weights that `graph` now gives it. See `edge_targets`."""
    sums = arena.zeros(1 + coarse.entries + coarse.size)
    cdef double[::1] totals = sums  # the first collects what is dropped
    cdef Py_ssize_t vertex
    cdef offset_t edge
    with nogil:
        for edge in range(graph.entries):
            totals[1 + targets[edge]] += graph.weights[edge]
        for vertex in range(graph.size):
            if graph.ground[vertex] != 0 and aggregate_of[vertex] >= 0:
                edge = 1 + coarse.entries + aggregate_of[vertex]
                totals[edge] += graph.ground[vertex]
    weights, ground = sums[1:1 + coarse.entries], sums[1 + coarse.entries:]
    return Graph(coarse.starts, coarse.neighbours, weights, ground)
