"""The link between a level's vertices and their pieces on the level below."""

cimport cython

from .lanes cimport add_product, gather, load, repeat, store
from .slices cimport LANES, SlicedGraph
from .types cimport vertex_t

import numpy as np

cdef enum:
    CACHE_LINE = 8  # in float64 entries


@cython.final
cdef class Transfer:
    """Gives each row a slot in the vectors below, which only its chunk writes to.

    The first chunk to meet a piece owns the piece's own slot. Members in other chunks
    get spill slots after the end of the vector, which are added up in a fixed order.
    Rows in no piece share one slot for each chunk, whose potential stays zero.
    """

    def __init__(
        self,
        SlicedGraph graph,
        const vertex_t[::1] order,
        const vertex_t[::1] piece_of,
        const vertex_t[::1] position_below,
        Py_ssize_t length_below,
    ):
        cdef Py_ssize_t pieces = position_below.shape[0], size = order.shape[0]
        cdef vertex_t[::1] slots = np.empty(graph.rows, np.int32)
        cdef vertex_t[::1] targets = np.empty(size, np.int32)
        cdef vertex_t[:, ::1] claims = np.full((pieces, 2), -1, np.int32)  # chunk, slot
        cdef Py_ssize_t chunk, row, piece, spills = 0
        self.first_unused = length_below
        self.first_spill = length_below + CACHE_LINE * (graph.chunks + 1)
        with nogil:
            for chunk in range(graph.chunks):
                for row in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
                    piece = piece_of[order[row]] if row < size else -1
                    if piece < 0:
                        slots[row] = length_below + CACHE_LINE * (chunk + 1) - 1
                        continue
                    if claims[piece, 0] < 0:
                        claims[piece, 1] = position_below[piece]
                    elif claims[piece, 0] != chunk:
                        claims[piece, 1] = self.first_spill + spills
                        targets[spills] = position_below[piece]
                        spills += 1
                    claims[piece, 0] = chunk
                    slots[row] = claims[piece, 1]
        self.slots = slots
        self.spill_targets = np.array(targets[:spills])
        self.length = self.first_spill + spills

    cdef void gather_spills(self, double[::1] supply) noexcept nogil:
        cdef Py_ssize_t spill
        for spill in range(self.spill_targets.shape[0]):
            supply[self.spill_targets[spill]] += supply[self.first_spill + spill]

    cdef void scatter_spills(self, double[::1] potentials) noexcept nogil:
        cdef Py_ssize_t spill
        for spill in range(self.spill_targets.shape[0]):
            potentials[self.first_spill + spill] = potentials[self.spill_targets[spill]]

    cdef void shift_pieces(
        self,
        Py_ssize_t first,
        Py_ssize_t last,
        const double[::1] shifts,
        double factor,
        double[::1] potentials,
    ) noexcept nogil:
        """Add each piece's shift, the paper's Δ, to the potentials of its members."""
        cdef const vertex_t[::1] slots = self.slots
        cdef Py_ssize_t row = first
        while row < last:
            store(
                &potentials[row],
                add_product(
                    load(&potentials[row]), repeat(factor), gather(shifts, &slots[row])
                ),
            )
            row += LANES

    def targets(self):
        """The position below of each row's piece, or -1."""
        slots = np.asarray(self.slots)
        table = np.r_[np.arange(self.first_spill), self.spill_targets]
        table[self.first_unused:self.first_spill] = -1
        return table[slots]
