# The one rule that every answer must pass. Kernels call `accept` inline, and Python
# calls it through acceptance.pyx.

from libc.float cimport DBL_EPSILON, DBL_MAX, DBL_MIN, FLT_MAX, FLT_MIN
from libc.math cimport sqrt


cdef struct Evidence:  # on one answer, from the caller's own A and b
    double residual  # norm(b - A x) over norm(b)
    double backward_error  # the residual, over the most that rounding can explain
    double error  # an estimate of max|x - x*| over max|x|
    double largest  # max|x|
    bint may_be_singular  # beyond the null vectors that are known


cpdef enum Verdict:
    ACCEPTED
    OUT_OF_RANGE
    ABOVE_TOLERANCE
    AS_LARGE_AS_B
    NOT_ROUNDING
    UNVERIFIED


cdef inline Verdict accept(
    Evidence found, double tolerance, bint is_default_accuracy, bint is_single
) noexcept nogil:
    """`tolerance` is for the relative residual. With `is_single`, x becomes float32.

    A system with no solution has a huge x, whose rounding explains any residual. So if
    A may be singular, no residual over half of b passes.
    """
    cdef double least = FLT_MIN if is_single else DBL_MIN
    if found.largest != 0 and not (
        least <= found.largest <= (FLT_MAX if is_single else DBL_MAX)
    ):
        return OUT_OF_RANGE
    if found.residual <= tolerance and (tolerance or not is_default_accuracy):
        return ACCEPTED
    if not is_default_accuracy:
        return ABOVE_TOLERANCE
    if not found.residual <= (0.5 if found.may_be_singular else DBL_MAX):
        return AS_LARGE_AS_B
    if not found.backward_error <= 1:
        return NOT_ROUNDING
    return ACCEPTED if found.error <= 1e-8 else UNVERIFIED


cdef inline bint is_safe(double value) noexcept nogil:
    """Whether its square neither under- nor overflows."""
    return 1e-100 < value < 1e100


cdef inline bint is_consistent(double imbalance, double b_norm) noexcept nogil:
    """Each entry of b may carry eight roundings."""
    return imbalance <= 8 * DBL_EPSILON * b_norm


cdef inline double rounding_of_a_factor(Py_ssize_t size) noexcept nogil:
    """Of a row's residual, over the row's size and the largest entry of x. The last row
    of a singular block gathers the rounding of all the others."""
    return (32 + 2 * sqrt(size)) * DBL_EPSILON


cdef inline double error_without_subtraction(double reach) noexcept nogil:
    """Of such a factor, where A⁻¹|b| is at most `reach`. It has a margin of 100."""
    return 100 * DBL_EPSILON * reach


cdef inline bint may_have_underflowed(double least, double largest) noexcept nogil:
    """Of x's magnitudes. A multiplier under 1e-308 is lost. Unless x is large, that
    harms no entry over 1e-300."""
    return largest > 1e8 and not least > 1e-300 * largest
