from .cycle cimport Cycle
from .level cimport Search, Steps

cdef enum:
    # Edges to sweep between looks for Ctrl-C: some tens of milliseconds.
    WORK_BETWEEN_SIGNALS = 10000000


cdef class Krylov:
    cdef Cycle cycle
    cdef Steps wide
    cdef Search* search
    cdef Py_ssize_t count
    cdef readonly bint finished

    cdef load(self, list residuals, list guesses, double* norms)
    cdef void replace_residual(self) noexcept nogil
    cdef bint iterate(self, double* norms) noexcept nogil
