from .slices cimport SlicedGraph
from ..core.types cimport WIDTH, vertex_t


cdef struct Search:  # a Krylov method's own vectors, in the top level's layout
    double* solution
    double* direction
    double* product  # of the matrix and the direction
    double* maxima  # WIDTH for each chunk
    double kept[WIDTH]  # for each column: of the old direction, in the new one
    double step[WIDTH]  # along the direction


ctypedef void (*Step)(LevelVectors, Py_ssize_t) noexcept nogil
ctypedef void (*SearchStep)(LevelVectors, const Search*, Py_ssize_t) noexcept nogil


cdef class Steps:
    cdef readonly Py_ssize_t width
    cdef readonly str instructions
    # For any smoother, ...
    cdef Step find_residual, restrict_residual, prolong, blend, find_energy
    # ... for Gauss-Seidel, ...
    cdef Step sweep_forward, restrict_after_sweep, prolong_for_sweep, sweep_backward
    cdef Step blend_and_sweep
    cdef SearchStep move_and_sweep
    # ... and for a Krylov method.
    cdef SearchStep turn_direction, multiply_direction, move


cdef class LevelVectors:
    cdef SlicedGraph sliced
    cdef Steps steps
    cdef Py_ssize_t width
    cdef int team
    cdef const vertex_t[::1] slots  # of each row's aggregate in the vectors below
    cdef double[::1] supply, potentials, scratch, supply_below, shifts
    cdef double[::1] residual, room  # only if the smoother asks for them
    # A visit works in place in `swept`. These two take turns as potentials and scratch.
    cdef double* swept
    cdef double* spare
    cdef double gain_below, step_sum, step_product
    cdef double[:, ::1] sums  # what each chunk reports for each column
    cdef bint clears_below  # whether a first step may clear `supply_below`

    cdef void each_chunk(self, Step step, bint is_first) noexcept nogil
    cdef void search_each_chunk(
        self, SearchStep step, const Search* search, bint is_first
    ) noexcept nogil
    cdef double total(self, Py_ssize_t column) noexcept nogil
