from .types cimport vertex_t


cdef class HeavyForest:
    cdef readonly Py_ssize_t floating_roots
    cdef vertex_t[::1] order, parent
    cdef double[::1] link
