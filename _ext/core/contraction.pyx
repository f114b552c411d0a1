"""Contract each aggregate of a graph to one vertex."""

cimport cython

from .graph cimport (
    Graph, GraphBuilder, Rows, degree_of, merge_edge, prefetch_along, rows_of
)
from .thread_pool cimport Work, share_in_order
from .types cimport offset_t, vertex_t

import numpy as np

from . import arena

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
    Graph graph, const vertex_t[::1] aggregate_of, Py_ssize_t count, int team
):
    """Split the aggregates into chunks that are nearly the graph's own."""
    cdef vertex_t[::1] bounds = np.zeros(graph.chunks + 1, np.int32)
    cdef offset_t[::1] regions = np.zeros(graph.chunks + 1, np.int64)
    cdef offset_t[::1] edges = arena.zeros(count + 1, np.int64)
    cdef Py_ssize_t chunk, vertex, aggregate = 0
    cdef offset_t total = 0
    with nogil:
        for vertex in range(graph.size):
            edges[aggregate_of[vertex] + 1] += degree_of(graph, vertex)
        for chunk in range(1, graph.chunks + 1):
            while aggregate < count and total <= graph.starts[graph.bounds[chunk]]:
                aggregate += 1
                total += edges[aggregate]
            bounds[chunk], regions[chunk] = aggregate, total + chunk
    return GraphBuilder(bounds, regions, team)


cdef void contract_chunk(
    Graph graph,
    const vertex_t* aggregate_of,
    const vertex_t* offsets,
    const vertex_t* members,
    GraphBuilder built,
    vertex_t[::1] neighbours,
    double[::1] weights,
    offset_t[::1] place_of,
    Py_ssize_t chunk,
) noexcept nogil:
    """The edges that leave an aggregate are first listed where its row will be, since
    adding each of the others to a dummy would keep the next one waiting."""
    cdef Rows rows = rows_of(graph)
    cdef offset_t start, end = built.regions[chunk], listed, edge
    cdef vertex_t aggregate, target
    cdef Py_ssize_t member, vertex
    cdef double ground, weight
    for aggregate in range(built.bounds[chunk], built.bounds[chunk + 1]):
        start, listed, ground = end, end, 0
        for member in range(offsets[aggregate + 1], offsets[aggregate + 2]):
            vertex = members[member]
            prefetch_along(graph, members, member)
            ground += graph.ground[vertex]
            for edge in range(rows.starts[vertex], rows.starts[vertex + 1]):
                target = aggregate_of[rows.neighbours[edge]]
                neighbours[listed], weights[listed] = target, rows.weights[edge]
                listed += target != aggregate
        for edge in range(start, listed):
            target, weight = neighbours[edge], weights[edge]
            if target < 0:
                ground += weight
            else:
                end = merge_edge(
                    neighbours, weights, place_of, start, end, target, weight
                )
        built.ground[aggregate], built.starts[aggregate + 1] = ground, end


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
            self.graph, &self.aggregate_of[0], &self.offsets[0], &self.members[0],
            self.built, self.built.neighbours, self.built.weights,
            self.built.places[member], chunk,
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
    job.built = plan_chunks(graph, aggregate_of, count, team)
    with nogil:
        share_in_order(<Work>Contraction.merge, <void*>job, graph.chunks, team)
    cdef Graph coarse = job.built.finish()
    coarse.seams = np.asarray(job.built.bounds)
    return coarse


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
