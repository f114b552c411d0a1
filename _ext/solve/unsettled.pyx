"""Rows whose residual is large beside their own terms, however small those are."""

from libc.math cimport fabs

from ..core.graph cimport Graph
from ..core.types cimport offset_t


def keep_unsettled(
    Graph graph,
    const double[::1] diagonal,
    const double[::1] supply,
    const double[::1] potentials,
    double[::1] residual,
    double settled,
    double underflow,
):
    """Clear the residual wherever the componentwise backward error is under `settled`.

    Returns the largest such error. No potential counts as smaller than `underflow`.
    """
    cdef Py_ssize_t row
    cdef offset_t edge
    cdef double terms, size, worst = 0
    with nogil:
        for row in range(graph.size):
            size = fabs(residual[row])
            terms = fabs(diagonal[row]) * (fabs(potentials[row]) + underflow)
            if size > settled * terms:
                terms += fabs(supply[row])
                for edge in range(graph.starts[row], graph.starts[row + 1]):
                    terms += fabs(
                        graph.weights[edge] * potentials[graph.neighbours[edge]]
                    )
            if size > settled * terms > 0:
                worst = max(worst, size / terms)
            else:
                residual[row] = 0
    return worst
