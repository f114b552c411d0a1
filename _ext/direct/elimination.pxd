from ..core.types cimport vertex_t

cdef enum:
    MAX_DEGREE = 3


cdef class Pivots:
    cdef readonly Py_ssize_t count, first
    cdef Py_ssize_t leaves  # the first rows, which have one neighbour at most
    cdef const vertex_t[:, ::1] neighbours
    cdef const double[:, ::1] factors

    cdef void push_supply(
        self, void* supply, Py_ssize_t width, bint is_float32
    ) noexcept nogil
    cdef void back_substitute(
        self, const void* supply, void* potentials, Py_ssize_t width, bint is_float32
    ) noexcept nogil
