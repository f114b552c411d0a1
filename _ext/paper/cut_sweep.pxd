from ..core.types cimport vertex_t


cdef struct Addition:  # values[target] += factor * values[source]
    vertex_t target
    vertex_t source
    double factor


cdef class CutSweep:
    cdef readonly Py_ssize_t size, count
    cdef Addition[::1] additions
    cdef vertex_t[::1] above
    cdef double[::1] resistances

    cdef void apply(
        self,
        const double* residual,
        double* potentials,
        const vertex_t* row_at,
        double* room,
        Py_ssize_t width,
        bint is_transposed,
    ) noexcept nogil
