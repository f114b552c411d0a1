"""A sparsifier that costs one pass over the edges.

An edge's leverage is at least its weight over that of any cut that it crosses. So
edges are sampled by the cuts at hand: their two ends, and the fundamental cuts. These
are lower bounds, so unlike the paper's sparsifier this one comes with no proof.
"""

cimport cython
from libc.stdint cimport uint64_t

from ..core.graph cimport Graph, GraphBuilder
from ..core.thread_pool cimport Work, share
from ..core.types cimport bits_of, from_bits, offset_t, vertex_t
from .tree cimport Tree, in_subtree

import numpy as np


cdef inline double rounded_down(double weight) noexcept nogil:
    """To four values in each power of two, which keeps chains of lighter cuts short."""
    return from_bits(bits_of(weight) >> 50 << 50)


cdef inline double draw(uint64_t seed, vertex_t one, vertex_t other) noexcept nogil:
    """Uniform on [0, 1), and the same from both ends of an edge (SplitMix64)."""
    cdef uint64_t bits = seed + (<uint64_t>min(one, other) << 32 | max(one, other))
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBULL
    return <double>((bits ^ bits >> 31) >> 11) / (1ULL << 53)


@cython.final
cdef class Sampler:
    cdef Graph graph
    cdef Tree tree
    cdef GraphBuilder built
    cdef double[::1] degrees, cut_weights
    cdef vertex_t[::1] lighter  # each vertex's nearest ancestor with a lighter cut
    cdef double oversampling
    cdef uint64_t seed

    cdef void weigh(self, const double[:] conductances) noexcept nogil:
        cdef vertex_t vertex, above
        cdef offset_t edge
        for vertex in range(self.graph.size):
            self.degrees[vertex] = 0
            for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
                self.degrees[vertex] += self.graph.weights[edge]
            self.cut_weights[vertex] = rounded_down(conductances[vertex])
            above = self.tree.parent[vertex]
            while above >= 0 and self.cut_weights[above] >= self.cut_weights[vertex]:
                above = self.lighter[above]
            self.lighter[vertex] = above

    cdef inline double lightest_cut(
        self, vertex_t inside, vertex_t outside, double lightest
    ) noexcept nogil:
        """Of `lightest`, and the cuts that hold one vertex but not the other."""
        while inside >= 0 and not in_subtree(self.tree, inside, outside):
            lightest = min(lightest, self.cut_weights[inside])
            inside = self.lighter[inside]
        return lightest

    cdef inline double chance(
        self, vertex_t one, vertex_t other, double weight
    ) noexcept nogil:
        if self.tree.parent[one] == other or self.tree.parent[other] == one:
            return 1
        cdef double cut = 1 / (1 / self.degrees[one] + 1 / self.degrees[other])
        cut = self.lightest_cut(one, other, self.lightest_cut(other, one, cut))
        return self.oversampling * weight / cut if cut > 0 else 1

    cdef void sample(self, Py_ssize_t chunk, int _member) noexcept nogil:
        cdef offset_t edge, end = self.built.regions[chunk]
        cdef vertex_t vertex, other
        cdef double weight, chance
        for vertex in range(self.graph.bounds[chunk], self.graph.bounds[chunk + 1]):
            for edge in range(self.graph.starts[vertex], self.graph.starts[vertex + 1]):
                other, weight = self.graph.neighbours[edge], self.graph.weights[edge]
                chance = min(1, self.chance(vertex, other, weight))
                if draw(self.seed, vertex, other) < chance:
                    self.built.neighbours[end] = other
                    self.built.weights[end] = weight / chance
                    end += 1
            self.built.starts[vertex + 1] = end
            self.built.ground[vertex] = self.graph.ground[vertex]


def sample_edges(
    Graph graph, parent, conductances, double oversampling, uint64_t seed, int workers
):
    """A graph with the forest's edges and some others, whose mean is the given graph.

    `graph` must have positive weights, and be numbered in the forest's preorder.
    """
    cdef Sampler job = Sampler()
    cdef const double[:] weights_of_cuts = conductances
    cdef int team = graph.team(workers)
    job.graph, job.tree = graph, Tree(parent, np.empty(0))
    job.oversampling, job.seed = oversampling, seed
    job.degrees, job.cut_weights = np.empty(graph.size), np.empty(graph.size)
    job.lighter = np.empty(graph.size, np.int32)
    job.built = GraphBuilder(graph.bounds.copy(), graph.arrays()[0][graph.bounds], 1)
    with nogil:
        job.weigh(weights_of_cuts)
        share(<Work>Sampler.sample, <void*>job, graph.chunks, team)
    return job.built.finish()
