"""The link between a level's vertices and their aggregates on the level below."""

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

    The first chunk to meet an aggregate owns the aggregate's own slot. Members in other
    chunks get spill slots after the end of the vector, which are added up in a fixed
    order. Rows in no aggregate share one slot for each chunk, whose potential stays
    zero.
    """

    def __init__(
        self,
        SlicedGraph graph,
        const vertex_t[::1] order,
        const vertex_t[::1] aggregate_of,
        const vertex_t[::1] position_below,
        Py_ssize_t length_below,
    ):
        cdef Py_ssize_t aggregates = position_below.shape[0], size = order.shape[0]
        cdef vertex_t[::1] slots = arena.empty(graph.rows, np.int32)
        cdef vertex_t[::1] targets = arena.empty(size, np.int32)
        # For each aggregate, the chunk that met it last, and its slot there.
        cdef vertex_t[:, ::1] claims
        claims = arena.full(2 * aggregates, -1, "i4").reshape(-1, 2)
        cdef Py_ssize_t chunk, row, aggregate, spills = 0
        self.first_unused = length_below
        self.first_spill = length_below + CACHE_LINE * (graph.chunks + 1)
        with nogil:
            for chunk in range(graph.chunks):
                for row in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
                    aggregate = aggregate_of[order[row]] if row < size else -1
                    if aggregate < 0:
                        slots[row] = length_below + CACHE_LINE * (chunk + 1) - 1
                        continue
                    if claims[aggregate, 0] < 0:
                        claims[aggregate, 1] = position_below[aggregate]
                    elif claims[aggregate, 0] != chunk:
                        claims[aggregate, 1] = self.first_spill + spills
                        targets[spills] = position_below[aggregate]
                        spills += 1
                    claims[aggregate, 0] = chunk
                    slots[row] = claims[aggregate, 1]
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
        """The position below of each row's aggregate, or -1."""
        slots = np.asarray(self.slots)
        table = np.r_[np.arange(self.first_spill), self.spill_targets]
        table[self.first_unused:self.first_spill] = -1
        return table[slots]
