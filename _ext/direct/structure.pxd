from ..core.types cimport offset_t, vertex_t

cdef enum:
    PANEL = 4  # columns that are stored, and substituted, together


cdef struct Supernode:
    offset_t values  # where its multipliers begin
    offset_t border  # where the rows below its columns are listed, after the columns
    vertex_t first  # column
    vertex_t columns
    vertex_t rows  # in the border
    vertex_t parent
    vertex_t child  # the first, or -1
    vertex_t sibling  # the next, or -1


cdef class Structure:
    cdef readonly Py_ssize_t size, length, count, values, widest
    cdef readonly double products
    cdef readonly object position
    cdef vertex_t[::1] order, place_of
    cdef Supernode* nodes  # in `room`; one more marks the end
    cdef offset_t[::1] room
    cdef vertex_t[::1] borders, slots, spill_targets
    cdef Py_ssize_t[::1] waves, tasks, spills
    cdef double[::1] task_products


cdef inline offset_t trapezoid(offset_t columns, offset_t rows) noexcept nogil:
    """The entries below the diagonal."""
    return columns * rows + columns * (columns - 1) // 2
