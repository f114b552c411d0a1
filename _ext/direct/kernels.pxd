from ..core.types cimport vertex_t
from .structure cimport Supernode

cdef enum:
    BLOCK = 48  # columns that one matrix product eliminates
    # Products work on tiles of this many rows. A front has zeros for them to overrun.
    TILE_ROWS = 8

cdef enum:  # what a pivot can be
    NEGATIVE = 1
    BROKEN = 2  # zero, though its column is not


cdef struct Front:  # a dense table of weights, by columns. The ground is its last row.
    double* table
    Py_ssize_t stride
    Py_ssize_t rows
    double* room  # for BLOCK * stride values
    # A directed graph has a second table and room, this far on. In the first, a column
    # holds its vertex's weights out, and in the second its weights in. Otherwise 0.
    Py_ssize_t mirror
    # Whether the diagonal holds minus each pivot. The ground's row is then zero.
    bint has_diagonal


cdef struct FactorView:  # a factor, as substitution reads it
    const Supernode* nodes
    const vertex_t* slots
    const double* values
    const double* inverse_pivots


ctypedef int (*Eliminate)(Front, Py_ssize_t, Py_ssize_t, double*, int) noexcept nogil
ctypedef void (*Invert)(
    Front, Py_ssize_t, const double*, const double*, const double*
) noexcept nogil
ctypedef void (*Substitute)(
    FactorView, Py_ssize_t, Py_ssize_t, double*, double*
) noexcept nogil


cdef class Kernels:
    cdef Eliminate eliminate
    cdef Invert invert
    cdef Substitute forward[2]  # for one right-hand side, and for a block
    cdef Substitute backward[2]


cdef inline Py_ssize_t sides_of(Front front) noexcept nogil:
    return 2 if front.mirror else 1


cdef inline Front side_of(Front front, Py_ssize_t side) noexcept nogil:
    """Side 1 has the two tables swapped."""
    if side:
        front.table += front.mirror
        front.room += front.mirror
        front.mirror = -front.mirror
    return front


cdef inline Py_ssize_t stride_for(Py_ssize_t rows) noexcept nogil:
    """An odd number of half cache lines, so that columns do not evict each other."""
    return 4 * ((rows + TILE_ROWS + 2) // 4 | 1)
