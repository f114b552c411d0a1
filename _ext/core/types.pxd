from libc.float cimport DBL_MIN
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

ctypedef int32_t vertex_t
ctypedef int64_t offset_t  # a place in an array of edges

cdef enum:
    WIDTH = 8  # columns in a block: one cache line for each vertex

ctypedef fused real_t:
    float
    double

# One row of a vector or of a block. Code for `width_t` is compiled once for each.
cdef struct One:
    double values[1]
cdef struct Eight:
    double values[WIDTH]
ctypedef fused width_t:
    One
    Eight

# Likewise, the size of these fixes a loop's count when it is compiled.
cdef struct Two:
    double values[2]
cdef struct Three:
    double values[3]
cdef struct Four:
    double values[4]

cdef extern from "compiler.h" nogil:
    void prefetch(const void* address)
    int lowest_bit(uint64_t word)  # its place, counted from 0. The word is not zero.


cdef inline uint64_t bits_of(double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(bits))
    return bits


cdef inline double from_bits(uint64_t bits) noexcept nogil:
    cdef double value
    memcpy(&value, &bits, sizeof(value))
    return value


cdef inline double two_sum(double total, double term, double* lost) noexcept nogil:
    """The rounded sum. What rounding took from it is added to `lost` (Knuth)."""
    cdef double rounded = total + term, absorbed = rounded - total
    lost[0] += (total - (rounded - absorbed)) + (term - absorbed)
    return rounded


cdef inline double two_product(double x, double y, double* lost) noexcept nogil:
    """The rounded product. What rounding took from it is added to `lost` (Dekker)."""
    cdef double x_head = from_bits(bits_of(x) >> 27 << 27), x_tail = x - x_head
    cdef double y_head = from_bits(bits_of(y) >> 27 << 27), y_tail = y - y_head
    cdef double rounded = x * y
    lost[0] += (
        (x_head * y_head - rounded) + x_head * y_tail + x_tail * y_head
    ) + x_tail * y_tail
    return rounded


cdef inline double inverse_pivot(double pivot) noexcept nogil:
    """0 for the last vertex of a singular block, and finite for a subnormal."""
    return 1 / max(pivot, DBL_MIN) if pivot > 0 else 0


cdef inline void scale_row(
    real_t* row, double factor, const real_t* values, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t column
    for column in range(width):
        row[column] = <real_t>factor * values[column]


cdef inline void add_row(
    real_t* row, double factor, const real_t* values, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t column
    for column in range(width):
        row[column] += <real_t>factor * values[column]
