"""The true residual, on which convergence is judged."""

from cython.parallel cimport prange
from libc.math cimport fabs, sqrt

from .graph cimport Graph, unmet_at

import numpy as np

cdef enum:  # what each chunk reports
    SQUARES = 0
    TERM_SQUARES = 1
    LARGEST_SCALED = 2
    LARGEST_POTENTIAL = 3
    REPORTS = 4


def residual(Graph graph, const double[::1] supply, const double[::1] potentials):
    """supply - A potentials, formed edge by edge."""
    result = np.empty(graph.size)
    cdef double[::1] unmet = result
    cdef Py_ssize_t vertex
    with nogil:
        for vertex in range(graph.size):
            unmet[vertex] = unmet_at(graph, vertex, supply[vertex], potentials)
    return result


cdef void residual_chunk(
    Graph graph,
    Py_ssize_t chunk,
    const double[::1] diagonal,
    const double[::1] leaks,
    const double[::1] supply,
    const double[::1] potentials,
    double[::1] residual,
    double[:, ::1] reports,
) noexcept nogil:
    cdef Py_ssize_t vertex
    cdef double own, rest, term, squares = 0, terms = 0, scaled = 0, largest = 0
    for vertex in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
        own = potentials[vertex]
        rest = unmet_at(graph, vertex, supply[vertex], potentials)
        residual[vertex] = rest
        if fabs(rest) > scaled * diagonal[vertex] and diagonal[vertex] > 0:
            scaled = fabs(rest) / diagonal[vertex]
        if leaks.shape[0]:
            rest -= leaks[vertex] * own
        term = diagonal[vertex] * own
        squares += rest * rest
        terms += term * term
        largest = max(largest, fabs(own))
    reports[chunk, SQUARES], reports[chunk, TERM_SQUARES] = squares, terms
    reports[chunk, LARGEST_SCALED], reports[chunk, LARGEST_POTENTIAL] = scaled, largest


def true_residual(
    Graph graph,
    const double[::1] diagonal,
    const double[::1] leaks,
    const double[::1] supply,
    const double[::1] potentials,
    double[::1] residual,
    int workers,
):
    """Write supply - A potentials, formed edge by edge, and return four measures.

    `leaks`, which may be empty, are row sums
    that the graph leaves out; they count in the first measure only. The measures are
    |residual|, |diagonal * potentials|, max |residual / diagonal| and
    max |potentials|.
    """
    cdef double[:, ::1] reports = np.empty((graph.chunks, REPORTS))
    cdef Py_ssize_t chunk
    cdef double squares = 0, terms = 0, scaled = 0, largest = 0
    for chunk in prange(graph.chunks, nogil=True, num_threads=graph.team(workers)):
        residual_chunk(
            graph, chunk, diagonal, leaks, supply, potentials, residual, reports
        )
    for chunk in range(graph.chunks):
        squares += reports[chunk, SQUARES]
        terms += reports[chunk, TERM_SQUARES]
        scaled = max(scaled, reports[chunk, LARGEST_SCALED])
        largest = max(largest, reports[chunk, LARGEST_POTENTIAL])
    return sqrt(squares), sqrt(terms), scaled, largest
