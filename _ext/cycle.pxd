from .dense cimport DenseFactor
from .elimination cimport Pivots
from .slices cimport SlicedGraph
from .transfer cimport Transfer
from .types cimport vertex_t


cdef class Cycle:
    cdef Pivots pivots
    cdef DenseFactor base
    cdef SlicedGraph core
    cdef Transfer transfer
    cdef Cycle below
    cdef const vertex_t[::1] position
    cdef double step_sum, step_product, gain
    cdef int team
    cdef double[::1] supply, potentials, swept, partial_sums

    cdef void load(self, const double[::1] supply) noexcept nogil
    cdef void store(
        self, const double[::1] potentials, double[::1] result
    ) noexcept nogil
    cdef void solve(self) noexcept nogil
    cdef double visit(self) noexcept nogil
    cdef double total(self) noexcept nogil
