"""Sweeps of single-vertex cut toggles (Gauss-Seidel) and products, on one chunk.

Toggling the cut {v} sets v's potential so that the flow out of v meets its supply.
A chunk sees other chunks' potentials as they were before the sweep, so the result
does not depend on which thread takes which chunk, or when.

These steps take one right-hand side, and work on the four rows of a slice at once.
"""

from .lanes cimport (
    Lanes,
    add_product,
    gather,
    join,
    largest_lane,
    load,
    maximum,
    multiply,
    repeat,
    store,
    subtract,
    sum_lanes,
    widen,
)
from .slices cimport (
    ACROSS,
    EARLIER,
    KINDS,
    LANES,
    LATER,
    Edges,
    edges_of,
    first_slice,
    has_edges,
)
from .stage cimport Stage, Steps
from .types cimport offset_t, vertex_t


cdef inline Lanes add_pull(
    Lanes total, Edges edges, int kind, Py_ssize_t index, const double* potentials
) noexcept nogil:
    """Add weight * neighbour's potential over one kind of edge of a slice."""
    cdef offset_t place = edges.starts[KINDS * index + kind]
    cdef offset_t end = edges.starts[KINDS * (index + 1) + kind]
    cdef bint in_runs = edges.runs[index]
    while place < end:
        total = add_product(
            total,
            widen(&edges.heads[place]),
            neighbours_of(edges, place, potentials, in_runs),
        )
        place += LANES
    return total


cdef inline Lanes neighbours_of(
    Edges edges, offset_t place, const double* potentials, bint in_runs
) noexcept nogil:
    if in_runs:
        return load(&potentials[edges.columns[place]])
    return gather(potentials, &edges.columns[place])


cdef inline Lanes outflow_of(
    Edges edges, Py_ssize_t index, const double* potentials, bint exact
) noexcept nogil:
    """A slice of A x, edge by edge: a large shared potential then cancels exactly."""
    cdef Lanes own = load(&potentials[LANES * index]), total = repeat(0), weights, drops
    cdef bint in_runs = edges.runs[index]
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
            drops = subtract(own, neighbours_of(edges, place, potentials, in_runs))
            total = add_product(total, weights, drops)
            place += LANES
    return total


cdef inline void toggle_from_zero(
    Edges edges, Py_ssize_t index, Lanes supply, double* swept
) noexcept nogil:
    """Only earlier neighbours pull, as the others are still at zero."""
    cdef Lanes inverse = load(&edges.inverse_diagonal[LANES * index])
    supply = add_pull(supply, edges, EARLIER, index, swept)
    store(&swept[LANES * index], multiply(supply, inverse))


cdef void toggle_forward(Stage stage, Py_ssize_t chunk) noexcept nogil:
    cdef Edges edges = edges_of(stage.core)
    cdef const double* supply = &stage.supply[0]
    cdef double* swept = &stage.swept[0]
    cdef Py_ssize_t index, first = first_slice(stage.core, chunk)
    for index in range(first, first_slice(stage.core, chunk + 1)):
        toggle_from_zero(edges, index, load(&supply[LANES * index]), swept)


cdef void collect_excess(Stage stage, Py_ssize_t chunk) noexcept nogil:
    """Add each vertex's unmet supply after a forward sweep to its piece's total.

    That is the pull of the neighbours that the sweep had not yet reached.
    """
    cdef double excess[LANES]
    cdef Lanes pull
    cdef Edges edges = edges_of(stage.core)
    cdef const double* swept = &stage.swept[0]
    cdef const vertex_t* slots = &stage.slots[0]
    cdef double* totals = &stage.supply_below[0]
    cdef Py_ssize_t index, lane, first = first_slice(stage.core, chunk)
    for index in range(first, first_slice(stage.core, chunk + 1)):
        if not (has_edges(edges, LATER, index) or has_edges(edges, ACROSS, index)):
            continue  # half of all slices, on a grid
        pull = add_pull(repeat(0), edges, LATER, index, swept)
        store(excess, add_pull(pull, edges, ACROSS, index, swept))
        for lane in range(LANES):
            totals[slots[LANES * index + lane]] += excess[lane]


cdef void shift_pieces(Stage stage, Py_ssize_t chunk) noexcept nogil:
    """Add each piece's shift, the paper's Δ, to the potentials of its members."""
    cdef const double* shifts = &stage.shifts[0]
    cdef const vertex_t* slots = &stage.slots[0]
    cdef double* swept = &stage.swept[0]
    cdef Lanes gain = repeat(stage.gain_below), shift
    cdef Py_ssize_t index, row, first = first_slice(stage.core, chunk)
    for index in range(first, first_slice(stage.core, chunk + 1)):
        row = LANES * index
        shift = gather(shifts, &slots[row])
        store(&swept[row], add_product(load(&swept[row]), gain, shift))


cdef void toggle_backward(Stage stage, Py_ssize_t chunk) noexcept nogil:
    """The mirror image of the forward sweep. Reports supply . potentials."""
    cdef Lanes own_supply, pull, potential, products = repeat(0)
    cdef Edges edges = edges_of(stage.core)
    cdef const double* supply = &stage.supply[0]
    cdef const double* before = &stage.swept[0]
    cdef double* after = &stage.potentials[0]
    cdef Py_ssize_t index, row, first = first_slice(stage.core, chunk)
    for index in range(first_slice(stage.core, chunk + 1) - 1, first - 1, -1):
        row = LANES * index
        own_supply = load(&supply[row])
        pull = add_pull(own_supply, edges, EARLIER, index, before)
        pull = add_pull(pull, edges, ACROSS, index, before)
        pull = add_pull(pull, edges, LATER, index, after)
        potential = multiply(pull, load(&edges.inverse_diagonal[row]))
        store(&after[row], potential)
        products = add_product(products, potential, own_supply)
    stage.sums[chunk, 0] = sum_lanes(products)


cdef void blend_and_toggle(Stage stage, Py_ssize_t chunk) noexcept nogil:
    """supply = step_sum * supply - step_product * A potentials, and sweep forward."""
    cdef Edges edges = edges_of(stage.core)
    cdef const double* potentials = &stage.potentials[0]
    cdef double* supply = &stage.supply[0]
    cdef double* swept = &stage.swept[0]
    cdef Lanes kept = repeat(stage.step_sum), taken = repeat(-stage.step_product), blend
    cdef Py_ssize_t index, first = first_slice(stage.core, chunk)
    for index in range(first, first_slice(stage.core, chunk + 1)):
        blend = multiply(kept, load(&supply[LANES * index]))
        blend = add_product(blend, taken, outflow_of(edges, index, potentials, False))
        store(&supply[LANES * index], blend)
        toggle_from_zero(edges, index, blend, swept)


cdef void turn_direction(Stage stage, Py_ssize_t chunk) noexcept nogil:
    """direction = potentials + factor * direction, keeping outflow = A direction.

    Reports direction . outflow.
    """
    cdef Lanes turned, flow, kept = repeat(stage.factors[0]), products = repeat(0)
    cdef Edges edges = edges_of(stage.core)
    cdef const double* potentials = &stage.potentials[0]
    cdef double* direction = &stage.direction[0]
    cdef double* outflow = &stage.outflow[0]
    cdef Py_ssize_t index, row, first = first_slice(stage.core, chunk)
    for index in range(first, first_slice(stage.core, chunk + 1)):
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
    stage.sums[chunk, 0] = sum_lanes(products)


cdef void move_and_toggle(Stage stage, Py_ssize_t chunk) noexcept nogil:
    """Go `factor` along the direction, and sweep forward on the supply that is left.

    Reports that supply's square, and the direction's largest entry.
    """
    cdef Edges edges = edges_of(stage.core)
    cdef const double* direction = &stage.direction[0]
    cdef const double* outflow = &stage.outflow[0]
    cdef double* supply = &stage.supply[0]
    cdef double* solution = &stage.solution[0]
    cdef double* swept = &stage.swept[0]
    cdef Lanes squares = repeat(0), largest = repeat(0), along, rest
    cdef Lanes forward = repeat(stage.factors[0]), back = repeat(-stage.factors[0])
    cdef Py_ssize_t index, row, first = first_slice(stage.core, chunk)
    for index in range(first, first_slice(stage.core, chunk + 1)):
        row = LANES * index
        along = load(&direction[row])
        rest = add_product(load(&supply[row]), back, load(&outflow[row]))
        store(&solution[row], add_product(load(&solution[row]), forward, along))
        store(&supply[row], rest)
        squares = add_product(squares, rest, rest)
        largest = maximum(largest, maximum(along, subtract(repeat(0), along)))
        toggle_from_zero(edges, index, rest, swept)
    stage.sums[chunk, 0] = sum_lanes(squares)
    stage.maxima[chunk, 0] = largest_lane(largest)


def steps():
    cdef Steps table = Steps()
    table.width = 1
    table.toggle_forward, table.toggle_backward = toggle_forward, toggle_backward
    table.collect_excess, table.shift_pieces = collect_excess, shift_pieces
    table.blend_and_toggle = blend_and_toggle
    table.turn_direction, table.move_and_toggle = turn_direction, move_and_toggle
    return table
