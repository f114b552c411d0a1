"""Sweeps of single-vertex cut toggles (Gauss-Seidel) and products, on one chunk.

Toggling the cut {v} sets v's potential so that the flow out of v meets its supply.
A chunk sees other chunks' potentials as they were before the sweep, so the result
does not depend on which thread takes which chunk, or when.
"""

from libc.stdint cimport uint32_t

from .lanes cimport (
    Lanes,
    add_product,
    gather,
    join,
    load,
    multiply,
    repeat,
    store,
    subtract,
    sum_lanes,
    widen,
)
from .slices cimport ACROSS, EARLIER, KINDS, LANES, LATER, SlicedGraph
from .types cimport offset_t, vertex_t


# The arrays of a SlicedGraph, copied to locals so that they stay in registers.
cdef struct Edges:
    const offset_t* starts
    const vertex_t* columns
    const uint32_t* heads
    const uint32_t* tails  # or NULL
    const double* ground  # or NULL


cdef inline Edges edges_of(SlicedGraph graph) noexcept nogil:
    cdef Edges edges
    edges.starts = &graph.starts[0]
    edges.columns = &graph.columns[0] if graph.stored else NULL
    edges.heads = &graph.heads[0] if graph.stored else NULL
    edges.tails = &graph.tails[0] if graph.tails.shape[0] else NULL
    edges.ground = &graph.ground[0] if graph.ground.shape[0] else NULL
    return edges


cdef inline bint has_edges(Edges edges, int kind, Py_ssize_t index) noexcept nogil:
    return edges.starts[KINDS * index + kind] < edges.starts[KINDS * (index + 1) + kind]


cdef inline Lanes add_pull(
    Lanes total, Edges edges, int kind, Py_ssize_t index, const double[::1] potentials
) noexcept nogil:
    """Add weight * neighbour's potential over one kind of edge of a slice."""
    cdef offset_t place = edges.starts[KINDS * index + kind]
    cdef offset_t end = edges.starts[KINDS * (index + 1) + kind]
    while place < end:
        total = add_product(
            total, widen(&edges.heads[place]), gather(potentials, &edges.columns[place])
        )
        place += LANES
    return total


cdef inline Lanes outflow_of(
    Edges edges, Py_ssize_t index, const double[::1] potentials, bint exact
) noexcept nogil:
    """A slice of A x, edge by edge: a large shared potential then cancels exactly."""
    cdef Lanes own = load(&potentials[LANES * index]), total = repeat(0), weights
    cdef offset_t place, end
    cdef Py_ssize_t kind
    if edges.ground:
        total = multiply(own, load(&edges.ground[LANES * index]))
    for kind in range(KINDS):
        place = edges.starts[KINDS * index + kind]
        end = edges.starts[KINDS * (index + 1) + kind]
        while place < end:
            if exact:
                weights = join(&edges.heads[place], &edges.tails[place])
            else:
                weights = widen(&edges.heads[place])
            total = add_product(
                total, weights, subtract(own, gather(potentials, &edges.columns[place]))
            )
            place += LANES
    return total


cdef void toggle_forward(
    SlicedGraph graph,
    Py_ssize_t chunk,
    const double[::1] supply,
    double[::1] potentials,
) noexcept nogil:
    """Sweep from zero potentials, so that only earlier neighbours pull."""
    cdef Lanes pull
    cdef Edges edges = edges_of(graph)
    cdef Py_ssize_t index, row
    for index in range(graph.bounds[chunk] // LANES, graph.bounds[chunk + 1] // LANES):
        row = LANES * index
        pull = add_pull(load(&supply[row]), edges, EARLIER, index, potentials)
        store(&potentials[row], multiply(pull, load(&graph.inverse_diagonal[row])))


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
    cdef double excess[LANES]
    cdef Lanes pull
    cdef Edges edges = edges_of(graph)
    cdef Py_ssize_t index
    cdef int lane
    for index in range(graph.bounds[chunk] // LANES, graph.bounds[chunk + 1] // LANES):
        if not (has_edges(edges, LATER, index) or has_edges(edges, ACROSS, index)):
            continue  # half of all slices, on a grid
        pull = add_pull(repeat(0), edges, LATER, index, potentials)
        store(excess, add_pull(pull, edges, ACROSS, index, potentials))
        for lane in range(LANES):
            totals[slots[LANES * index + lane]] += excess[lane]


cdef double toggle_backward(
    SlicedGraph graph,
    Py_ssize_t chunk,
    const double[::1] supply,
    const double[::1] before,
    double[::1] after,
) noexcept nogil:
    """The mirror image of the forward sweep. Returns supply . after."""
    cdef Lanes own_supply, pull, potential, products = repeat(0)
    cdef Edges edges = edges_of(graph)
    cdef Py_ssize_t index, row
    for index in range(
        graph.bounds[chunk + 1] // LANES - 1, graph.bounds[chunk] // LANES - 1, -1
    ):
        row = LANES * index
        own_supply = load(&supply[row])
        pull = add_pull(own_supply, edges, EARLIER, index, before)
        pull = add_pull(pull, edges, ACROSS, index, before)
        pull = add_pull(pull, edges, LATER, index, after)
        potential = multiply(pull, load(&graph.inverse_diagonal[row]))
        store(&after[row], potential)
        products = add_product(products, potential, own_supply)
    return sum_lanes(products)


cdef void subtract_outflow(
    SlicedGraph graph,
    Py_ssize_t chunk,
    const double[::1] potentials,
    double outflow_factor,
    double supply_factor,
    double[::1] supply,
) noexcept nogil:
    """supply = supply_factor * supply - outflow_factor * A potentials."""
    cdef Lanes outflow, kept
    cdef Edges edges = edges_of(graph)
    cdef Py_ssize_t index
    for index in range(graph.bounds[chunk] // LANES, graph.bounds[chunk + 1] // LANES):
        outflow = outflow_of(edges, index, potentials, False)
        kept = multiply(repeat(supply_factor), load(&supply[LANES * index]))
        kept = add_product(kept, repeat(-outflow_factor), outflow)
        store(&supply[LANES * index], kept)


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
    cdef Lanes turned, flow, kept = repeat(kept_factor), products = repeat(0)
    cdef Edges edges = edges_of(graph)
    cdef Py_ssize_t index, row
    for index in range(graph.bounds[chunk] // LANES, graph.bounds[chunk + 1] // LANES):
        row = LANES * index
        if edges.tails:
            flow = outflow_of(edges, index, potentials, True)
        else:
            flow = outflow_of(edges, index, potentials, False)
        flow = add_product(flow, kept, load(&outflow[row]))
        turned = add_product(load(&potentials[row]), kept, load(&direction[row]))
        store(&direction[row], turned)
        store(&outflow[row], flow)
        products = add_product(products, turned, flow)
    return sum_lanes(products)
