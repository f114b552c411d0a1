from ..core.types cimport vertex_t


cdef class NullSpace:
    cdef readonly Py_ssize_t dimension
    cdef readonly object components  # the label of each vector's singular block
    cdef readonly object sizes  # of those blocks
    cdef const double[::1] counts  # the same
    # Stretches of consecutive vertices, as (first, last, vector, shift). At a vertex,
    # the vector's entry is values[vertex + shift], or 1 if `values` is NULL.
    cdef const vertex_t[:, ::1] runs
    cdef const double* values
    cdef object kept_values
