"""Single passes over a vector, where NumPy would make several or wake BLAS."""

from libc.string cimport memcmp
from libc.math cimport fabs, isnan

from .lanes cimport (
    Lanes, add, add_product, largest_lane, load, maximum, repeat, subtract, sum_lanes
)


def largest_magnitude(const double[::1] vector):
    """NaN if any entry is NaN or infinite."""
    cdef Lanes tops = repeat(0), poison = repeat(0), part
    cdef Py_ssize_t index = 0, size = vector.shape[0]
    cdef double top, rest
    with nogil:
        while index + 4 <= size:
            part = load(&vector[index])
            tops = maximum(tops, maximum(part, subtract(repeat(0), part)))
            poison = add(poison, subtract(part, part))
            index += 4
        top, rest = largest_lane(tops), sum_lanes(poison)
        for index in range(index, size):
            top = max(top, fabs(vector[index]))
            rest += vector[index] - vector[index]
    return rest if isnan(rest) else top


def sum_of_squares(const double[::1] vector):
    cdef Lanes squares = repeat(0), part
    cdef Py_ssize_t index = 0, size = vector.shape[0]
    cdef double total
    with nogil:
        while index + 4 <= size:
            part = load(&vector[index])
            squares = add_product(squares, part, part)
            index += 4
        total = sum_lanes(squares)
        for index in range(index, size):
            total += vector[index] * vector[index]
    return total


def have_same_bits(first, second):
    """Of two NumPy vectors. It stops at the first difference."""
    if first.dtype != second.dtype or first.shape != second.shape:
        return False
    if not (first.flags.c_contiguous and second.flags.c_contiguous and first.size):
        return first.tobytes() == second.tobytes()
    cdef const unsigned char[::1] own = first.view("B"), other = second.view("B")
    return not memcmp(&own[0], &other[0], own.shape[0])
