from .dense cimport DenseFactor
from ..core.types cimport offset_t, vertex_t


cdef class Factor:
    cdef readonly Py_ssize_t size, stored
    cdef readonly object position
    cdef Py_ssize_t count  # of sparse pivots, which come first
    cdef offset_t[::1] starts
    cdef vertex_t[::1] neighbours
    cdef double[::1] shares, inverse_pivots
    cdef DenseFactor rest

    cdef void solve(
        self, const double[::1] supply, double[::1] potentials, Py_ssize_t width
    ) noexcept nogil
