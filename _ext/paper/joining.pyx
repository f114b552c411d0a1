"""The step that grows a low-stretch tree: join clusters by short paths."""

cimport cython
from libc.math cimport INFINITY

from ..core.graph cimport Graph
from ..core.thread_pool cimport Work, share
from ..core.types cimport offset_t, vertex_t

import numpy as np

from ..core import arena
from ..core.contraction import contract, edge_targets

cdef enum:  # a cluster's successor in a queue, where that is not a cluster
    LAST = -1
    NOT_QUEUED = -2


cdef struct Bridge:  # the edge of the first graph that best joins two clusters
    double length  # of the way that it opens between their centres
    vertex_t tail
    vertex_t place  # in the tail's row, counted from 1. It is 0 if there is no bridge.

BRIDGE = np.dtype([("length", "f8"), ("tail", "i4"), ("place", "i4")])


@cython.final
cdef class Clusters:
    """A graph whose vertices are trees, each with a centre. They start as single
    vertices.

    A round reads only the graph of the clusters, so all rounds together take O(m).
    """

    cdef readonly Graph graph
    cdef readonly object centres
    cdef Bridge[::1] bridges  # for each entry. None while the edges are their own.

    def __init__(self, Graph graph, centres, Bridge[::1] bridges=None):
        self.graph, self.centres, self.bridges = graph, centres, bridges

    cdef inline Bridge bridge(self, vertex_t cluster, offset_t edge) noexcept nogil:
        if self.bridges is not None:
            return self.bridges[edge]
        cdef double weight = self.graph.weights[edge]
        cdef vertex_t place = edge - self.graph.starts[cluster] + 1
        return Bridge(1 / weight, cluster, place if weight > 0 else 0)

    def join(self, Py_ssize_t count, const vertex_t[::1] group_of, int workers):
        """Make each group one tree: (its new edges, the clusters that result).

        The edges are (tails, places in the tails' rows), in the first graph. They form
        the shortest paths from the group's heaviest member, whose centre it takes.
        """
        cdef Round job = Round(self, count, group_of, self.graph.team(workers))
        coarse = contract(self.graph, count, group_of, workers)
        job.targets = edge_targets(self.graph, group_of, coarse, workers)
        job.coarse_bridges = arena.zeros(coarse.entries, BRIDGE)
        with nogil:
            share(<Work>Round.join_share, <void*>job, job.team, job.team)
            share(<Work>Round.bridge_share, <void*>job, job.team, job.team)
        used = job.way_in.base  # np.asarray would turn a Ctrl-C into a ValueError
        joined = np.flatnonzero(used["place"])
        edges = used["tail"][joined], used["place"][joined] - 1
        centres = self.centres.take(job.heaviest)
        return edges, Clusters(coarse, centres, job.coarse_bridges)


@cython.final
cdef class Round:
    """Each thread takes a range of the groups, and writes only to what is theirs."""

    cdef Clusters clusters
    cdef Graph graph
    cdef int team
    cdef const vertex_t[::1] group_of, targets
    cdef vertex_t[::1] heaviest, successor
    cdef double[::1] volumes
    cdef Bridge[::1] way_in  # to each cluster. Its length is from the group's centre.
    cdef Bridge[::1] coarse_bridges

    def __init__(self, Clusters clusters, Py_ssize_t count, group_of, int team):
        self.clusters, self.graph = clusters, clusters.graph
        self.group_of, self.team = group_of, team
        self.heaviest = arena.zeros(count, np.int32)
        self.volumes = arena.full(count, -INFINITY, np.float64)
        self.successor = arena.full(self.graph.size, NOT_QUEUED, np.int32)
        self.way_in = arena.zeros(self.graph.size, BRIDGE)

    cdef inline vertex_t first_group(self, Py_ssize_t part) noexcept nogil:
        return self.heaviest.shape[0] * part // self.team

    cdef void join_share(self, Py_ssize_t part, int _member) noexcept nogil:
        cdef vertex_t first = self.first_group(part), last = self.first_group(part + 1)
        cdef vertex_t cluster, group
        cdef offset_t edge
        cdef double volume
        for cluster in range(self.graph.size):
            group, volume = self.group_of[cluster], 0
            if not first <= group < last:
                continue
            for edge in range(
                self.graph.starts[cluster], self.graph.starts[cluster + 1]
            ):
                volume += self.graph.weights[edge]
            if not volume <= self.volumes[group]:
                self.volumes[group], self.heaviest[group] = volume, cluster
        for group in range(first, last):
            self.find_shortest_paths(group)

    cdef void find_shortest_paths(self, vertex_t group) noexcept nogil:
        """Bellman-Ford with a queue. Groups are shallow, so few wait in it twice."""
        cdef vertex_t root = self.heaviest[group], near = root, newest = root, far
        cdef offset_t edge
        cdef Bridge way
        self.successor[root] = LAST
        while near != LAST:
            for edge in range(self.graph.starts[near], self.graph.starts[near + 1]):
                far = self.graph.neighbours[edge]
                if self.group_of[far] != group or far == root:
                    continue
                way = self.clusters.bridge(near, edge)
                way.length += self.way_in[near].length
                if is_shorter(way, self.way_in[far]):
                    self.way_in[far] = way
                    if self.successor[far] == NOT_QUEUED:
                        self.successor[newest], self.successor[far] = far, LAST
                        newest = far
            far = self.successor[near]
            self.successor[near], near = NOT_QUEUED, far

    cdef void bridge_share(self, Py_ssize_t part, int _member) noexcept nogil:
        cdef vertex_t first = self.first_group(part), last = self.first_group(part + 1)
        cdef vertex_t near, target
        cdef offset_t edge
        cdef Bridge way
        for near in range(self.graph.size):
            if not first <= self.group_of[near] < last:
                continue
            for edge in range(self.graph.starts[near], self.graph.starts[near + 1]):
                target = self.targets[edge]
                if not 0 <= target < self.coarse_bridges.shape[0]:
                    continue
                way = self.clusters.bridge(near, edge)
                way.length += self.way_in[near].length
                way.length += self.way_in[self.graph.neighbours[edge]].length
                if is_shorter(way, self.coarse_bridges[target]):
                    self.coarse_bridges[target] = way


cdef inline bint is_shorter(Bridge way, Bridge best) noexcept nogil:
    return (way.place != 0) & ((best.place == 0) | (way.length < best.length))
