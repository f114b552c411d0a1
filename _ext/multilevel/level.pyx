"""What the cycle, its smoothers and a Krylov method share: one level's vectors."""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memset

from ..core.thread_pool cimport share

from ..core import arena

cdef extern from "subnormals.h" nogil:
    uint64_t flush_subnormals()
    void restore_subnormals(uint64_t before)


cdef struct Job:
    void* level
    Step step
    bint clears


cdef class LevelVectors:
    """One caller's vectors on one level. A block's columns are interleaved."""

    cdef void* new_vector(
        self, Py_ssize_t length, Py_ssize_t first_zero, bint is_wide=False
    ) except NULL:
        """In float64 if `is_wide`, and else in the precision of the steps.

        Rows that a sweep will write are left for its own thread to touch first.
        """
        cdef Py_ssize_t row_bytes = 8 * self.width if is_wide else self.row_bytes
        cdef double[::1] room = arena.aligned(length * row_bytes // 8 + 1)
        cdef char* start = <char*>&room[0]
        self.owned.append(room.base)
        memset(start + first_zero * row_bytes, 0, (length - first_zero) * row_bytes)
        return start

    cdef void each_chunk(self, Step step, bint is_first) noexcept nogil:
        """The first step of a visit also clears the supply of the level below."""
        cdef Job job = Job(<void*>self, step, is_first and self.cleared_below)
        share(run_step, &job, self.sliced.chunks, self.team)

    cdef double total(self, int report, Py_ssize_t column) noexcept nogil:
        """Join the chunks' reports in a fixed order, whatever threads made them."""
        cdef Py_ssize_t chunk
        cdef double result = 0, own
        for chunk in range(self.sliced.chunks):
            own = self.reports[chunk, report, column]
            result = max(result, own) if report == LARGEST else result + own
        return result


cdef void run_step(void* given, Py_ssize_t chunk, int _member) noexcept nogil:
    cdef Job* job = <Job*>given
    cdef bint flushes = (<LevelVectors>job.level).is_float32
    cdef uint64_t before = flush_subnormals() if flushes else 0
    job.step(<LevelVectors>job.level, chunk)
    if flushes:
        restore_subnormals(before)
    if job.clears:
        clear_below(<LevelVectors>job.level, chunk)


cdef inline void clear_below(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    cdef Py_ssize_t size = level.cleared_below * level.row_bytes
    cdef Py_ssize_t first = size * chunk // level.sliced.chunks
    cdef Py_ssize_t last = size * (chunk + 1) // level.sliced.chunks
    memset(<char*>level.supply_below + first, 0, last - first)


@cython.final
cdef class Steps:
    """The work on one chunk, for one width, precision and instruction set.

    steps.pyx says what each step does.
    """
