from ..direct.elimination cimport Pivots
from ..direct.factor cimport Factor
from .level cimport LevelVectors, Step, Steps
from .transfer cimport Transfer
from ..core.types cimport WIDTH, vertex_t


cdef class Cycle(LevelVectors):
    cdef Steps steps
    cdef Pivots pivots
    cdef Factor base
    cdef Transfer transfer
    cdef Cycle below
    cdef const vertex_t[::1] position
    cdef Py_ssize_t width
    cdef int team
    # The job in hand.
    cdef Step chunk_step
    cdef bint clears
    cdef double* columns[WIDTH]  # the caller's
    cdef Py_ssize_t column_count
    cdef const double* stored

    cdef load(self, list supplies)
    cdef store(self, const double[::1] potentials, list results)
    cdef void each_chunk(self, Step step, bint clears) noexcept nogil
    cdef void solve(self) noexcept nogil
    cdef void solve_base(self) noexcept nogil
    cdef void finish_visit(self) noexcept nogil
    cdef double total(self, Py_ssize_t column) noexcept nogil


cdef double[::1] aligned_vector(Py_ssize_t length, Py_ssize_t first_zero)
