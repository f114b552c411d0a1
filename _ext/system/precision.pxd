# What the bits of a float64, or of many joined by "or", say of the type they came from.

from libc.stdint cimport uint64_t

cdef enum:
    BITS_BEYOND_SINGLE = 29  # of a float64's mantissa
    # A rounded number has a 1 among this many last bits, 127 times in 128.
    LAST_BITS = 7


cdef inline bint uses_last_bits(uint64_t bits, bint single) noexcept nogil:
    return (bits >> (BITS_BEYOND_SINGLE * single)) % (1 << LAST_BITS) != 0


cdef inline bint fits_single(uint64_t bits) noexcept nogil:
    return bits % (1 << BITS_BEYOND_SINGLE) == 0


cdef inline double exact_slack() noexcept nogil:
    """In roundings of its diagonal: a row sum that is zero, whatever the weights."""
    return 1.5
