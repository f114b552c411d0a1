"""The link between a level's vertices and their pieces on the level below."""

cimport cython

from .slices cimport SlicedGraph
from ..core.types cimport add_row, scale_row, vertex_t

import numpy as np

from ..core import arena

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
        cdef vertex_t[::1] slots = arena.empty(graph.rows, np.int32)
        cdef vertex_t[::1] targets = arena.empty(size, np.int32)
        # For each piece, the chunk that met it last, and its slot there.
        cdef vertex_t[:, ::1] claims = arena.full(2 * pieces, -1, "i4").reshape(-1, 2)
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

    cdef void gather_spills(self, double[::1] supply, Py_ssize_t width) noexcept nogil:
        cdef Py_ssize_t spill
        for spill in range(self.spill_targets.shape[0]):
            add_row(
                &supply[width * self.spill_targets[spill]],
                1, &supply[width * (self.first_spill + spill)], width,
            )

    cdef void scatter_spills(self, double[::1] shifts, Py_ssize_t width) noexcept nogil:
        cdef Py_ssize_t spill
        for spill in range(self.spill_targets.shape[0]):
            scale_row(
                &shifts[width * (self.first_spill + spill)],
                1, &shifts[width * self.spill_targets[spill]], width,
            )

    def targets(self):
        """The position below of each row's piece, or -1."""
        slots = np.asarray(self.slots)
        table = np.r_[np.arange(self.first_spill), self.spill_targets]
        table[self.first_unused:self.first_spill] = -1
        return table[slots]
