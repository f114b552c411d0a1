from .slices cimport SlicedGraph
from ..core.types cimport WIDTH, vertex_t


cdef class LevelVectors:
    cdef SlicedGraph core
    cdef const vertex_t[::1] slots  # of each row's piece in the vectors below
    cdef double[::1] supply, potentials, scratch, supply_below, shifts
    # A visit works in place in `swept`. These two take turns as potentials and scratch.
    cdef double* swept
    cdef double* spare
    cdef double gain_below, step_sum, step_product
    # Conjugate gradients has these on the top level.
    cdef double[::1] solution, direction
    cdef double kept[WIDTH]
    cdef double step[WIDTH]
    # What each chunk reports for each column.
    cdef double[:, ::1] sums, maxima


ctypedef void (*Step)(LevelVectors, Py_ssize_t) noexcept nogil


cdef class Steps:
    cdef readonly Py_ssize_t width
    cdef Step toggle_forward, collect_excess, shift_pieces, toggle_backward
    cdef Step blend_and_toggle, turn_direction, find_outflow, move_and_toggle
