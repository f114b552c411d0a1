from libc.stdint cimport int64_t

# (job, chunk, member). The member is the thread's number in the team, and 0 for the
# caller's own. A C method may be cast to this, with its object as the job.
ctypedef void (*Work)(void*, Py_ssize_t, int) noexcept nogil

cdef void share(Work work, void* job, Py_ssize_t chunks, int team) noexcept nogil
cdef void share_in_order(
    Work work, void* job, Py_ssize_t chunks, int team
) noexcept nogil
cdef void set_flags(int64_t* flags, int64_t more) noexcept nogil
cdef int64_t read_flags(int64_t* flags) noexcept nogil
