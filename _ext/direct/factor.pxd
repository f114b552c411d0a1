from .kernels cimport Kernels
from .structure cimport Structure


cdef class Factor:
    cdef readonly Structure structure
    cdef readonly bint is_definite, has_diagonal
    cdef Kernels kernels
    cdef double[::1] values, inverse_pivots, ground_multipliers
    cdef double[::1] inward_values  # the same as `values`, unless the graph is directed

    cdef Py_ssize_t room_for(self, Py_ssize_t width, int team) noexcept nogil
    cdef void solve(
        self, double* vector, double* room, Py_ssize_t width, int team
    ) noexcept nogil
    cdef void solve_trees(
        self,
        Py_ssize_t first,
        Py_ssize_t last,
        double* vector,
        double* room,
        Py_ssize_t width,
    ) noexcept nogil
