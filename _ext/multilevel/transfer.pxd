from .level cimport LevelVectors
from ..core.types cimport vertex_t


cdef class Transfer:
    cdef readonly Py_ssize_t length
    cdef Py_ssize_t first_unused, first_spill
    cdef vertex_t[::1] slots
    cdef vertex_t[::1] spill_targets

    cdef void gather_spills(self, LevelVectors level) noexcept nogil
    cdef void scatter_spills(self, LevelVectors level) noexcept nogil
