"""The steps of toggles.pyx for a block of right-hand sides, a row at a time.

One pass over the graph serves all columns. Each column's sums are formed in the same
order as on its own, so it gets the same bits.
"""

from libc.stdint cimport uint64_t

from .lanes cimport (
    Lanes, add, add_product, load, maximum, multiply, repeat, store, subtract
)
from .slices cimport ACROSS, EARLIER, KINDS, LANES, LATER, Edges, edges_of, has_edges
from .stage cimport Stage, Steps
from .types cimport WIDTH, from_bits, offset_t, prefetch

cdef enum:
    AHEAD = 32  # rows
    NEIGHBOURS_AHEAD = 2048  # half a window, where the next colour begins


cdef struct Row:  # one vertex's values
    Lanes low
    Lanes high


cdef inline Row pair(Lanes low, Lanes high) noexcept nogil:
    cdef Row row
    row.low, row.high = low, high
    return row


cdef inline Row same(double value) noexcept nogil:
    return pair(repeat(value), repeat(value))


cdef inline Row read(const double* vector, Py_ssize_t row) noexcept nogil:
    return pair(load(&vector[WIDTH * row]), load(&vector[WIDTH * row + LANES]))


cdef inline void fetch(const double* vector, Py_ssize_t row) noexcept nogil:
    """A block's vectors are far larger than any cache. The row need not exist."""
    prefetch(<const void*>(<size_t>vector + WIDTH * sizeof(double) * row))


cdef inline Row read_on(
    const double* vector, Py_ssize_t row, Py_ssize_t way
) noexcept nogil:
    fetch(vector, row + way * AHEAD)
    return read(vector, row)


cdef inline void write(double* vector, Py_ssize_t row, Row value) noexcept nogil:
    store(&vector[WIDTH * row], value.low)
    store(&vector[WIDTH * row + LANES], value.high)


cdef inline Row plus(Row x, Row y) noexcept nogil:
    return pair(add(x.low, y.low), add(x.high, y.high))


cdef inline Row minus(Row x, Row y) noexcept nogil:
    return pair(subtract(x.low, y.low), subtract(x.high, y.high))


cdef inline Row times(Row x, Row y) noexcept nogil:
    return pair(multiply(x.low, y.low), multiply(x.high, y.high))


cdef inline Row larger(Row x, Row y) noexcept nogil:
    return pair(maximum(x.low, y.low), maximum(x.high, y.high))


cdef inline Row plus_product(Row total, Row x, Row y) noexcept nogil:
    return pair(
        add_product(total.low, x.low, y.low), add_product(total.high, x.high, y.high)
    )


cdef struct Sums:  # one for each row of a slice
    Row parts[LANES]


cdef inline Sums no_sums() noexcept nogil:
    cdef Sums sums
    sums.parts[0] = sums.parts[1] = sums.parts[2] = sums.parts[3] = same(0)
    return sums


cdef inline void tally(Sums* sums, size_t row, Row x, Row y) noexcept nogil:
    sums.parts[row % LANES] = plus_product(sums.parts[row % LANES], x, y)


cdef inline void report(Stage stage, Py_ssize_t chunk, Sums* sums) noexcept nogil:
    cdef Row* parts = sums.parts
    write(
        &stage.sums[chunk, 0], 0,
        plus(plus(parts[0], parts[1]), plus(parts[2], parts[3])),
    )


cdef inline Row add_pull(
    Row total, Edges edges, int kind, size_t row, const double* potentials
) noexcept nogil:
    cdef offset_t place = edges.starts[KINDS * (row // LANES) + kind] + row % LANES
    cdef offset_t end = edges.starts[KINDS * (row // LANES + 1) + kind]
    cdef Row weight
    while place < end:
        weight = same(from_bits(<uint64_t>edges.heads[place] << 32))
        total = plus_product(total, weight, read(potentials, edges.columns[place]))
        place += LANES
    return total


cdef inline Row outflow_of(
    Edges edges, size_t row, const double* potentials, bint exact
) noexcept nogil:
    cdef Row own = read(potentials, row), total = same(0), drops
    cdef offset_t place, end
    cdef Py_ssize_t kind
    cdef uint64_t bits
    fetch(potentials, row + NEIGHBOURS_AHEAD)
    if edges.ground:
        total = times(own, same(edges.ground[row]))
    for kind in range(KINDS):
        place = edges.starts[KINDS * (row // LANES) + kind] + row % LANES
        end = edges.starts[KINDS * (row // LANES + 1) + kind]
        while place < end:
            bits = <uint64_t>edges.heads[place] << 32
            if exact:
                bits |= edges.tails[place]
            drops = minus(own, read(potentials, edges.columns[place]))
            total = plus_product(total, same(from_bits(bits)), drops)
            place += LANES
    return total


cdef inline void toggle_from_zero(
    Edges edges, Py_ssize_t row, Row supply, double* swept
) noexcept nogil:
    fetch(swept, row + AHEAD)
    supply = add_pull(supply, edges, EARLIER, row, swept)
    write(swept, row, times(supply, same(edges.inverse_diagonal[row])))


cdef void toggle_forward(Stage stage, Py_ssize_t chunk) noexcept nogil:
    cdef Edges edges = edges_of(stage.core)
    cdef const double* supply = &stage.supply[0]
    cdef double* swept = &stage.swept[0]
    cdef Py_ssize_t row
    for row in range(stage.core.bounds[chunk], stage.core.bounds[chunk + 1]):
        toggle_from_zero(edges, row, read_on(supply, row, 1), swept)


cdef void collect_excess(Stage stage, Py_ssize_t chunk) noexcept nogil:
    cdef Edges edges = edges_of(stage.core)
    cdef const double* swept = &stage.swept[0]
    cdef double* totals = &stage.supply_below[0]
    cdef Row pull
    cdef Py_ssize_t row, index, slot
    for row in range(stage.core.bounds[chunk], stage.core.bounds[chunk + 1]):
        index, slot = row // LANES, stage.slots[row]
        fetch(swept, row + NEIGHBOURS_AHEAD)
        if has_edges(edges, LATER, index) or has_edges(edges, ACROSS, index):
            pull = add_pull(same(0), edges, LATER, row, swept)
            pull = add_pull(pull, edges, ACROSS, row, swept)
            write(totals, slot, plus(read(totals, slot), pull))


cdef void shift_pieces(Stage stage, Py_ssize_t chunk) noexcept nogil:
    cdef const double* shifts = &stage.shifts[0]
    cdef double* swept = &stage.swept[0]
    cdef Row gain = same(stage.gain_below), shift
    cdef Py_ssize_t row
    for row in range(stage.core.bounds[chunk], stage.core.bounds[chunk + 1]):
        shift = read(shifts, stage.slots[row])
        write(swept, row, plus_product(read_on(swept, row, 1), gain, shift))


cdef void toggle_backward(Stage stage, Py_ssize_t chunk) noexcept nogil:
    cdef Edges edges = edges_of(stage.core)
    cdef const double* supply = &stage.supply[0]
    cdef const double* before = &stage.swept[0]
    cdef double* after = &stage.potentials[0]
    cdef Sums products = no_sums()
    cdef Row own_supply, pull
    cdef Py_ssize_t row, first = stage.core.bounds[chunk]
    for row in range(stage.core.bounds[chunk + 1] - 1, first - 1, -1):
        own_supply = read_on(supply, row, -1)
        fetch(after, row - AHEAD)
        fetch(before, row - NEIGHBOURS_AHEAD)
        pull = add_pull(own_supply, edges, EARLIER, row, before)
        pull = add_pull(pull, edges, ACROSS, row, before)
        pull = add_pull(pull, edges, LATER, row, after)
        pull = times(pull, same(edges.inverse_diagonal[row]))
        write(after, row, pull)
        tally(&products, row, pull, own_supply)
    report(stage, chunk, &products)


cdef void blend_and_toggle(Stage stage, Py_ssize_t chunk) noexcept nogil:
    cdef Edges edges = edges_of(stage.core)
    cdef const double* potentials = &stage.potentials[0]
    cdef double* supply = &stage.supply[0]
    cdef double* swept = &stage.swept[0]
    cdef Row kept = same(stage.step_sum), taken = same(-stage.step_product), blend
    cdef Py_ssize_t row
    for row in range(stage.core.bounds[chunk], stage.core.bounds[chunk + 1]):
        blend = times(kept, read_on(supply, row, 1))
        blend = plus_product(blend, taken, outflow_of(edges, row, potentials, False))
        write(supply, row, blend)
        toggle_from_zero(edges, row, blend, swept)


cdef void turn_direction(Stage stage, Py_ssize_t chunk) noexcept nogil:
    cdef Edges edges = edges_of(stage.core)
    cdef const double* potentials = &stage.potentials[0]
    cdef double* direction = &stage.direction[0]
    cdef double* outflow = &stage.outflow[0]
    cdef Sums products = no_sums()
    cdef Row turned, flow, kept = read(stage.factors, 0)
    cdef Py_ssize_t row
    for row in range(stage.core.bounds[chunk], stage.core.bounds[chunk + 1]):
        if edges.tails:
            flow = outflow_of(edges, row, potentials, True)
        else:
            flow = outflow_of(edges, row, potentials, False)
        flow = plus_product(flow, kept, read_on(outflow, row, 1))
        turned = read_on(potentials, row, 1)
        turned = plus_product(turned, kept, read_on(direction, row, 1))
        write(direction, row, turned)
        write(outflow, row, flow)
        tally(&products, row, turned, flow)
    report(stage, chunk, &products)


cdef void move_and_toggle(Stage stage, Py_ssize_t chunk) noexcept nogil:
    cdef Edges edges = edges_of(stage.core)
    cdef const double* direction = &stage.direction[0]
    cdef const double* outflow = &stage.outflow[0]
    cdef double* supply = &stage.supply[0]
    cdef double* solution = &stage.solution[0]
    cdef double* swept = &stage.swept[0]
    cdef Sums squares = no_sums()
    cdef Row forward = read(stage.factors, 0), back = minus(same(0), forward)
    cdef Row largest = same(0), along, rest, moved
    cdef Py_ssize_t row
    for row in range(stage.core.bounds[chunk], stage.core.bounds[chunk + 1]):
        along = read_on(direction, row, 1)
        rest = plus_product(read_on(supply, row, 1), back, read_on(outflow, row, 1))
        moved = plus_product(read_on(solution, row, 1), forward, along)
        write(solution, row, moved)
        write(supply, row, rest)
        tally(&squares, row, rest, rest)
        largest = larger(largest, larger(along, minus(same(0), along)))
        toggle_from_zero(edges, row, rest, swept)
    report(stage, chunk, &squares)
    write(&stage.maxima[chunk, 0], 0, largest)


def steps():
    cdef Steps table = Steps()
    table.width = WIDTH
    table.toggle_forward, table.toggle_backward = toggle_forward, toggle_backward
    table.collect_excess, table.shift_pieces = collect_excess, shift_pieces
    table.blend_and_toggle = blend_and_toggle
    table.turn_direction, table.move_and_toggle = turn_direction, move_and_toggle
    return table
