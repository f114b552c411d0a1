from libc.stdint cimport uint32_t

from .types cimport offset_t, vertex_t

cdef enum:
    LANES = 4  # rows in a slice

cdef enum:  # where an edge leads, seen from its row
    EARLIER = 0  # to an earlier slice of the same chunk
    LATER = 1  # to a later one
    ACROSS = 2  # to another chunk, or the same slice
    KINDS = 3


cdef class SlicedGraph:
    cdef readonly Py_ssize_t rows, length, chunks, entries, stored
    cdef vertex_t[::1] bounds
    cdef offset_t[::1] starts
    cdef vertex_t[::1] columns
    cdef uint32_t[::1] heads, tails
    cdef double[::1] ground
    cdef double[::1] inverse_diagonal

    cdef int team(self, int workers) noexcept nogil
