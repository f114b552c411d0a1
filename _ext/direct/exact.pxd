from ..core.types cimport vertex_t
from .elimination cimport Pivots
from .factor cimport Factor


cdef class Substitution:
    cdef const vertex_t[::1] position
    cdef readonly Py_ssize_t width
    cdef int team
    cdef bint is_mostly_serial
    cdef double[::1] vector, room

    cdef void substitute(self) noexcept nogil


cdef class ExactSolve(Substitution):
    cdef Factor factor
    cdef Pivots pivots
