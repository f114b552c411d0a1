from ..direct.elimination cimport Pivots
from ..direct.factor cimport Factor
from .level cimport LevelVectors, Steps
from .smoother cimport Smoother
from .transfer cimport Transfer
from ..core.types cimport WIDTH, vertex_t


cdef class Cycle(LevelVectors):
    cdef Smoother smoother
    cdef Pivots pivots
    cdef Factor base
    cdef Transfer transfer
    cdef Cycle below
    cdef const vertex_t[::1] position
    cdef Py_ssize_t length
    cdef double* columns[WIDTH]  # the caller's
    cdef Py_ssize_t column_count
    cdef double* copied  # the vector that they are loaded into, or stored from

    cdef load(self, list supplies, void* target)
    cdef store(self, void* potentials, list results)
    cdef void solve(self) noexcept nogil
    cdef void solve_base(self) noexcept nogil
    cdef void swap_potentials(self) noexcept nogil
    cdef void finish_visit(self) noexcept nogil
