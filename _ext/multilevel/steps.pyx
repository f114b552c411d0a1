"""The passes over one chunk of a level: products, transfers and Gauss-Seidel sweeps.

A sweep sees other chunks' potentials as they were before it began, so the result does
not depend on which thread takes which chunk, or when.

The steps work on the four rows of a slice at once. This file is also compiled as
`block_steps`, in which one pass over the graph serves eight right-hand sides.
"""

from ..core.lanes cimport INSTRUCTIONS, join, load, widen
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
    is_ahead,
)
from .level cimport LevelVectors, Search, Steps
from .tile cimport (
    TILE_WIDTH,
    Tile,
    add,
    by_column,
    by_row,
    fetch,
    gather,
    maximum,
    multiply,
    read,
    repeat,
    scatter_add,
    subtract,
    write,
)
from ..core.types cimport WIDTH, offset_t, prefetch, vertex_t

cdef enum:
    AHEAD = 32  # rows by which a block's vectors are fetched early


cdef inline Tile add_product(Tile total, Tile x, Tile y) noexcept nogil:
    return add(total, multiply(x, y))


cdef inline Tile read_on(const double* vector, Py_ssize_t row) noexcept nogil:
    fetch(vector, row + AHEAD)
    return read(vector, row)


cdef inline void report_sums(
    LevelVectors level, Py_ssize_t chunk, Tile tile
) noexcept nogil:
    cdef double rows[LANES * WIDTH]
    cdef Py_ssize_t column
    write(rows, 0, tile)
    for column in range(TILE_WIDTH):
        level.sums[chunk, column] = (rows[column] + rows[TILE_WIDTH + column]) + (
            rows[2 * TILE_WIDTH + column] + rows[3 * TILE_WIDTH + column]
        )


cdef inline void report_maxima(double* maxima, Tile tile) noexcept nogil:
    cdef double rows[LANES * WIDTH]
    cdef Py_ssize_t column
    write(rows, 0, tile)
    for column in range(TILE_WIDTH):
        maxima[column] = max(
            max(rows[column], rows[TILE_WIDTH + column]),
            max(rows[2 * TILE_WIDTH + column], rows[3 * TILE_WIDTH + column]),
        )


cdef inline Tile neighbours_of(
    Edges edges, offset_t place, const double* potentials, bint in_runs
) noexcept nogil:
    prefetch(&edges.columns[place + edges.ahead])
    prefetch(&edges.heads[place + edges.ahead])
    if TILE_WIDTH == 1 and in_runs:
        return read(potentials, edges.columns[place])
    return gather(potentials, &edges.columns[place])


cdef inline Tile add_pull(
    Tile total, Edges edges, int kind, Py_ssize_t index, const double* potentials
) noexcept nogil:
    """Add weight * neighbour's potential over one kind of edge of a slice."""
    cdef offset_t place = edges.starts[KINDS * index + kind]
    cdef offset_t end = edges.starts[KINDS * (index + 1) + kind]
    cdef bint in_runs = edges.runs[index]
    while place < end:
        total = add_product(
            total,
            by_row(widen(&edges.heads[place])),
            neighbours_of(edges, place, potentials, in_runs),
        )
        place += LANES
    return total


cdef inline Tile product_of(
    Edges edges, Py_ssize_t index, const double* potentials, bint exact
) noexcept nogil:
    """A slice of A x, edge by edge: a large shared potential then cancels exactly."""
    cdef Tile own = read(potentials, LANES * index), total = repeat(0), weights, drops
    cdef bint in_runs = edges.runs[index]
    cdef offset_t place, end
    cdef Py_ssize_t kind
    fetch(potentials, LANES * index + AHEAD)
    if edges.ground:
        total = multiply(own, by_row(load(&edges.ground[LANES * index])))
    for kind in range(KINDS):
        place = edges.starts[KINDS * index + kind]
        end = edges.starts[KINDS * (index + 1) + kind]
        while place < end:
            if exact:
                prefetch(&edges.tails[place + edges.ahead])
                weights = by_row(join(&edges.heads[place], &edges.tails[place]))
            else:
                weights = by_row(widen(&edges.heads[place]))
            drops = subtract(own, neighbours_of(edges, place, potentials, in_runs))
            total = add_product(total, weights, drops)
            place += LANES
    return total


cdef inline Tile over_diagonal(Tile pull, Edges edges, Py_ssize_t index) noexcept nogil:
    return multiply(pull, by_row(load(&edges.inverse_diagonal[LANES * index])))


cdef inline void sweep_from_zero(
    Edges edges, Py_ssize_t index, Tile supply, double* swept
) noexcept nogil:
    """Only earlier neighbours pull, as the others are still at zero."""
    fetch(swept, LANES * index + AHEAD)
    supply = add_pull(supply, edges, EARLIER, index, swept)
    write(swept, LANES * index, over_diagonal(supply, edges, index))


cdef void sweep_forward(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    cdef Edges edges = edges_of(level.sliced)
    cdef const double* supply = &level.supply[0]
    cdef double* swept = level.swept
    cdef Py_ssize_t index, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        sweep_from_zero(edges, index, read_on(supply, LANES * index), swept)


cdef void restrict_after_sweep(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """Add each row's residual to its aggregate's supply, after one sweep from zero.

    That residual is the pull of the neighbours that the sweep had not yet reached.
    """
    cdef Edges edges = edges_of(level.sliced)
    cdef const double* swept = level.swept
    cdef const vertex_t* slots = &level.slots[0]
    cdef double* totals = &level.supply_below[0]
    cdef Tile pull
    cdef Py_ssize_t index, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        fetch(swept, LANES * index + AHEAD)
        if is_ahead(edges, index):
            pull = add_pull(repeat(0), edges, LATER, index, swept)
            pull = add_pull(pull, edges, ACROSS, index, swept)
            scatter_add(totals, &slots[LANES * index], pull)


cdef void prolong_for_sweep(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """Add each aggregate's shift to the potentials that a backward sweep will read.

    Other chunks will read a copy, as the backward sweep overwrites them.
    """
    cdef Edges edges = edges_of(level.sliced)
    cdef const double* shifts = &level.shifts[0]
    cdef const vertex_t* slots = &level.slots[0]
    cdef double* swept = level.swept
    cdef Tile gain = repeat(level.gain_below), shifted
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        if not is_ahead(edges, index):
            continue
        row = LANES * index
        shifted = add_product(read_on(swept, row), gain, gather(shifts, &slots[row]))
        write(swept, row, shifted)
        if has_edges(edges, ACROSS, index):
            write(level.spare, row, shifted)


cdef void sweep_backward(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """The mirror image of the forward sweep. Reports supply . potentials."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const double* supply = &level.supply[0]
    cdef const double* copies = level.spare
    cdef double* swept = level.swept
    cdef Tile pull, potentials, products = repeat(0)
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    edges.ahead = -edges.ahead
    for index in range(first_slice(level.sliced, chunk + 1) - 1, first - 1, -1):
        row = LANES * index
        fetch(supply, row - AHEAD)
        fetch(swept, row - AHEAD)
        pull = add_pull(read(supply, row), edges, EARLIER, index, swept)
        pull = add_pull(pull, edges, ACROSS, index, copies)
        pull = add_pull(pull, edges, LATER, index, swept)
        potentials = over_diagonal(pull, edges, index)
        products = add_product(products, potentials, read(supply, row))
        write(swept, row, potentials)
    report_sums(level, chunk, products)


cdef void find_residual(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """residual = supply - A swept."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const double* supply = &level.supply[0]
    cdef const double* swept = level.swept
    cdef double* residual = &level.residual[0]
    cdef Tile product
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row, product = LANES * index, product_of(edges, index, swept, False)
        write(residual, row, subtract(read_on(supply, row), product))


cdef void restrict_residual(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """Add supply - A swept to the supplies of the rows' aggregates."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const double* supply = &level.supply[0]
    cdef const double* swept = level.swept
    cdef const vertex_t* slots = &level.slots[0]
    cdef double* totals = &level.supply_below[0]
    cdef Tile product
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row, product = LANES * index, product_of(edges, index, swept, False)
        scatter_add(totals, &slots[row], subtract(read_on(supply, row), product))


cdef void prolong(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """Add each aggregate's shift to the potentials of its rows."""
    cdef const double* shifts = &level.shifts[0]
    cdef const vertex_t* slots = &level.slots[0]
    cdef double* swept = level.swept
    cdef Tile gain = repeat(level.gain_below), shift
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        shift = gather(shifts, &slots[row])
        write(swept, row, add_product(read_on(swept, row), gain, shift))


cdef void find_energy(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """Reports supply . swept."""
    cdef const double* supply = &level.supply[0]
    cdef Tile products = repeat(0)
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        products = add_product(products, read(supply, row), read(level.swept, row))
    report_sums(level, chunk, products)


cdef inline void blend_chunk(
    LevelVectors level, Py_ssize_t chunk, bint sweeps
) noexcept nogil:
    """supply = step_sum * supply - step_product * A spare."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const double* potentials = level.spare
    cdef double* supply = &level.supply[0]
    cdef double* swept = level.swept
    cdef Tile kept = repeat(level.step_sum), taken = repeat(-level.step_product), mixed
    cdef Py_ssize_t index, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        mixed = multiply(taken, product_of(edges, index, potentials, False))
        mixed = add_product(mixed, kept, read_on(supply, LANES * index))
        write(supply, LANES * index, mixed)
        if sweeps:
            sweep_from_zero(edges, index, mixed, swept)


cdef void blend(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    blend_chunk(level, chunk, False)


cdef void blend_and_sweep(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    blend_chunk(level, chunk, True)


cdef void turn_direction(
    LevelVectors level, const Search* search, Py_ssize_t chunk
) noexcept nogil:
    """Go `step` along the old direction. The new one is swept + kept * the old.

    Reports its largest entry.
    """
    cdef const double* swept = level.swept
    cdef double* direction = search.direction
    cdef double* solution = search.solution
    cdef Tile kept = by_column(search.kept), step = by_column(search.step)
    cdef Tile largest = repeat(0), along
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        along = read_on(direction, row)
        write(solution, row, add_product(read_on(solution, row), step, along))
        along = add_product(read_on(swept, row), kept, along)
        write(direction, row, along)
        largest = maximum(largest, maximum(along, subtract(repeat(0), along)))
    report_maxima(&search.maxima[WIDTH * chunk], largest)


cdef void multiply_direction(
    LevelVectors level, const Search* search, Py_ssize_t chunk
) noexcept nogil:
    """product = A direction. Reports direction . product."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const double* direction = search.direction
    cdef double* product = search.product
    cdef Tile flow, products = repeat(0)
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        fetch(product, row + AHEAD)
        if edges.tails:
            flow = product_of(edges, index, direction, True)
        else:
            flow = product_of(edges, index, direction, False)
        products = add_product(products, read(direction, row), flow)
        write(product, row, flow)
    report_sums(level, chunk, products)


cdef inline void move_chunk(
    LevelVectors level, const Search* search, Py_ssize_t chunk, bint sweeps
) noexcept nogil:
    """supply -= step * product. Reports the new supply's squares."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const double* product = search.product
    cdef double* supply = &level.supply[0]
    cdef double* swept = level.swept
    cdef Tile squares = repeat(0), step = by_column(search.step), rest
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        rest = subtract(read_on(supply, row), multiply(step, read(product, row)))
        write(supply, row, rest)
        squares = add_product(squares, rest, rest)
        if sweeps:
            sweep_from_zero(edges, index, rest, swept)
    report_sums(level, chunk, squares)


cdef void move(
    LevelVectors level, const Search* search, Py_ssize_t chunk
) noexcept nogil:
    move_chunk(level, search, chunk, False)


cdef void move_and_sweep(
    LevelVectors level, const Search* search, Py_ssize_t chunk
) noexcept nogil:
    move_chunk(level, search, chunk, True)


def steps():
    cdef Steps table = Steps()
    table.width, table.instructions = TILE_WIDTH, INSTRUCTIONS.decode()
    table.find_residual, table.restrict_residual = find_residual, restrict_residual
    table.prolong, table.blend, table.find_energy = prolong, blend, find_energy
    table.sweep_forward, table.sweep_backward = sweep_forward, sweep_backward
    table.restrict_after_sweep = restrict_after_sweep
    table.prolong_for_sweep = prolong_for_sweep
    table.blend_and_sweep, table.move_and_sweep = blend_and_sweep, move_and_sweep
    table.turn_direction, table.move = turn_direction, move
    table.multiply_direction = multiply_direction
    return table
