from ..core.types cimport vertex_t


cdef class ForestRelaxation:
    # All in the forest's order, where parents come first. A root is its own parent.
    cdef const vertex_t[::1] order
    cdef vertex_t[::1] parent
    cdef double[::1] multipliers, inverse_pivots, room

    cdef double solve(self, const double* residual, double* potentials) noexcept nogil
