"""Sweeps of single-vertex cut toggles (Gauss-Seidel) and products, on one chunk.

Toggling the cut {v} sets v's potential so that the flow out of v meets its supply.
A chunk sees other chunks' potentials as they were before the sweep, so the result
does not depend on which thread takes which chunk, or when.
"""

from .slices cimport ACROSS, EARLIER, LANES, LATER, SlicedGraph
from .types cimport offset_t, vertex_t


cdef inline void add_pull(
    SlicedGraph graph,
    int kind,
    Py_ssize_t index,
    const double[::1] potentials,
    double* sums,
) noexcept nogil:
    """Add weight * neighbour's potential over one kind of edge of a slice."""
    cdef offset_t place = graph.starts[kind, index], end = graph.starts[kind, index + 1]
    cdef int lane
    while place < end:
        for lane in range(LANES):
            sums[lane] += (
                graph.weights[place + lane] * potentials[graph.columns[place + lane]]
            )
        place += LANES


cdef inline void find_outflow(
    SlicedGraph graph, Py_ssize_t index, const double[::1] potentials, double* sums
) noexcept nogil:
    """A slice of A x, edge by edge: a large shared potential then cancels exactly."""
    cdef double own[LANES]
    cdef offset_t place, end
    cdef int lane, kind
    for lane in range(LANES):
        own[lane] = potentials[LANES * index + lane]
        sums[lane] = graph.ground[LANES * index + lane] * own[lane]
    for kind in range(ACROSS + 1):
        place, end = graph.starts[kind, index], graph.starts[kind, index + 1]
        while place < end:
            for lane in range(LANES):
                sums[lane] += graph.weights[place + lane] * (
                    own[lane] - potentials[graph.columns[place + lane]]
                )
            place += LANES


cdef void toggle_forward(
    SlicedGraph graph, Py_ssize_t chunk, const double[::1] supply, double[::1] potentials
) noexcept nogil:
    """Sweep from zero potentials, so that only earlier neighbours pull."""
    cdef double sums[LANES]
    cdef Py_ssize_t index, row
    cdef int lane
    for index in range(graph.bounds[chunk] // LANES, graph.bounds[chunk + 1] // LANES):
        row = LANES * index
        for lane in range(LANES):
            sums[lane] = supply[row + lane]
        add_pull(graph, EARLIER, index, potentials, sums)
        for lane in range(LANES):
            sums[lane] *= graph.inverse_diagonal[row + lane]
        for lane in range(LANES):
            potentials[row + lane] = sums[lane]


cdef void collect_excess(
    SlicedGraph graph,
    Py_ssize_t chunk,
    const double[::1] potentials,
    const vertex_t[::1] slots,
    double[::1] totals,
) noexcept nogil:
    """Add each vertex's unmet supply after a forward sweep to its slot's total.

    That is the pull of the neighbours that the sweep had not yet reached.
    """
    cdef double sums[LANES]
    cdef Py_ssize_t index
    cdef int lane
    for index in range(graph.bounds[chunk] // LANES, graph.bounds[chunk + 1] // LANES):
        for lane in range(LANES):
            sums[lane] = 0
        add_pull(graph, LATER, index, potentials, sums)
        add_pull(graph, ACROSS, index, potentials, sums)
        for lane in range(LANES):
            totals[slots[LANES * index + lane]] += sums[lane]


cdef double toggle_backward(
    SlicedGraph graph,
    Py_ssize_t chunk,
    const double[::1] supply,
    const double[::1] before,
    double[::1] after,
) noexcept nogil:
    """The mirror image of the forward sweep. Returns supply . after."""
    cdef double sums[LANES]
    cdef double products[LANES]
    cdef Py_ssize_t index, row
    cdef int lane
    for lane in range(LANES):
        products[lane] = 0
    for index in range(
        graph.bounds[chunk + 1] // LANES - 1, graph.bounds[chunk] // LANES - 1, -1
    ):
        row = LANES * index
        for lane in range(LANES):
            sums[lane] = supply[row + lane]
        add_pull(graph, EARLIER, index, before, sums)
        add_pull(graph, ACROSS, index, before, sums)
        add_pull(graph, LATER, index, after, sums)
        for lane in range(LANES):
            sums[lane] *= graph.inverse_diagonal[row + lane]
            products[lane] += sums[lane] * supply[row + lane]
        for lane in range(LANES):
            after[row + lane] = sums[lane]
    return (products[0] + products[1]) + (products[2] + products[3])


cdef void blend_outflow(
    SlicedGraph graph,
    Py_ssize_t chunk,
    const double[::1] potentials,
    double outflow_factor,
    double kept_factor,
    double[::1] result,
) noexcept nogil:
    """result = kept_factor * result + outflow_factor * A potentials."""
    cdef double sums[LANES]
    cdef Py_ssize_t index, row
    cdef int lane
    for index in range(graph.bounds[chunk] // LANES, graph.bounds[chunk + 1] // LANES):
        row = LANES * index
        find_outflow(graph, index, potentials, sums)
        for lane in range(LANES):
            result[row + lane] = (
                kept_factor * result[row + lane] + outflow_factor * sums[lane]
            )


cdef double turn_direction(
    SlicedGraph graph,
    Py_ssize_t chunk,
    const double[::1] potentials,
    double kept_factor,
    double[::1] direction,
    double[::1] outflow,
) noexcept nogil:
    """direction = potentials + kept_factor * direction, keeping outflow = A direction.

    Returns direction . outflow.
    """
    cdef double sums[LANES]
    cdef double turned[LANES]
    cdef double products[LANES]
    cdef Py_ssize_t index, row
    cdef int lane
    for lane in range(LANES):
        products[lane] = 0
    for index in range(graph.bounds[chunk] // LANES, graph.bounds[chunk + 1] // LANES):
        row = LANES * index
        find_outflow(graph, index, potentials, sums)
        for lane in range(LANES):
            turned[lane] = potentials[row + lane] + kept_factor * direction[row + lane]
            sums[lane] += kept_factor * outflow[row + lane]
            products[lane] += turned[lane] * sums[lane]
        for lane in range(LANES):
            direction[row + lane] = turned[lane]
        for lane in range(LANES):
            outflow[row + lane] = sums[lane]
    return (products[0] + products[1]) + (products[2] + products[3])
