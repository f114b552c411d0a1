from libc.stdint cimport uint8_t, uint32_t
from libc.string cimport memcpy

from ..core.graph cimport Graph
from ..core.types cimport bits_of, from_bits, offset_t, vertex_t

cdef enum:
    LANES = 8  # rows in a slice
    # An edge of each row takes one cache line: eight columns, and then eight weights.
    LINE = 16
    # A pass reads more streams than the processor follows by itself.
    WORDS_AHEAD = 1536
    # A row's key is 4 bits of colour, 2 of edges that may be across, 5 of degree and 5
    # of earlier edges. Long rows have this colour, and keys of another form.
    LAST_COLOUR = 15

cdef enum:  # where an edge leads, seen from its row
    EARLIER = 0  # to an earlier slice of the same chunk
    LATER = 1  # to a later one
    ACROSS = 2  # to another chunk, or the same slice
    KINDS = 3


cdef class SlicedGraph:
    cdef readonly Py_ssize_t rows, length, chunks, entries, stored
    cdef vertex_t[::1] bounds
    cdef offset_t[::1] starts
    cdef uint32_t[::1] words, tails
    cdef uint8_t[::1] runs
    cdef double[::1] ground
    cdef double[::1] inverse_diagonal
    cdef double uniform_weight  # unless it is 0, the words are columns alone
    cdef readonly bint fits_float32
    # Whether `ground` holds the diagonal. A directed row's weights may far exceed that,
    # and would cancel against its sum.
    cdef bint has_diagonal

    cdef allocate_rows(self, Graph graph, Py_ssize_t positions)
    cdef allocate_edges(self, Graph graph, bint exact, int workers)
    cdef int team(self, int workers) noexcept nogil


cdef inline double head_of(double value) noexcept nogil:
    """The value as sweeps see it: its leading 32 bits, or a round number that it falls
    short of by mere rounding.

    The two copies of a coarse edge are summed in different orders. Were one 1 and the
    other just under it, their heads would differ by 1e-6, and sweeps would leak.
    """
    return from_bits((bits_of(value) + 256) >> 32 << 32)


cdef inline uint32_t tail_of(double value) noexcept nogil:
    """The bits that follow the head."""
    return max(<uint32_t>(bits_of(value) + 256), 256U) - 256


cdef inline uint32_t word_of(double head, bint as_float32) noexcept nogil:
    cdef float narrow = <float>head
    cdef uint32_t word = bits_of(head) >> 32
    if as_float32:
        memcpy(&word, &narrow, sizeof(word))
    return word


cdef inline Py_ssize_t tail_place(offset_t place) noexcept nogil:
    return (place >> 1 & -<offset_t>LANES) + (place & LANES - 1)


cdef inline double damping_of(double across, double diagonal) noexcept nogil:
    """Neighbours across chunks are relaxed at the same time, which overshoots.

    A vertex with over half its diagonal across is damped, so sweeps still converge.
    """
    cdef double excess = across - 0.5 * diagonal
    return head_of(excess / 2) if excess > 1e-6 * diagonal > 0 else 0


# The arrays of a SlicedGraph, copied to locals so that they stay in registers.
cdef struct Edges:
    const offset_t* starts
    const uint32_t* words
    const uint32_t* tails  # or NULL
    const uint8_t* runs
    const double* ground  # or NULL
    const double* inverse_diagonal
    double uniform_weight
    bint in_float32
    bint has_diagonal
    Py_ssize_t ahead  # words by which a pass fetches edges early; negative backwards


cdef inline Edges edges_of(SlicedGraph graph) noexcept nogil:
    cdef Edges edges
    edges.starts, edges.runs = &graph.starts[0], &graph.runs[0]
    edges.words, edges.in_float32 = &graph.words[0], graph.fits_float32
    edges.has_diagonal = graph.has_diagonal
    edges.tails = &graph.tails[0] if graph.tails.shape[0] else NULL
    edges.ground = &graph.ground[0] if graph.ground.shape[0] else NULL
    edges.inverse_diagonal = &graph.inverse_diagonal[0]
    edges.uniform_weight, edges.ahead = graph.uniform_weight, WORDS_AHEAD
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
