from libc.stdint cimport uint8_t, uint32_t, uint64_t

from ..core.types cimport bits_of, from_bits, offset_t, vertex_t

cdef enum:
    LANES = 4  # rows in a slice
    # A pass reads more streams than the processor follows by itself.
    EDGES_AHEAD = 512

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
    cdef uint8_t[::1] runs
    cdef double[::1] ground
    cdef double[::1] inverse_diagonal

    cdef int team(self, int workers) noexcept nogil


cdef inline uint64_t snapped_bits(double value) noexcept nogil:
    """Of the value, or of a round number that it falls short of by mere rounding.

    The two copies of a coarse edge are summed in different orders. Were one 1 and the
    other just under it, their heads would differ by 1e-6, and sweeps would leak.
    """
    cdef uint64_t bits = bits_of(value), raised = (bits + 256) >> 32 << 32
    return max(bits, raised)


cdef inline double head_of(double value) noexcept nogil:
    """The value as sweeps see it."""
    return from_bits(snapped_bits(value) >> 32 << 32)


cdef inline double damping_of(double across, double diagonal) noexcept nogil:
    """Neighbours across chunks are relaxed at the same time, which overshoots.

    A vertex with over half its diagonal across is damped, so sweeps still converge.
    """
    return head_of(max(0.0, across - 0.5 * diagonal) / 2)


# The arrays of a SlicedGraph, copied to locals so that they stay in registers.
cdef struct Edges:
    const offset_t* starts
    const vertex_t* columns
    const uint32_t* heads
    const uint32_t* tails  # or NULL
    const uint8_t* runs
    const double* ground  # or NULL
    const double* inverse_diagonal
    Py_ssize_t ahead  # places by which a pass fetches edges early; negative backwards


cdef inline Edges edges_of(SlicedGraph graph) noexcept nogil:
    cdef Edges edges
    edges.starts, edges.runs = &graph.starts[0], &graph.runs[0]
    edges.columns = &graph.columns[0] if graph.stored else NULL
    edges.heads = &graph.heads[0] if graph.stored else NULL
    edges.tails = &graph.tails[0] if graph.tails.shape[0] else NULL
    edges.ground = &graph.ground[0] if graph.ground.shape[0] else NULL
    edges.inverse_diagonal = &graph.inverse_diagonal[0]
    edges.ahead = EDGES_AHEAD
    return edges


cdef inline bint has_edges(Edges edges, int kind, Py_ssize_t index) noexcept nogil:
    return edges.starts[KINDS * index + kind] < edges.starts[KINDS * (index + 1) + kind]


cdef inline bint is_ahead(Edges edges, Py_ssize_t index) noexcept nogil:
    """Whether a forward sweep relaxes some neighbour later, or at the same time.

    On a grid, half of all slices have none.
    """
    return has_edges(edges, LATER, index) or has_edges(edges, ACROSS, index)


cdef inline Py_ssize_t first_slice(SlicedGraph graph, Py_ssize_t chunk) noexcept nogil:
    return graph.bounds[chunk] // LANES
