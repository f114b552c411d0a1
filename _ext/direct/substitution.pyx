"""Forward and backward substitution. Built for each instruction set.

A supernode's multipliers lie in panels of up to four columns, each row after row. A
block interleaves eight right-hand sides, and forms each one's sums in the same order as
a single solve does, so that a column gets the same bits in both.
"""

from libc.string cimport memcpy, memset

from ..core.lanes cimport (
    Lanes, Wide, add, fused, fused_one, load, load_transposed, multiply, repeat, store,
    wide_add, wide_fused, wide_load, wide_multiply, wide_repeat, wide_store,
)
from ..core.types cimport Eight, Four, One, Three, Two, prefetch, vertex_t, width_t
from .kernels cimport Kernels, FactorView
from .structure cimport PANEL, Supernode, trapezoid

cdef enum:
    AHEAD = 256  # values by which the factor is fetched early
    NARROW = 16  # a wider supernode works in `room`, and looks its rows up only once

ctypedef fused panel_t:  # its width
    One
    Two
    Three
    Four


cdef inline void push_panel(
    const panel_t* panel, width_t* own, width_t* below, const vertex_t* slots,
    Py_ssize_t rows,
) noexcept nogil:
    """Hand its supplies on. The rows are `below[slots[i]]`, or else `below[i]`."""
    cdef const double* multipliers = <const double*>panel
    cdef Py_ssize_t columns = sizeof(panel_t) // sizeof(double), row, k
    cdef Wide supplies[PANEL]
    cdef Wide pushed
    cdef Lanes parts[PANEL]
    cdef Lanes total
    cdef double ones[PANEL]
    cdef double sums[4]
    cdef double one
    cdef double* target
    if width_t is One:
        for row in range(columns):
            one = own[row].values[0]
            for k in range(row):
                one = fused_one(multipliers[k], ones[k], one)
            multipliers += row
            own[row].values[0] = ones[row] = one
        row = 0
        while columns == PANEL and row + 4 <= rows:
            prefetch(multipliers + AHEAD)
            prefetch(multipliers + AHEAD + 8)
            load_transposed(parts, multipliers)
            total = multiply(parts[0], repeat(ones[0]))
            for k in range(1, PANEL):
                total = fused(parts[k], repeat(ones[k]), total)
            if slots:
                store(sums, total)
                for k in range(4):
                    below[slots[row + k]].values[0] += sums[k]
            else:
                store(below[row].values, add(load(below[row].values), total))
            multipliers += 4 * PANEL
            row += 4
        for row in range(row, rows):
            one = multipliers[0] * ones[0]
            for k in range(1, columns):
                one = fused_one(multipliers[k], ones[k], one)
            below[slots[row] if slots else row].values[0] += one
            multipliers += columns
    else:
        for row in range(columns):
            pushed = wide_load(own[row].values)
            for k in range(row):
                pushed = wide_fused(wide_repeat(multipliers[k]), supplies[k], pushed)
            wide_store(own[row].values, pushed)
            supplies[row] = pushed
            multipliers += row
        for row in range(rows):
            prefetch(multipliers + AHEAD)
            target = below[slots[row] if slots else row].values
            pushed = wide_multiply(wide_repeat(multipliers[0]), supplies[0])
            for k in range(1, columns):
                pushed = wide_fused(wide_repeat(multipliers[k]), supplies[k], pushed)
            wide_store(target, wide_add(wide_load(target), pushed))
            multipliers += columns


cdef inline void pull_panel(
    const panel_t* panel, width_t* own, width_t* below, const vertex_t* slots,
    Py_ssize_t rows, const double* inverse_pivots,
) noexcept nogil:
    """The panel's potentials. Alternate rows have sums of their own, which overlap."""
    cdef Py_ssize_t columns = sizeof(panel_t) // sizeof(double), row, k, parity
    cdef const double* triangle = <const double*>panel
    cdef const double* multipliers = triangle + columns * (columns - 1) // 2
    cdef const double* source
    cdef Wide sums[PANEL]
    cdef Wide halves[2][PANEL]
    cdef Wide pulled, factor
    cdef Lanes even = repeat(0), odd = repeat(0)
    cdef double ones[PANEL]
    if width_t is One:  # lanes beyond the panel's width read on, and are not used
        row = rows - 1
        while row > 0:
            prefetch(&multipliers[columns * row] - AHEAD)
            source = below[slots[row] if slots else row].values
            even = fused(load(&multipliers[columns * row]), repeat(source[0]), even)
            source = below[slots[row - 1] if slots else row - 1].values
            odd = fused(load(&multipliers[columns * (row - 1)]), repeat(source[0]), odd)
            row -= 2
        if row == 0:
            source = below[slots[0] if slots else 0].values
            even = fused(load(multipliers), repeat(source[0]), even)
        store(ones, add(even, odd))
        for k in range(columns - 1, -1, -1):
            ones[k] = fused_one(own[k].values[0], inverse_pivots[k], ones[k])
            for row in range(columns - 1, k, -1):
                ones[k] = fused_one(
                    triangle[row * (row - 1) // 2 + k], ones[row], ones[k]
                )
            own[k].values[0] = ones[k]
    else:
        for parity in range(2):
            for k in range(columns):
                sums[k] = wide_repeat(0)
            for row in range(rows - 1 - parity, -1, -2):
                prefetch(&multipliers[columns * row] - AHEAD)
                pulled = wide_load(below[slots[row] if slots else row].values)
                for k in range(columns):
                    factor = wide_repeat(multipliers[columns * row + k])
                    sums[k] = wide_fused(factor, pulled, sums[k])
            for k in range(columns):
                halves[parity][k] = sums[k]
        for k in range(columns - 1, -1, -1):
            pulled = wide_add(halves[0][k], halves[1][k])
            factor = wide_repeat(inverse_pivots[k])
            pulled = wide_fused(wide_load(own[k].values), factor, pulled)
            for row in range(columns - 1, k, -1):
                factor = wide_repeat(triangle[row * (row - 1) // 2 + k])
                pulled = wide_fused(factor, wide_load(own[row].values), pulled)
            wide_store(own[k].values, pulled)


cdef inline void push_any(
    const double* panel, Py_ssize_t columns, width_t* own, width_t* below,
    const vertex_t* slots, Py_ssize_t rows,
) noexcept nogil:
    if columns >= PANEL:
        push_panel(<const Four*>panel, own, below, slots, rows)
    elif columns == 3:
        push_panel(<const Three*>panel, own, below, slots, rows)
    elif columns == 2:
        push_panel(<const Two*>panel, own, below, slots, rows)
    else:
        push_panel(<const One*>panel, own, below, slots, rows)


cdef inline void pull_any(
    const double* panel, Py_ssize_t columns, width_t* own, width_t* below,
    const vertex_t* slots, Py_ssize_t rows, const double* inverse_pivots,
) noexcept nogil:
    if columns >= PANEL:
        pull_panel(<const Four*>panel, own, below, slots, rows, inverse_pivots)
    elif columns == 3:
        pull_panel(<const Three*>panel, own, below, slots, rows, inverse_pivots)
    elif columns == 2:
        pull_panel(<const Two*>panel, own, below, slots, rows, inverse_pivots)
    else:
        pull_panel(<const One*>panel, own, below, slots, rows, inverse_pivots)


cdef inline bint is_zero(const double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        if values[k] != 0:
            return False
    return True


cdef inline void forward(
    FactorView factor, Py_ssize_t first, Py_ssize_t last, width_t* vector, width_t* room
) noexcept nogil:
    cdef Py_ssize_t width = sizeof(width_t) // sizeof(double), index, done, end, row, k
    cdef Py_ssize_t columns, rows
    cdef const Supernode* node
    cdef const vertex_t* slots
    cdef const double* panel
    cdef width_t* own
    for index in range(first, last):
        node = &factor.nodes[index]
        own, columns, rows = &vector[node.first], node.columns, node.rows
        slots, panel = &factor.slots[node.border], &factor.values[node.values]
        if is_zero(own.values, width * columns):  # a sparse supply reaches few
            continue
        if columns <= NARROW:
            for done from 0 <= done < columns by PANEL:
                end = min(done + PANEL, columns)
                push_any(
                    panel + trapezoid(done, columns + rows - done), columns - done,
                    &own[done], vector, slots - columns + end, columns + rows - end,
                )
            continue
        memcpy(room, own, columns * sizeof(width_t))
        memset(&room[columns], 0, rows * sizeof(width_t))
        for done from 0 <= done < columns by PANEL:
            end = min(done + PANEL, columns)
            push_any(
                panel + trapezoid(done, columns + rows - done), columns - done,
                &room[done], &room[end], NULL, columns + rows - end,
            )
        memcpy(own, room, columns * sizeof(width_t))
        for row in range(rows):
            for k in range(width):
                vector[slots[row]].values[k] += room[columns + row].values[k]


cdef inline void backward(
    FactorView factor, Py_ssize_t first, Py_ssize_t last, width_t* vector, width_t* room
) noexcept nogil:
    cdef Py_ssize_t index, done, end, row, columns, rows
    cdef const Supernode* node
    cdef const vertex_t* slots
    cdef const double* panel
    cdef const double* inverse_pivots
    cdef width_t* own
    for index in range(last - 1, first - 1, -1):
        node = &factor.nodes[index]
        own, columns, rows = &vector[node.first], node.columns, node.rows
        slots, panel = &factor.slots[node.border], &factor.values[node.values]
        inverse_pivots = &factor.inverse_pivots[node.first]
        if columns <= NARROW:
            for done from (columns - 1) // PANEL * PANEL >= done >= 0 by PANEL:
                end = min(done + PANEL, columns)
                pull_any(
                    panel + trapezoid(done, columns + rows - done), columns - done,
                    &own[done], vector, slots - columns + end, columns + rows - end,
                    &inverse_pivots[done],
                )
            continue
        memcpy(room, own, columns * sizeof(width_t))
        for row in range(rows):
            room[columns + row] = vector[slots[row]]
        for done from (columns - 1) // PANEL * PANEL >= done >= 0 by PANEL:
            end = min(done + PANEL, columns)
            pull_any(
                panel + trapezoid(done, columns + rows - done), columns - done,
                &room[done], &room[end], NULL, columns + rows - end,
                &inverse_pivots[done],
            )
        memcpy(own, room, columns * sizeof(width_t))


cdef void forward_one(
    FactorView factor, Py_ssize_t first, Py_ssize_t last, double* vector, double* room
) noexcept nogil:
    forward(factor, first, last, <One*>vector, <One*>room)


cdef void forward_block(
    FactorView factor, Py_ssize_t first, Py_ssize_t last, double* vector, double* room
) noexcept nogil:
    forward(factor, first, last, <Eight*>vector, <Eight*>room)


cdef void backward_one(
    FactorView factor, Py_ssize_t first, Py_ssize_t last, double* vector, double* room
) noexcept nogil:
    backward(factor, first, last, <One*>vector, <One*>room)


cdef void backward_block(
    FactorView factor, Py_ssize_t first, Py_ssize_t last, double* vector, double* room
) noexcept nogil:
    backward(factor, first, last, <Eight*>vector, <Eight*>room)


def install(Kernels kernels):
    kernels.forward[0], kernels.forward[1] = forward_one, forward_block
    kernels.backward[0], kernels.backward[1] = backward_one, backward_block
