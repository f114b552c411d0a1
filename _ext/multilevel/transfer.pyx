"""The link between a level's vertices and their aggregates on the level below."""

cimport cython
from libc.stdint cimport uint8_t

from .slices cimport SlicedGraph
from ..core.types cimport add_row, real_t, scale_row, vertex_t

import numpy as np

from ..core import arena

cdef enum:
    CACHE_LINE = 16  # in float32 entries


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
        const vertex_t[::1] row_of,
        const vertex_t[::1] aggregate_of,
        const vertex_t[::1] position_below,
        Py_ssize_t length_below,
    ):
        cdef Py_ssize_t aggregates = position_below.shape[0], size = row_of.shape[0]
        cdef vertex_t[::1] slots = arena.empty(graph.rows, np.int32)
        cdef vertex_t[::1] targets = arena.empty(size, np.int32)
        # By aggregate, counted from 1: the chunk that met it last, and its slot there.
        cdef uint8_t[::1] met_by = arena.empty(aggregates + 1, np.uint8)
        cdef vertex_t[::1] slot_of = arena.empty(aggregates + 1, np.int32)
        cdef Py_ssize_t chunk, vertex, row, aggregate, spills = 0
        slot_of[1:] = position_below
        self.first_unused = length_below
        self.first_spill = length_below + CACHE_LINE * (graph.chunks + 1)
        with nogil:
            slots[size:] = 0
            for vertex in range(size):
                slots[row_of[vertex]] = aggregate_of[vertex] + 1
            for chunk in range(graph.chunks - 1, -1, -1):
                for row in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
                    met_by[slots[row]] = chunk
            for chunk in range(graph.chunks):
                met_by[0] = chunk
                slot_of[0] = length_below + CACHE_LINE * (chunk + 1) - 1
                for row in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
                    aggregate = slots[row]
                    if met_by[aggregate] != chunk:
                        met_by[aggregate] = chunk
                        slot_of[aggregate] = self.first_spill + spills
                        targets[spills] = position_below[aggregate - 1]
                        spills += 1
                    slots[row] = slot_of[aggregate]
        self.slots = slots
        self.spill_targets = np.array(targets[:spills])
        self.length = self.first_spill + spills

    cdef void gather_spills(self, LevelVectors level) noexcept nogil:
        if level.is_float32:
            pass_spills(self, <float*>level.supply_below, level.width, True)
        else:
            pass_spills(self, <double*>level.supply_below, level.width, True)

    cdef void scatter_spills(self, LevelVectors level) noexcept nogil:
        if level.is_float32:
            pass_spills(self, <float*>level.shifts, level.width, False)
        else:
            pass_spills(self, <double*>level.shifts, level.width, False)

    def targets(self):
        """The position below of each row's aggregate, or -1."""
        slots = np.asarray(self.slots)
        table = np.r_[np.arange(self.first_spill), self.spill_targets]
        table[self.first_unused:self.first_spill] = -1
        return table[slots]


cdef inline void pass_spills(
    Transfer transfer, real_t* vector, Py_ssize_t width, bint gathers
) noexcept nogil:
    cdef real_t* spills = &vector[width * transfer.first_spill]
    cdef real_t* own
    cdef Py_ssize_t spill
    for spill in range(transfer.spill_targets.shape[0]):
        own = &vector[width * transfer.spill_targets[spill]]
        if gathers:
            add_row(own, 1, &spills[width * spill], width)
        else:
            scale_row(&spills[width * spill], 1, own, width)
