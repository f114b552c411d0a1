"""Dense work on one front. Built for each instruction set.

A front holds weights, which are minus the entries. A column over its pivot gives its
*multipliers*, and eliminating it adds multiplier * weight to the other weights. A
graph's pivot is the sum of its column, so with no negative weight nothing is ever
subtracted. This is the rule of Grassmann, Taksar and Heyman. Any other matrix keeps its
diagonal in the front, where the same updates reach it.

A directed graph's front has two *sides*: the weights out, whose sums are the pivots,
and the weights in. Each side is updated by its own multipliers times the other side's
weights. An undirected graph's one side is its own other side.
"""

from ..core.lanes cimport (
    WIDE_SIDE, Lanes, Wide, add, divide, fused, load, repeat, store, sum_lanes,
    wide_add, wide_fused, wide_load, wide_repeat, wide_store,
)
from ..core.thread_pool cimport share_in_order
from ..core.types cimport One, Two
from .kernels cimport (
    BLOCK, BROKEN, NEGATIVE, TILE_ROWS, Front, Kernels, side_of, sides_of
)
from .structure cimport PANEL, trapezoid

cdef enum:
    # From this many rows on, a block's multipliers are first copied in the order of
    # use.
    PACKED_ROWS = 64
    # Threads share a product from this many rows on.
    THREADED_ROWS = 128
    # Columns that one thread takes at a time, and rows whose multipliers stay in the
    # cache.
    STRIPE = 32
    BAND = 64


cdef struct Update:  # of the part of a front from its corner on, by `depth` columns
    Front front
    Py_ssize_t corner
    Py_ssize_t depth
    const double* pivots


ctypedef fused side_t:  # tiles down and across
    One
    Two


cdef inline void add_tiles(
    side_t* tiles,
    Py_ssize_t stride,
    const double* left,
    Py_ssize_t step,
    const double* right,
    Py_ssize_t depth,
) noexcept nogil:
    """tile += left * right, where left is 8 x depth and right is depth x 4, by rows.

    For two tiles down and across, each factor's second part follows its first.
    """
    cdef Py_ssize_t side = sizeof(side_t) // sizeof(double), _, down, column
    cdef Wide sums[2][2 * PANEL]
    cdef Wide lefts[2]
    cdef Wide factor
    cdef const double* part
    cdef double* tile
    for down in range(side):
        for column in range(side * PANEL):
            sums[down][column] = wide_repeat(0)
    for _ in range(depth):
        for down in range(side):
            lefts[down] = wide_load(left + down * step * depth)
        for column in range(side * PANEL):
            part = &right[column // PANEL * PANEL * depth]
            factor = wide_repeat(part[column % PANEL])
            for down in range(side):
                sums[down][column] = wide_fused(lefts[down], factor, sums[down][column])
        left += step
        right += PANEL
    for column in range(side * PANEL):
        for down in range(side):
            tile = <double*>tiles + stride * column + TILE_ROWS * down
            wide_store(tile, wide_add(wide_load(tile), sums[down][column]))


cdef inline void weights_of_rows(
    double* weights,
    const double* multipliers,
    Py_ssize_t stride,
    const double* pivots,
    Py_ssize_t depth,
) noexcept nogil:
    """Four rows of `depth` eliminated columns, as they were before the division."""
    cdef Py_ssize_t k
    for k in range(depth):
        store(
            &weights[PANEL * k],
            fused(load(&multipliers[stride * k]), repeat(pivots[k]), repeat(0)),
        )


cdef inline int eliminate_column(
    Front front, Py_ssize_t own, Py_ssize_t panel_end, double* pivot
) noexcept nogil:
    """Turn it into multipliers, and update the rest of its panel."""
    cdef double* column = &front.table[front.stride * own]
    cdef double weights[2][PANEL]  # of the other side, for each side
    cdef Lanes total = repeat(0)
    cdef Py_ssize_t row, k
    if front.has_diagonal:
        pivot[0] = -column[own]
    else:
        for row in range(own + 1, front.rows, 4):
            total = add(total, load(&column[row]))
        pivot[0] = sum_lanes(total)
    if pivot[0] == 0:  # the last vertex of a singular block
        for row in range(own + 1, front.rows):
            if column[row] != 0:
                return BROKEN
        return BROKEN if front.mirror else 0  # a directed graph comes grounded
    for k in range(own + 1, panel_end):
        weights[0][k - own], weights[1][k - own] = column[front.mirror + k], column[k]
    divide_and_update(front, own, panel_end, pivot[0], weights[0])
    if front.mirror:
        divide_and_update(side_of(front, 1), own, panel_end, pivot[0], weights[1])
    return NEGATIVE * (pivot[0] < 0)


cdef inline void divide_and_update(
    Front front,
    Py_ssize_t own,
    Py_ssize_t panel_end,
    double pivot,
    const double* weights,
) noexcept nogil:
    cdef double* column = &front.table[front.stride * own]
    cdef double* other
    cdef Lanes factor = repeat(pivot)
    cdef Py_ssize_t row, k
    for row in range(own + 1, front.rows, 4):
        store(&column[row], divide(load(&column[row]), factor))
    for k in range(own + 1, panel_end):
        other, factor = &front.table[front.stride * k], repeat(weights[k - own])
        for row in range(k + 1 - front.has_diagonal, front.rows, 4):
            store(&other[row], fused(load(&column[row]), factor, load(&other[row])))


cdef inline void update_panel(
    Front front,
    Py_ssize_t panel,
    Py_ssize_t width,
    Py_ssize_t first,
    Py_ssize_t last,
    const double* pivots,
) noexcept nogil:
    """Add what the eliminated columns from `first` to `last` give to one panel."""
    cdef const double* multipliers = &front.table[front.stride * first]
    cdef Py_ssize_t depth = last - first, column, row, k
    weights_of_rows(
        front.room, &multipliers[front.mirror + panel], front.stride, pivots, depth
    )
    for column in range(width, PANEL):
        for k in range(depth):
            front.room[PANEL * k + column] = 0
    for row from panel <= row < front.rows by TILE_ROWS:
        add_tiles(
            <One*>&front.table[front.stride * panel + row], front.stride,
            &multipliers[row], front.stride, front.room, depth,
        )


cdef int eliminate(
    Front front, Py_ssize_t first, Py_ssize_t last, double* pivots, int team
) noexcept nogil:
    """At most BLOCK columns. Returns what was wrong with any of their pivots."""
    cdef Py_ssize_t sides = sides_of(front), side, panel, end, column
    cdef int found = 0
    for panel from first <= panel < last by PANEL:
        end = min(panel + PANEL, last)
        for side in range(sides if panel > first else 0):
            update_panel(side_of(front, side), panel, end - panel, first, panel, pivots)
        for column in range(panel, end):
            found |= eliminate_column(front, column, end, &pivots[column - first])
    if front.rows - last >= PACKED_ROWS:
        update_in_stripes(front, first, last, pivots, team)
        return found
    for side in range(sides):
        for panel from last <= panel < front.rows - 1 by PANEL:
            update_panel(side_of(front, side), panel, PANEL, first, last, pivots)
    return found


cdef void update_in_stripes(
    Front front, Py_ssize_t first, Py_ssize_t last, const double* pivots, int team
) noexcept nogil:
    cdef Py_ssize_t rows = front.rows - last, side
    cdef Py_ssize_t stripes = (rows + STRIPE - 2) // STRIPE
    cdef Update update
    for side in range(sides_of(front)):
        pack_multipliers(side_of(front, side), first, last)
    for side in range(sides_of(front)):
        update = Update(side_of(front, side), last, last - first, pivots)
        share_in_order(
            update_stripe, &update, stripes, team if rows >= THREADED_ROWS else 1
        )


cdef inline void pack_multipliers(
    Front front, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    cdef const double* multipliers = &front.table[front.stride * first + last]
    cdef Py_ssize_t depth = last - first, row, k
    cdef double* packed
    for row from 0 <= row < front.rows - last by TILE_ROWS:
        packed = &front.room[depth * row]
        for k in range(depth):
            wide_store(
                &packed[TILE_ROWS * k], wide_load(&multipliers[front.stride * k + row])
            )


cdef void update_stripe(void* job, Py_ssize_t stripe, int _member) noexcept nogil:
    """Rows and columns count from the corner of the part that is not yet eliminated."""
    cdef Update* update = <Update*>job
    cdef Front front = update.front
    cdef Py_ssize_t corner = update.corner, depth = update.depth
    cdef Py_ssize_t first = STRIPE * stripe
    cdef const double* pivots = update.pivots
    cdef double* table = &front.table[(front.stride + 1) * corner]
    cdef double weights[STRIPE * BLOCK]
    cdef Py_ssize_t rows = front.rows - corner, last = min(first + STRIPE, rows - 1)
    cdef Py_ssize_t band, end, column, across, row, top, k
    cdef const double* right
    for column from first <= column < last by PANEL:
        top = column - column % TILE_ROWS
        weights_of_rows(
            &weights[depth * (column - first)],
            &front.room[front.mirror + depth * top + column - top], TILE_ROWS, pivots,
            depth,
        )
    for band from first <= band < rows by BAND:
        end = min(band + BAND, rows)
        for column from first <= column < last by WIDE_SIDE * PANEL:
            row = max(band, column - column % TILE_ROWS)
            right = &weights[depth * (column - first)]
            across = 1 + (WIDE_SIDE == 2 and column + PANEL < last)
            while across == 2 and row + TILE_ROWS < end:
                add_tiles(
                    <Two*>&table[front.stride * column + row], front.stride,
                    &front.room[depth * row], TILE_ROWS, right, depth,
                )
                row += 2 * TILE_ROWS
            while row < end:
                for k in range(across):
                    add_tiles(
                        <One*>&table[front.stride * (column + PANEL * k) + row],
                        front.stride, &front.room[depth * row], TILE_ROWS,
                        right + depth * PANEL * k, depth,
                    )
                row += TILE_ROWS


cdef void invert(
    Front front,
    Py_ssize_t columns,
    const double* values,
    const double* ground_multipliers,
    const double* inverse_pivots,
) noexcept nogil:
    """Selected inversion, in terms of effective resistances so that little cancels.

    The table holds those among the border and the ground, and zeros elsewhere. A vertex
    with pivot p and multipliers s is at 1/p + R s - s R s / 2 from the later ones.

    With a diagonal, it holds the inverse Z: a column is Z s, and its top 1/p + s Z s.
    """
    cdef Py_ssize_t stride = front.stride, rows = front.rows, ground = rows - 1
    cdef double* multipliers = front.room  # of one panel, by rows
    cdef double* own
    cdef const double* stored
    cdef Py_ssize_t panel, end, width, row, column, k, band
    cdef double total, factor
    for panel from (columns - 1) // PANEL * PANEL >= panel >= 0 by PANEL:
        end = min(panel + PANEL, columns)
        width, stored = end - panel, values + trapezoid(panel, ground - panel)
        for row in range(panel, ground):
            for column in range(PANEL):
                multipliers[PANEL * row + column] = 0
            for column in range(min(row - panel, width)):
                multipliers[PANEL * row + column] = stored[0]
                stored += 1
        for column in range(PANEL):
            multipliers[PANEL * ground + column] = (
                ground_multipliers[panel + column] if column < width else 0
            )
        for band from end <= band < rows by STRIPE:
            for row from end <= row < rows by TILE_ROWS:
                add_tiles(
                    <One*>&front.table[stride * panel + row], stride,
                    &front.table[stride * band + row], stride,
                    &multipliers[PANEL * band], min(STRIPE, rows - band),
                )
        for column in range(width - 1, -1, -1):
            own = &front.table[stride * (panel + column)]
            for k in range(panel + column + 1, end):
                factor = multipliers[PANEL * k + column]
                for row in range(end, rows):
                    own[row] += factor * front.table[stride * k + row]
                own[k] = mean_of(
                    &front.table[stride * k], multipliers + column, panel + column + 1,
                    rows
                )
            total = mean_of(own, multipliers + column, panel + column + 1, rows)
            if front.has_diagonal:
                own[panel + column] = inverse_pivots[panel + column] + total
            else:
                total = inverse_pivots[panel + column] - total / 2
                for row in range(panel + column + 1, rows):
                    own[row] += total
            for k in range(panel + column + 1, end):
                front.table[stride * k + panel + column] = own[k]
        for row in range(end, rows):
            for k in range(panel, end):
                front.table[stride * row + k] = front.table[stride * k + row]


cdef inline double mean_of(
    const double* column, const double* multipliers, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    cdef double even = 0, odd = 0
    while first + 1 < last:
        even += column[first] * multipliers[PANEL * first]
        odd += column[first + 1] * multipliers[PANEL * (first + 1)]
        first += 2
    return even + odd + (
        column[first] * multipliers[PANEL * first] if first < last else 0
    )


def install(Kernels kernels):
    kernels.eliminate, kernels.invert = eliminate, invert
