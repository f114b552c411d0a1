from ..core.types cimport vertex_t
from .elimination cimport Pivots
from .factor cimport Factor


cdef class ExactSolve:
    cdef Factor factor
    cdef Pivots pivots
    cdef const vertex_t[::1] position
    cdef readonly Py_ssize_t width
    cdef int team
    cdef double[::1] vector, room

    cdef void substitute(self) noexcept nogil
