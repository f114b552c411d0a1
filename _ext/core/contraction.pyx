"""Contract each aggregate of a graph to one vertex."""

cimport cython

from .graph cimport Graph, GraphBuilder, degree_of, merge_edge, prefetch_along
from .thread_pool cimport Work, share_in_order
from .types cimport offset_t, vertex_t

import numpy as np

from . import arena

cdef enum:
    # Places at the end of a chunk's region: one that `merge_edge` may clear, and
    # two that collect the edges inside an aggregate and those to no aggregate.
    SPARE_PLACES = 3


cdef void group_members(
    const vertex_t[::1] aggregate_of, vertex_t[::1] offsets, vertex_t[::1] members
) noexcept nogil:
    """Counting sort. Aggregate p gets members[offsets[p + 1]:offsets[p + 2]]."""
    cdef Py_ssize_t vertex, group
    for vertex in range(aggregate_of.shape[0]):
        offsets[aggregate_of[vertex] + 3] += 1
    for group in range(1, offsets.shape[0]):
        offsets[group] += offsets[group - 1]
    for vertex in range(aggregate_of.shape[0]):
        group = aggregate_of[vertex] + 2
        members[offsets[group]] = vertex
        offsets[group] += 1


def sort_by_label(Py_ssize_t count, const vertex_t[::1] labels):
    """(starts, vertices): label p has vertices[starts[p]:starts[p + 1]], in order."""
    offsets, members = arena.zeros(count + 3, "i4"), arena.empty(labels.shape[0], "i4")
    group_members(labels, offsets, members)
    return offsets[1:count + 2], members


cdef GraphBuilder plan_chunks(
    Graph graph, const vertex_t[::1] offsets, const vertex_t[::1] members, int team
):
    """Split the aggregates into chunks whose members have equally many edges."""
    cdef vertex_t[::1] bounds = np.zeros(graph.chunks + 1, np.int32)
    cdef offset_t[::1] regions = np.zeros(graph.chunks + 1, np.int64)
    cdef Py_ssize_t count = offsets.shape[0] - 3, chunk, aggregate = 0, member
    cdef offset_t edges = 0, goal
    with nogil:
        member = offsets[1]
        for chunk in range(1, graph.chunks + 1):
            goal = graph.entries * chunk // graph.chunks + 1
            while member < offsets[count + 1] and edges < goal:
                edges += degree_of(graph, members[member])
                member += 1
            while offsets[aggregate + 1] < member:
                aggregate += 1
            while member < offsets[aggregate + 1]:
                edges += degree_of(graph, members[member])
                member += 1
            bounds[chunk], regions[chunk] = aggregate, edges + SPARE_PLACES * chunk
        bounds[graph.chunks] = count
    return GraphBuilder(bounds, regions, team)


cdef void contract_chunk(
    Graph graph,
    const vertex_t[::1] aggregate_of,
    const vertex_t[::1] offsets,
    const vertex_t[::1] members,
    GraphBuilder built,
    vertex_t[::1] neighbours,
    double[::1] weights,
    offset_t[::1] place_of,
    Py_ssize_t chunk,
) noexcept nogil:
    cdef offset_t inside = built.regions[chunk + 1] - 1, outside = inside - 1
    cdef offset_t start, end = built.regions[chunk], edge
    cdef vertex_t aggregate, target, no_aggregate = place_of.shape[0] - 1
    cdef Py_ssize_t member, vertex
    cdef double ground
    place_of[no_aggregate] = outside
    for aggregate in range(built.bounds[chunk], built.bounds[chunk + 1]):
        start, ground = end, 0
        place_of[aggregate] = inside
        weights[inside] = weights[outside] = 0
        for member in range(offsets[aggregate + 1], offsets[aggregate + 2]):
            vertex = members[member]
            prefetch_along(graph, &members[0], member)
            ground += graph.ground[vertex]
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                target = aggregate_of[graph.neighbours[edge]]
                end = merge_edge(
                    neighbours, weights, place_of, start, end,
                    no_aggregate if target < 0 else target, graph.weights[edge],
                )
        place_of[aggregate] = -1
        built.ground[aggregate] = ground + weights[outside]
        built.starts[aggregate + 1] = end


@cython.final
cdef class Contraction:
    cdef Graph graph, coarse
    cdef const vertex_t[::1] aggregate_of
    cdef vertex_t[::1] offsets, members, targets
    cdef vertex_t[:, ::1] target_of  # by thread and aggregate + 1
    cdef GraphBuilder built

    def __init__(self, Graph graph, Py_ssize_t count, const vertex_t[::1] aggregate_of):
        self.graph, self.aggregate_of = graph, aggregate_of
        self.offsets = arena.zeros(count + 3, np.int32)
        self.members = arena.empty(graph.size, np.int32)
        with nogil:
            group_members(aggregate_of, self.offsets, self.members)

    cdef void merge(self, Py_ssize_t chunk, int member) noexcept nogil:
        contract_chunk(
            self.graph, self.aggregate_of, self.offsets, self.members, self.built,
            self.built.neighbours, self.built.weights, self.built.places[member], chunk,
        )

    cdef void find_targets(self, Py_ssize_t chunk, int own) noexcept nogil:
        cdef const offset_t[::1] starts = self.graph.starts
        cdef vertex_t* target_of = &self.target_of[own, 0] + 1
        cdef Py_ssize_t aggregate, member, vertex
        cdef offset_t edge
        for aggregate in range(
            self.coarse.bounds[chunk], self.coarse.bounds[chunk + 1]
        ):
            (target_of - 1)[0] = self.coarse.entries + aggregate
            target_of[aggregate] = -1
            for edge in range(
                self.coarse.starts[aggregate], self.coarse.starts[aggregate + 1]
            ):
                target_of[self.coarse.neighbours[edge]] = edge
            for member in range(
                self.offsets[aggregate + 1], self.offsets[aggregate + 2]
            ):
                vertex = self.members[member]
                for edge in range(starts[vertex], starts[vertex + 1]):
                    self.targets[edge] = target_of[
                        self.aggregate_of[self.graph.neighbours[edge]]
                    ]


def contract(
    Graph graph, Py_ssize_t count, const vertex_t[::1] aggregate_of, int workers
):
    """The graph of the aggregates. Vertices of aggregate -1 merge with the ground."""
    cdef Contraction job = Contraction(graph, count, aggregate_of)
    cdef int team = graph.team(workers)
    job.built = plan_chunks(graph, job.offsets, job.members, team)
    with nogil:
        share_in_order(<Work>Contraction.merge, <void*>job, graph.chunks, team)
    return job.built.finish()


def edge_targets(
    Graph graph, const vertex_t[::1] aggregate_of, Graph coarse, int workers
):
    """The edge of `coarse` that each edge is part of, or -1 if there is none.

    An edge from aggregate p to no aggregate gets coarse.entries + p, for p's ground.
    """
    cdef Contraction job = Contraction(graph, coarse.size, aggregate_of)
    cdef int team = coarse.team(workers)
    result = arena.full(graph.entries, -1, np.int32)
    job.coarse, job.targets = coarse, result
    job.target_of = arena.empty(team * (coarse.size + 1), np.int32).reshape(team, -1)
    with nogil:
        share_in_order(<Work>Contraction.find_targets, <void*>job, coarse.chunks, team)
    return result
