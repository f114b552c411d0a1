from .types cimport vertex_t


cdef class MaxSpanningForest:
    cdef readonly Py_ssize_t singular_roots
    cdef vertex_t[::1] order, parent
    cdef double[::1] link
