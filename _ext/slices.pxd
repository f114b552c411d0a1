from .graph cimport Graph
from .types cimport offset_t, vertex_t

# The type in which sweeps read weights. Diagonals and vectors are always float64.
ctypedef double weight_t

cdef enum:
    LANES = 4  # rows in a slice

cdef enum:  # where an edge leads, seen from its row
    EARLIER = 0  # to an earlier slice of the same chunk
    LATER = 1  # to a later one
    ACROSS = 2  # to another chunk, or the same slice
    KINDS = 3

cdef enum:
    # After the rows comes a place that is always zero, for padding to point at. It
    # has a cache line to itself, since every thread reads it.
    ZERO_OFFSET = 8
    MARGIN = 16


cdef class SlicedGraph:
    cdef readonly Py_ssize_t rows, length, chunks, entries, stored
    cdef vertex_t[::1] bounds
    cdef offset_t[:, ::1] starts
    cdef vertex_t[::1] columns
    cdef weight_t[::1] weights
    cdef double[::1] ground
    cdef double[::1] inverse_diagonal

    cdef int team(self, int workers) noexcept nogil
    cdef bint measure_chunk(
        self,
        Graph graph,
        const vertex_t[::1] order,
        const vertex_t[::1] position,
        Py_ssize_t chunk,
    ) noexcept nogil
    cdef void fill_chunk(
        self,
        Graph graph,
        const vertex_t[::1] order,
        const vertex_t[::1] position,
        Py_ssize_t chunk,
    ) noexcept nogil
