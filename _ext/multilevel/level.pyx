"""What the cycle, its smoothers and a Krylov method share: one level's vectors."""

cimport cython
from libc.string cimport memset

from ..core.thread_pool cimport share


cdef struct Job:
    void* level
    Step step
    SearchStep search_step
    const Search* search
    bint clears


cdef class LevelVectors:
    """One caller's vectors on one level. A block's columns are interleaved."""

    cdef void each_chunk(self, Step step, bint is_first) noexcept nogil:
        """The first step of a visit also clears the supply of the level below."""
        cdef Job job = Job(<void*>self, step, NULL, NULL, is_first & self.clears_below)
        share(run_step, &job, self.sliced.chunks, self.team)

    cdef void search_each_chunk(
        self, SearchStep step, const Search* search, bint is_first
    ) noexcept nogil:
        cdef Job job = Job(
            <void*>self, NULL, step, search, is_first & self.clears_below
        )
        share(run_step, &job, self.sliced.chunks, self.team)

    cdef double total(self, Py_ssize_t column) noexcept nogil:
        """Add the chunks' sums in a fixed order, whatever threads made them."""
        cdef Py_ssize_t chunk
        cdef double result = 0
        for chunk in range(self.sliced.chunks):
            result += self.sums[chunk, column]
        return result


cdef void run_step(void* given, Py_ssize_t chunk, int _member) noexcept nogil:
    cdef Job* job = <Job*>given
    if job.step:
        job.step(<LevelVectors>job.level, chunk)
    else:
        job.search_step(<LevelVectors>job.level, job.search, chunk)
    if job.clears:
        clear_below(<LevelVectors>job.level, chunk)


cdef inline void clear_below(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    cdef Py_ssize_t size = level.supply_below.shape[0], chunks = level.sliced.chunks
    cdef Py_ssize_t first = size * chunk // chunks, last = size * (chunk + 1) // chunks
    memset(&level.supply_below[first], 0, (last - first) * sizeof(double))


@cython.final
cdef class Steps:
    """The work on one chunk, for one width and one instruction set.

    steps.pyx says what each step does.
    """
