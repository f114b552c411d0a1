from ..core.types cimport vertex_t


cdef class Preconditioned:
    cdef readonly Py_ssize_t length
    cdef Py_ssize_t chunks, work
    cdef int team
    cdef const vertex_t[::1] bounds
    cdef double* supply
    cdef double* estimate

    cdef void precondition(self) noexcept nogil
    cdef void multiply(self, Py_ssize_t chunk, double* product) noexcept nogil
