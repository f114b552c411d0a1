from ..core.types cimport vertex_t


cdef class Transfer:
    cdef readonly Py_ssize_t length
    cdef Py_ssize_t first_unused, first_spill
    cdef vertex_t[::1] slots
    cdef vertex_t[::1] spill_targets

    cdef void gather_spills(self, double[::1] supply, Py_ssize_t width) noexcept nogil
    cdef void scatter_spills(self, double[::1] shifts, Py_ssize_t width) noexcept nogil
