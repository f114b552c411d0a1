from .slices cimport SlicedGraph
from ..core.types cimport WIDTH, vertex_t

cdef enum:  # what a step can report for each chunk and column
    INNER = 0  # an inner product
    SECOND = 1  # another
    SQUARES = 2  # of the residual
    LARGEST = 3  # entry of a step
    REPORTS = 4

cdef enum:
    # BiCGStab's shadow vector repeats after so many rows, and so stays in the cache.
    PERIOD = 4096


cdef struct Search:  # a Krylov method's own vectors, in the top level's layout
    double* given
    double* solution
    # These are in the cycle's precision, and times each column's `scale`.
    void* direction
    void* product  # of the matrix and the direction
    void* residual
    void* shadow  # BiCGStab's alone, as is the next
    void* units  # from the graph's rows back to the caller's, or NULL
    double scale[WIDTH]
    double kept[WIDTH]  # of the old direction, in the new one
    double step[WIDTH]  # along the direction
    double stride[WIDTH]  # the same, for the solution
    bint has_moved  # whether the solution may differ from zero


ctypedef void (*Step)(LevelVectors, Py_ssize_t) noexcept nogil


cdef class Steps:
    cdef readonly Py_ssize_t width, itemsize
    cdef readonly str instructions
    # For any smoother, ...
    cdef Step find_residual, restrict_residual, prolong, blend, find_energy
    # ... for Gauss-Seidel, ...
    cdef Step sweep_forward, restrict_after_sweep, prolong_for_sweep, sweep_backward
    cdef Step blend_and_sweep, move_and_sweep
    # ... for Jacobi, ...
    cdef Step relax_all, relax_first, move_and_relax, relax_again
    # ... for any Krylov method, ...
    cdef Step begin, replace_residual, take_step
    # ... for conjugate gradients, and for BiCGStab.
    cdef Step turn_direction, multiply_direction, move
    cdef Step turn_stabilised, multiply_estimate, move_stabilised


cdef class LevelVectors:
    cdef SlicedGraph sliced
    cdef Steps steps
    cdef Py_ssize_t width, row_bytes
    cdef bint is_float32
    cdef int team
    cdef list owned  # the arrays behind the pointers
    cdef const vertex_t[::1] slots  # of each row's aggregate in the vectors below
    cdef void* supply
    cdef void* potentials
    # A visit works in place in `swept`. These two take turns as the potentials.
    cdef void* swept
    cdef void* spare
    cdef void* supply_below
    cdef void* shifts
    cdef Py_ssize_t cleared_below  # the rows of its supply that a first step clears
    cdef double[::1] residual, room  # only if the smoother asks for them
    cdef double gain_below, step_sum, step_product
    cdef Search search
    cdef double[:, :, ::1] reports

    cdef void* new_vector(
        self, Py_ssize_t length, Py_ssize_t first_zero, bint is_wide=*
    ) except NULL
    cdef void each_chunk(self, Step step, bint is_first) noexcept nogil
    cdef double total(self, int report, Py_ssize_t column) noexcept nogil
