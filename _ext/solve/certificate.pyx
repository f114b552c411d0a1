"""The sums behind a certificate, with their own rounding accounted for.

Each edge's flow w (x_i - x_j) rounds alike at both its ends. So the rounded flows are
a true flow, within a few eps of Ohm's on every edge, and only adding them up must be
done with care.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from ..core.forest cimport MaxSpanningForest
from ..core.graph cimport Graph, degree_of
from ..core.thread_pool cimport Work, share
from ..core.types cimport offset_t, two_sum

import numpy as np

from ..core import arena

cdef enum:  # what is kept for each vertex, and then for its subtree
    RESIDUAL = 0
    DOUBT = 1  # a bound on the rounding in RESIDUAL
    COUNT = 2


cdef void balance_chunk(
    Graph graph,
    Py_ssize_t chunk,
    const double[::1] supply,
    const double[::1] potentials,
    double[:, ::1] sums,
    double[:, ::1] reports,
) noexcept nogil:
    cdef Py_ssize_t vertex
    cdef offset_t edge
    cdef double own, drop, flow, residual, lost, traffic, terms
    cdef double energy = 0, variation = 0
    for vertex in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
        own, lost = potentials[vertex], 0
        flow = graph.ground[vertex] * own
        residual = two_sum(supply[vertex], -flow, &lost)
        traffic = fabs(supply[vertex]) + fabs(flow)
        energy += flow * own
        variation += fabs(own) * (flow != 0)
        for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
            drop = own - potentials[graph.neighbours[edge]]
            flow = graph.weights[edge] * drop
            residual = two_sum(residual, -flow, &lost)
            traffic += fabs(flow)
            energy += flow * drop / 2
            variation += fabs(drop) / 2
        terms = DBL_EPSILON * (degree_of(graph, vertex) + 2)
        sums[vertex, RESIDUAL], sums[vertex, COUNT] = residual + lost, 1
        sums[vertex, DOUBT] = DBL_EPSILON * fabs(residual + lost)
        sums[vertex, DOUBT] += terms * terms * traffic
    reports[chunk, 0], reports[chunk, 1] = energy, variation


@cython.final
cdef class Balancing:
    cdef Graph graph
    cdef const double[::1] supply, potentials
    cdef double[:, ::1] sums, reports

    cdef void run(self, Py_ssize_t chunk, int _member) noexcept nogil:
        balance_chunk(
            self.graph, chunk, self.supply, self.potentials, self.sums, self.reports
        )


def tree_sums(
    Graph graph,
    MaxSpanningForest forest,
    const double[::1] supply,
    const double[::1] potentials,
    const double[::1] extra_doubt,
    int workers,
):
    """(Σ r s², Σ r |s|, xᵀ A x, Σ |x_i - x_j|), with s an upper bound on the residual.

    The first two run over the forest's edges, with s for the subtree below each. On a
    singular tree the mean of the supply is left out. `extra_doubt` may be empty.
    """
    cdef double[:, ::1] sums = arena.empty(3 * graph.size).reshape(-1, 3)
    cdef double[:, ::1] reports = np.empty((graph.chunks, 2))
    cdef Py_ssize_t index, vertex, parent
    cdef double mean = 0, mean_doubt = 0, residual, squares = 0, absolutes = 0
    cdef Balancing job = Balancing()
    job.graph, job.supply, job.potentials = graph, supply, potentials
    job.sums, job.reports = sums, reports
    with nogil:
        share(<Work>Balancing.run, <void*>job, graph.chunks, workers)
        for vertex in range(extra_doubt.shape[0]):
            sums[vertex, DOUBT] += extra_doubt[vertex]
        for index in range(graph.size - 1, -1, -1):
            vertex = forest.order[index]
            parent = forest.parent[vertex]
            if parent >= 0:
                sums[parent, RESIDUAL] += sums[vertex, RESIDUAL]
                sums[parent, COUNT] += sums[vertex, COUNT]
                sums[parent, DOUBT] += (
                    sums[vertex, DOUBT] + DBL_EPSILON * fabs(sums[parent, RESIDUAL])
                )
        # The grounded trees come first, and then each singular tree in one aggregate.
        for index in range(graph.size):
            vertex = forest.order[index]
            if forest.link[vertex] == 0:
                mean = sums[vertex, RESIDUAL] / sums[vertex, COUNT]
                mean_doubt = sums[vertex, DOUBT] / sums[vertex, COUNT]
                mean_doubt += 2 * DBL_EPSILON * fabs(mean)
                continue
            residual = fabs(sums[vertex, RESIDUAL] - mean * sums[vertex, COUNT])
            residual += sums[vertex, DOUBT] + mean_doubt * sums[vertex, COUNT]
            absolutes += residual / forest.link[vertex]
            squares += residual * (residual / forest.link[vertex])
    energy, variation = np.sum(reports, axis=0).tolist()
    return squares, absolutes, energy, variation
