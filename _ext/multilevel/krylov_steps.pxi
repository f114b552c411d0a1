# The passes of conjugate gradients and BiCGStab over one chunk: a part of steps.pyx.

cdef enum Then:  # what a move of the residual goes on to do
    NOTHING
    SWEEP
    RELAX


cdef inline Tile with_largest(Tile largest, Tile values) noexcept nogil:
    return maximum(largest, maximum(values, subtract(repeat(0), values)))


cdef inline Tile exact_product(
    Edges edges, Py_ssize_t index, const real* potentials
) noexcept nogil:
    """As exact as the precision allows."""
    if sizeof(real) == 8 and edges.tails:
        return product_of(edges, index, potentials, True)
    return product_of(edges, index, potentials, False)


cdef inline Tile true_residual(
    const Search* search, Edges edges, Py_ssize_t index
) noexcept nogil:
    cdef Tile given = read_on(<real*>search.given, LANES * index)
    if search.has_moved:
        return subtract(given, exact_product(edges, index, <real*>search.solution))
    return given


cdef void begin(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """In float64. Reports the true residual's squares.

    A level in float64 keeps it in `given`, which is its supply.
    """
    cdef Edges edges = edges_of(level.sliced)
    cdef Search search = level.search
    cdef Tile squares = repeat(0), rest
    cdef Py_ssize_t index, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        rest = true_residual(&search, edges, index)
        squares = add_product(squares, rest, rest)
        if not search.has_moved:
            write(<real*>search.solution, LANES * index, repeat(0))
        elif not level.is_float32:
            write(<real*>search.given, LANES * index, rest)
    report(level, chunk, SQUARES, squares)


cdef void replace_residual(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """In float64, for a level in float32: residual = scale * (given - A solution).

    Reports the squares of that difference.
    """
    cdef Edges edges = edges_of(level.sliced)
    cdef Search search = level.search
    cdef Tile squares = repeat(0), rest
    cdef Py_ssize_t index, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        rest = true_residual(&search, edges, index)
        squares = add_product(squares, rest, rest)
        narrow(<float*>search.residual, LANES * index, search.scale, rest)
    report(level, chunk, SQUARES, squares)


cdef void take_step(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """Move the solution now, which `turn_direction` would otherwise do."""
    cdef Search search = level.search
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        accumulate(
            search.solution, row, search.stride, read_on(<real*>search.direction, row)
        )


cdef void turn_direction(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """Go along the old direction. The new one is swept + kept * the old.

    Reports its largest entry and, in float32, its inner product with the supply.
    """
    cdef Search search = level.search
    cdef const real* supply = <real*>level.supply
    cdef const real* swept = <real*>level.swept
    cdef real* direction = <real*>search.direction
    cdef Tile kept = by_column(search.kept), largest = repeat(0), slope = largest, along
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        along = read_on(direction, row)
        accumulate(search.solution, row, search.stride, along)
        along = add_product(read_on(swept, row), kept, along)
        write(direction, row, along)
        largest = with_largest(largest, along)
        if sizeof(real) < 8:
            slope = add_product(slope, along, read_on(supply, row))
    report(level, chunk, LARGEST, largest)
    report(level, chunk, SECOND, slope)


cdef void multiply_direction(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """product = A direction. Reports direction . product."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const real* direction = <real*>level.search.direction
    cdef real* product = <real*>level.search.product
    cdef Tile flow, curvature = repeat(0)
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        fetch(product, row + AHEAD)
        flow = exact_product(edges, index, direction)
        curvature = add_product(curvature, read(direction, row), flow)
        write(product, row, flow)
    report(level, chunk, INNER, curvature)


cdef inline void move_chunk(
    LevelVectors level, Py_ssize_t chunk, Then then
) noexcept nogil:
    """supply -= step * product. Reports the new supply's squares."""
    cdef Edges edges = edges_of(level.sliced)
    cdef const real* product = <real*>level.search.product
    cdef real* supply = <real*>level.supply
    cdef real* relaxed = <real*>(level.swept if then == SWEEP else level.spare)
    cdef Tile squares = repeat(0), step = by_column(level.search.step), rest
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        rest = subtract(read_on(supply, row), multiply(step, read(product, row)))
        write(supply, row, rest)
        squares = add_product(squares, rest, rest)
        if then == SWEEP:
            sweep_from_zero(edges, index, rest, relaxed)
        elif then == RELAX:
            write(relaxed, row, over_diagonal(rest, edges, index))
    report(level, chunk, SQUARES, squares)


cdef void move(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    move_chunk(level, chunk, NOTHING)


cdef void move_and_sweep(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    move_chunk(level, chunk, SWEEP)


cdef void move_and_relax(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    move_chunk(level, chunk, RELAX)


cdef void turn_stabilised(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """direction = residual + kept * (direction - step * product).

    Reports shadow . residual.
    """
    cdef Search search = level.search
    cdef real* direction = <real*>search.direction
    cdef Tile kept = by_column(search.kept), step = by_column(search.step)
    cdef Tile mixed = repeat(0), along, rest
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        along = rest = read(<real*>search.residual, row)
        if search.kept[0]:
            along = multiply(step, read(<real*>search.product, row))
            along = add_product(rest, kept, subtract(read(direction, row), along))
        write(direction, row, along)
        mixed = add_product(mixed, rest, read(<real*>search.shadow, row % PERIOD))
    report(level, chunk, INNER, mixed)


cdef void multiply_estimate(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """product = A swept. Reports its inner products with the shadow, or with the
    residual if that is the supply, and with itself."""
    cdef Edges edges = edges_of(level.sliced)
    cdef Search search = level.search
    cdef bint is_first_half = level.supply != search.residual
    cdef const real* partner = <real*>(search.shadow if is_first_half else level.supply)
    cdef Py_ssize_t period = PERIOD - 1 if is_first_half else -1
    cdef Tile flow, mixed = repeat(0), squares = repeat(0)
    cdef Py_ssize_t index, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        flow = exact_product(edges, index, <real*>level.swept)
        mixed = add_product(mixed, flow, read(partner, LANES * index & period))
        squares = add_product(squares, flow, flow)
        write(<real*>search.product, LANES * index, flow)
    report(level, chunk, INNER, mixed)
    report(level, chunk, SECOND, squares)


cdef void move_stabilised(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """Go along `swept`. Reports its largest entry, the new residual's inner products
    with the shadow and with itself, and its squares in the caller's rows."""
    cdef Search search = level.search
    cdef const real* swept = <real*>level.swept
    cdef real* residual = <real*>search.residual
    cdef Tile step = by_column(search.step), zero = repeat(0), own
    cdef Tile mixed = zero, scaled = zero, squares = zero, largest = zero
    cdef Py_ssize_t index, row, first = first_slice(level.sliced, chunk)
    for index in range(first, first_slice(level.sliced, chunk + 1)):
        row = LANES * index
        largest = with_largest(largest, read(swept, row))
        accumulate(search.solution, row, search.stride, read(swept, row))
        own = multiply(step, read(<real*>search.product, row))
        own = subtract(read(residual, row), own)
        write(residual, row, own)
        mixed = add_product(mixed, own, read(<real*>search.shadow, row % PERIOD))
        scaled = add_product(scaled, own, own)
        if search.units:
            own = multiply(own, read(<real*>search.units, row))
        squares = add_product(squares, own, own)
    report(level, chunk, INNER, mixed)
    report(level, chunk, SECOND, scaled)
    report(level, chunk, SQUARES, squares)
    report(level, chunk, LARGEST, largest)
