"""The passes over one chunk of a level: products, transfers and Gauss-Seidel sweeps.

A sweep sees other chunks' potentials as they were before it began, so the result does
not depend on which thread takes which chunk, or when.

The steps work on the eight rows of a slice at once. This file is also compiled as
`block_steps`, in which one pass over the graph serves eight right-hand sides, and both
again for float32 vectors. The steps of the Krylov methods are in krylov_steps.pxi.
"""

from libc.stdint cimport uint32_t

from ..core.lanes cimport INSTRUCTIONS
from .slices cimport (
    ACROSS,
    EARLIER,
    KINDS,
    LANES,
    LATER,
    LINE,
    Edges,
    edges_of,
    first_slice,
    has_edges,
    is_ahead,
)
from .level cimport INNER, LARGEST, PERIOD, SECOND, SQUARES, LevelVectors, Search, Steps
from .tile cimport (
    TILE_WIDTH,
    Tile,
    accumulate,
    add,
    by_column,
    by_row,
    fetch,
    gather,
    maximum,
    multiply,
    narrow,
    of_halves,
    of_heads,
    read,
    real,
    repeat,
    scatter_add,
    subtract,
    write,
)
from ..core.types cimport WIDTH, prefetch

cdef enum:
    AHEAD = 32  # rows by which a block's vectors are fetched early

# Two Jacobi steps turn an eigenvalue t of (A / diagonal) into t (FOLD - t), which
# halves the iterations. Since t <= 2, the result stays positive. The margin keeps a
# bipartite graph's t = 2 from becoming an outlier.
cdef double FOLD = 2.1


cdef inline Tile add_product(Tile total, Tile x, Tile y) noexcept nogil:
    return add(total, multiply(x, y))


cdef inline Tile read_on(const real* vector, Py_ssize_t row) noexcept nogil:
    fetch(vector, row + AHEAD)
    return read(vector, row)


cdef inline void report(
    LevelVectors level, Py_ssize_t chunk, int kind, Tile tile
) noexcept nogil:
    cdef real rows[LANES * WIDTH]
    cdef Py_ssize_t column, row
    cdef double result, own
    write(rows, 0, tile)
    for column in range(TILE_WIDTH):
        result = 0
        for row in range(LANES):
            own = rows[TILE_WIDTH * row + column]
            result = max(result, own) if kind == LARGEST else result + own
        level.reports[chunk, kind, column] = result


cdef struct Energies:  # what a visit's last step reports of its potentials z
    const real* product  # of a flexible Krylov method, or NULL
    Tile energy  # supply . z
    Tile overlap  # product . z


cdef inline Energies no_energies(LevelVectors level) noexcept nogil:
    cdef const real* product = <real*>level.search.product if sizeof(real) < 8 else NULL
    return Energies(product, repeat(0), repeat(0))


cdef inline void add_energies(
    Energies* sums, Py_ssize_t row, Tile supply, Tile potentials
) noexcept nogil:
    sums.energy = add_product(sums.energy, potentials, supply)
    if sums.product:
        sums.overlap = add_product(sums.overlap, potentials, read(sums.product, row))


cdef inline void report_energies(
    LevelVectors level, Py_ssize_t chunk, Energies sums
) noexcept nogil:
    report(level, chunk, INNER, sums.energy)
    report(level, chunk, SECOND, sums.overlap)


cdef inline const uint32_t* first_line(
    Edges edges, int kind, Py_ssize_t index
) noexcept nogil:
    return edges.words + edges.starts[KINDS * index + kind]


cdef inline Tile neighbours_of(
    Edges edges, const uint32_t* line, const real* potentials, bint in_runs
) noexcept nogil:
    prefetch(line + edges.ahead)
    return read(potentials, line[0]) if in_runs else gather(potentials, line)


cdef inline Tile add_pull(
    Tile total, Edges edges, int kind, Py_ssize_t index, const real* potentials
) noexcept nogil:
    """Add weight * neighbour's potential over one kind of edge of a slice."""
    cdef const uint32_t* line = first_line(edges, kind, index)
    cdef const uint32_t* end = first_line(edges, kind, index + 1)
    cdef bint in_runs = TILE_WIDTH == 1 and edges.runs[index]
    while line < end:
        total = add_product(
            total,
            of_heads(line + LANES, edges.in_float32),
            neighbours_of(edges, line, potentials, in_runs),
        )
        line += LINE
    return total


cdef inline Tile add_flow(
    Tile total,
    Edges edges,
    int kind,
    Py_ssize_t index,
    const real* potentials,
    Tile own,
    bint exact,
) noexcept nogil:
    """Add weight * (own - neighbour's potential) over one kind of edge of a slice."""
    cdef const uint32_t* line = first_line(edges, kind, index)
    cdef const uint32_t* end = first_line(edges, kind, index + 1)
    cdef const uint32_t* tails
    cdef bint in_runs = TILE_WIDTH == 1 and edges.runs[index]
    cdef Tile weights, drops
    while line < end:
        if exact:
            tails = edges.tails + (line - edges.words >> 1)
            prefetch(tails + edges.ahead)
            weights = of_halves(line + LANES, edges.in_float32, tails)
        else:
            weights = of_heads(line + LANES, edges.in_float32)
        drops = subtract(own, neighbours_of(edges, line, potentials, in_runs))
        total, line = add_product(total, weights, drops), line + LINE
    return total


cdef inline Tile product_of(
    Edges edges, Py_ssize_t index, const real* potentials, bint exact
) noexcept nogil:
    """A slice of A x, edge by edge: a large shared potential then cancels exactly."""
    cdef Tile own = read(potentials, LANES * index), total = repeat(0), drops
    cdef const uint32_t* line = first_line(edges, ACROSS, index)
    cdef Tile datum = total if edges.has_diagonal else own
    fetch(potentials, LANES * index + AHEAD)
    if edges.uniform_weight:
        while line < first_line(edges, ACROSS, index + 1):
            drops = subtract(own, neighbours_of(edges, line, potentials, False))
            total, line = add(total, drops), line + LANES
        total = multiply(total, repeat(edges.uniform_weight))
    else:
        total = add_flow(total, edges, EARLIER, index, potentials, datum, exact)
        total = add_flow(total, edges, LATER, index, potentials, datum, exact)
        total = add_flow(total, edges, ACROSS, index, potentials, datum, exact)
    if edges.ground:
        total = add_product(total, own, by_row(&edges.ground[LANES * index]))
    return total


cdef inline Tile over_diagonal(Tile pull, Edges edges, Py_ssize_t index) noexcept nogil:
    return multiply(pull, by_row(&edges.inverse_diagonal[LANES * index]))


cdef inline void sweep_from_zero(
    Edges edges, Py_ssize_t index, Tile supply, real* swept
) noexcept nogil:
    """Only earlier neighbours pull, as the others are still at zero."""
    fetch(swept, LANES * index + AHEAD)
    supply = add_pull(supply, edges, EARLIER, index, swept)
    write(swept, LANES * index, over_diagonal(supply, edges, index))


cdef void sweep_forward(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    cdef Edges edges = edges_of(level.sliced)
    cdef const real* supply = <real*>level.supply
    cdef real* swept = <real*>level.swept
    cdef Py_ssize_t index, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        sweep_from_zero(edges, index, read_on(supply, LANES * index), swept)


cdef void restrict_after_sweep(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """Add each row's residual to its aggregate's supply, after one sweep from zero.

    That residual is the pull of the neighbours that the sweep had not yet reached.
    """
    cdef Edges edges = edges_of(level.sliced)
    cdef const real* swept = <real*>level.swept
    cdef const uint32_t* slots = <uint32_t*>&level.slots[0]
    cdef real* totals = <real*>level.supply_below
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
    cdef const real* shifts = <real*>level.shifts
    cdef const uint32_t* slots = <uint32_t*>&level.slots[0]
    cdef real* swept = <real*>level.swept
    cdef Tile gain = repeat(level.gain_below), shifted
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        if not is_ahead(edges, index):
            continue
        row = LANES * index
        shifted = add_product(read_on(swept, row), gain, gather(shifts, &slots[row]))
        write(swept, row, shifted)
        if has_edges(edges, ACROSS, index):
            write(<real*>level.spare, row, shifted)


cdef void sweep_backward(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """The mirror image of the forward sweep. Reports its energies."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const real* supply = <real*>level.supply
    cdef const real* copies = <real*>level.spare
    cdef real* swept = <real*>level.swept
    cdef Tile pull, potentials
    cdef Energies sums = no_energies(level)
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
        add_energies(&sums, row, read(supply, row), potentials)
        write(swept, row, potentials)
    report_energies(level, chunk, sums)


cdef void find_residual(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """residual = supply - A swept."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const real* supply = <real*>level.supply
    cdef const real* swept = <real*>level.swept
    cdef real* residual = <real*>&level.residual[0]
    cdef Tile product
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row, product = LANES * index, product_of(edges, index, swept, False)
        write(residual, row, subtract(read_on(supply, row), product))


cdef void restrict_residual(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """Add supply - A swept to the supplies of the rows' aggregates."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const real* supply = <real*>level.supply
    cdef const real* swept = <real*>level.swept
    cdef const uint32_t* slots = <uint32_t*>&level.slots[0]
    cdef real* totals = <real*>level.supply_below
    cdef Tile product
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row, product = LANES * index, product_of(edges, index, swept, False)
        scatter_add(totals, &slots[row], subtract(read_on(supply, row), product))


cdef void prolong(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """Add each aggregate's shift to the potentials of its rows."""
    cdef const real* shifts = <real*>level.shifts
    cdef const uint32_t* slots = <uint32_t*>&level.slots[0]
    cdef real* swept = <real*>level.swept
    cdef Tile gain = repeat(level.gain_below), shift
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        shift = gather(shifts, &slots[row])
        write(swept, row, add_product(read_on(swept, row), gain, shift))


cdef void find_energy(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    cdef const real* supply = <real*>level.supply
    cdef Energies sums = no_energies(level)
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        add_energies(&sums, row, read(supply, row), read(<real*>level.swept, row))
    report_energies(level, chunk, sums)


cdef inline void blend_chunk(
    LevelVectors level, Py_ssize_t chunk, bint sweeps
) noexcept nogil:
    """supply = step_sum * supply - step_product * A spare."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const real* potentials = <real*>level.spare
    cdef real* supply = <real*>level.supply
    cdef real* swept = <real*>level.swept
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


cdef inline void relax_chunk(
    LevelVectors level, Py_ssize_t chunk, real* relaxed
) noexcept nogil:
    """Jacobi's step from zero. Reports its energies."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const real* supply = <real*>level.supply
    cdef Energies sums = no_energies(level)
    cdef Tile potentials
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        potentials = over_diagonal(read_on(supply, row), edges, index)
        add_energies(&sums, row, read(supply, row), potentials)
        write(relaxed, row, potentials)
    report_energies(level, chunk, sums)


cdef void relax_all(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    relax_chunk(level, chunk, <real*>level.swept)


cdef void relax_first(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    relax_chunk(level, chunk, <real*>level.spare)


cdef void relax_again(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """swept = FOLD * spare - A spare / diagonal. Reports its energies."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const real* supply = <real*>level.supply
    cdef const real* relaxed = <real*>level.spare
    cdef real* swept = <real*>level.swept
    cdef Energies sums = no_energies(level)
    cdef Tile kept = repeat(FOLD), taken, potentials
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        taken = over_diagonal(product_of(edges, index, relaxed, False), edges, index)
        potentials = subtract(multiply(kept, read(relaxed, row)), taken)
        add_energies(&sums, row, read_on(supply, row), potentials)
        write(swept, row, potentials)
    report_energies(level, chunk, sums)


include "krylov_steps.pxi"


def steps():
    cdef Steps table = Steps()
    table.width, table.itemsize = TILE_WIDTH, sizeof(real)
    table.instructions = INSTRUCTIONS.decode()
    table.find_residual, table.restrict_residual = find_residual, restrict_residual
    table.prolong, table.blend, table.find_energy = prolong, blend, find_energy
    table.sweep_forward, table.sweep_backward = sweep_forward, sweep_backward
    table.restrict_after_sweep = restrict_after_sweep
    table.prolong_for_sweep = prolong_for_sweep
    table.blend_and_sweep, table.move_and_sweep = blend_and_sweep, move_and_sweep
    table.relax_all, table.relax_first = relax_all, relax_first
    table.relax_again, table.move_and_relax = relax_again, move_and_relax
    table.begin, table.replace_residual = begin, replace_residual
    table.take_step, table.turn_direction, table.move = take_step, turn_direction, move
    table.multiply_direction = multiply_direction
    if TILE_WIDTH == 1:
        table.turn_stabilised, table.move_stabilised = turn_stabilised, move_stabilised
        table.multiply_estimate = multiply_estimate
    return table
