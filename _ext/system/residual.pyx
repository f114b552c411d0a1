"""The true residual, on which convergence is judged."""

cimport cython
from libc.math cimport fabs, hypot, sqrt
from libc.stdint cimport uint8_t

from ..core.graph cimport CACHED_SIZE, MAX_CHUNKS, Graph, prefetch_gathers, residual_at
from ..core.thread_pool cimport Work, share
from ..core.types cimport offset_t, two_product, two_sum, vertex_t

import numpy as np

cpdef enum Summation:
    QUICK = 0  # edge by edge
    # The same flows, added without rounding. Each rounds alike at both its ends, so
    # the residuals of a weakly tied cluster add up to what it truly lacks.
    CAREFUL = 1
    EXACT = 2  # from the diagonal, in twice the precision: for any matrix at all
    PLAIN = 3  # from the diagonal, as the caller would

cdef enum:
    # Dirichlet rows pull on each other by at most 1e-5, so these passes settle them.
    SETTLING_PASSES = 4


cdef struct Report:
    double squares
    double term_squares
    double largest_scaled
    double largest_potential
    double dirichlet_norm


cdef inline double careful_residual_at(
    Graph graph, Py_ssize_t vertex, double supply, const double[::1] potentials
) noexcept nogil:
    cdef double own = potentials[vertex], lost = 0
    cdef offset_t edge
    supply = two_sum(supply, -graph.ground[vertex] * own, &lost)
    for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
        supply = two_sum(
            supply,
            graph.weights[edge] * (potentials[graph.neighbours[edge]] - own),
            &lost,
        )
    return supply + lost


cdef inline double exact_residual_at(
    Graph graph,
    Py_ssize_t vertex,
    double diagonal,
    double supply,
    const double[::1] potentials,
) noexcept nogil:
    cdef double lost = 0, term = two_product(-diagonal, potentials[vertex], &lost)
    cdef offset_t edge
    supply = two_sum(supply, term, &lost)
    for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
        term = two_product(
            graph.weights[edge], potentials[graph.neighbours[edge]], &lost
        )
        supply = two_sum(supply, term, &lost)
    return supply + lost


def residual(
    Graph graph,
    const double[::1] supply,
    const double[::1] potentials,
    bint careful=False,
):
    """supply - A potentials, formed edge by edge."""
    result = np.empty(graph.size)
    cdef double[::1] out = result
    cdef Py_ssize_t row
    with nogil:
        for row in range(graph.size):
            if careful:
                out[row] = careful_residual_at(graph, row, supply[row], potentials)
            else:
                out[row] = residual_at(graph, row, supply[row], potentials)
    return result


def exact_residual(
    Graph graph,
    const double[::1] diagonal,
    const double[::1] supply,
    const double[::1] potentials,
):
    """supply - A potentials in twice the precision. The graph's ground is not read."""
    result = np.empty(graph.size)
    cdef double[::1] out = result
    cdef Py_ssize_t row
    with nogil:
        for row in range(graph.size):
            out[row] = exact_residual_at(
                graph, row, diagonal[row], supply[row], potentials
            )
    return result


@cython.final
cdef class Equations:
    """The caller's matrix, which need not be symmetric, for taking residuals.

    `sum_errors` are row sums that the graph leaves out; they count in the norm alone.
    `dirichlet` rows are identity rows or penalties, which follow from the others at
    once. They are measured apart, as their size would swamp the rest. A residual counts
    against its row's entry of `scales`, which is positive unless the row is empty.
    """

    cdef Graph graph
    cdef const double[::1] diagonal, scales, sum_errors
    cdef const vertex_t[::1] dirichlet
    cdef const uint8_t[::1] is_dirichlet
    cdef bint has_sum_errors, has_dirichlet, is_scattered

    def __init__(self, Graph graph, diagonal, scales, sum_errors=None, dirichlet=None):
        self.graph, self.diagonal, self.scales = graph, diagonal, scales
        self.is_scattered = graph.size > CACHED_SIZE and graph.is_scattered()
        self.has_sum_errors = sum_errors is not None
        self.has_dirichlet = dirichlet is not None
        if self.has_sum_errors:
            self.sum_errors = sum_errors
        if self.has_dirichlet:
            self.dirichlet = dirichlet
            flags = np.zeros(graph.size, np.uint8)
            flags[dirichlet] = True
            self.is_dirichlet = flags

    def settle(self, const double[::1] supply, double[::1] potentials):
        """Solve the Dirichlet rows for their own unknowns. An identity row is exact."""
        cdef Py_ssize_t _, index, row
        cdef offset_t edge
        cdef double pull
        with nogil:
            for _ in range(SETTLING_PASSES if self.has_dirichlet else 0):
                for index in range(self.dirichlet.shape[0]):
                    row = self.dirichlet[index]
                    pull = supply[row]
                    for edge in range(
                        self.graph.starts[row], self.graph.starts[row + 1]
                    ):
                        pull += (
                            self.graph.weights[edge]
                            * potentials[self.graph.neighbours[edge]]
                        )
                    potentials[row] = pull / self.diagonal[row]

    def measure(
        self,
        const double[::1] supply,
        const double[::1] potentials,
        double[::1] residual,
        Summation summation,
        int workers,
    ):
        """Write supply - A potentials, unless `residual` is empty. Return measures.

        Over the free rows, they are the norm of the residual, that of the terms which
        cancel in it, and max |residual / scales|. Then come max |potentials|, and the
        norm of the residual over the Dirichlet rows.
        """
        cdef Measuring job = Measuring()
        cdef Report* reports = job.reports
        cdef Report whole = Report(0, 0, 0, 0, 0)
        cdef Py_ssize_t chunk
        job.equations, job.summation = self, summation
        job.supply, job.potentials, job.residual = supply, potentials, residual
        with nogil:
            share(<Work>Measuring.run, <void*>job, self.graph.chunks, workers)
        for chunk in range(self.graph.chunks):
            whole.squares += reports[chunk].squares
            whole.term_squares += reports[chunk].term_squares
            whole.dirichlet_norm = hypot(
                whole.dirichlet_norm, reports[chunk].dirichlet_norm
            )
            whole.largest_scaled = max(
                whole.largest_scaled, reports[chunk].largest_scaled
            )
            whole.largest_potential = max(
                whole.largest_potential, reports[chunk].largest_potential
            )
        return (
            sqrt(whole.squares), sqrt(whole.term_squares),
            whole.largest_scaled, whole.largest_potential, whole.dirichlet_norm,
        )

    cdef Report measure_chunk(
        self,
        Graph graph,
        Py_ssize_t chunk,
        const double[::1] supply,
        const double[::1] potentials,
        double[::1] residual,
        Summation summation,
    ) noexcept nogil:
        cdef Report report = Report(0, 0, 0, 0, 0)
        cdef Py_ssize_t row
        cdef offset_t edge
        cdef double own, rest, diagonal, scale, term
        for row in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
            if self.is_scattered:
                prefetch_gathers(graph, row, &potentials[0], sizeof(double))
            own, diagonal = potentials[row], self.diagonal[row]
            if summation == QUICK:
                rest = residual_at(graph, row, supply[row], potentials)
            elif summation == CAREFUL:
                rest = careful_residual_at(graph, row, supply[row], potentials)
            else:
                if summation == EXACT:
                    rest = exact_residual_at(
                        graph, row, diagonal, supply[row], potentials
                    )
                else:
                    rest = supply[row] - diagonal * own
                    for edge in range(graph.starts[row], graph.starts[row + 1]):
                        rest += graph.weights[edge] * potentials[graph.neighbours[edge]]
                if self.has_sum_errors:
                    rest += self.sum_errors[row] * own
            if residual.shape[0]:
                residual[row] = rest
            scale = fabs(self.scales[row])
            term = scale * own
            if self.has_dirichlet and self.is_dirichlet[row]:
                report.dirichlet_norm = hypot(report.dirichlet_norm, rest)
                rest = term = 0
                for edge in range(graph.starts[row], graph.starts[row + 1]):
                    term += fabs(graph.weights[edge] * own)  # as its neighbours feel it
            elif scale > fabs(diagonal):  # the row's own unknown may be the least term
                term = fabs(diagonal * own)
                for edge in range(graph.starts[row], graph.starts[row + 1]):
                    term += fabs(
                        graph.weights[edge] * potentials[graph.neighbours[edge]]
                    )
            if fabs(rest) > report.largest_scaled * scale and scale > 0:
                report.largest_scaled = fabs(rest) / scale
            if self.has_sum_errors:
                rest -= self.sum_errors[row] * own
            report.squares += rest * rest
            report.term_squares += term * term
            report.largest_potential = max(report.largest_potential, fabs(own))
        return report


@cython.final
cdef class Measuring:
    cdef Equations equations
    cdef const double[::1] supply, potentials
    cdef double[::1] residual
    cdef Summation summation
    cdef Report[MAX_CHUNKS] reports

    cdef void run(self, Py_ssize_t chunk, int _member) noexcept nogil:
        self.reports[chunk] = self.equations.measure_chunk(
            self.equations.graph, chunk,
            self.supply, self.potentials, self.residual, self.summation,
        )
