"""A visit to one rank's part of a level, in steps between which ranks exchange values.

A ghost is to a rank what another chunk's vertex is to a chunk. The ghosts' potentials
stand at the end of the level's vectors.
"""

cimport cython

from .cycle cimport Cycle
from ..core.types cimport vertex_t

import numpy as np


@cython.final
cdef class Sweeper:
    cdef Cycle cycle
    cdef const vertex_t[::1] border, ghost_slots
    cdef double[::1] shared, below
    cdef Py_ssize_t size, first_ghost

    def __init__(
        self,
        Cycle cycle,
        const vertex_t[::1] border,
        slots,
        double[::1] shared,
        double[::1] below,
    ):
        """`cycle` runs Gauss-Seidel on one level with no pivots, for one b.

        The potentials of the `border` go out through `shared`, and the ghosts' come
        in. `below` takes the aggregates' supplies and then brings their shifts. `slots`
        has the place in it of each vertex and ghost, or -1 for its last.
        """
        self.cycle, self.border, self.shared, self.below = cycle, border, shared, below
        self.size = cycle.position.shape[0]
        slots = np.where(slots < 0, np.int32(below.shape[0] - 1), slots)
        by_row = np.full(cycle.sliced.rows, below.shape[0] - 1, np.int32)
        by_row[np.asarray(cycle.position)] = slots[:self.size]
        self.ghost_slots = slots[self.size:].copy()
        self.first_ghost = cycle.sliced.length - self.ghost_slots.shape[0]
        cycle.slots, cycle.supply_below, cycle.shifts = by_row, &below[0], &below[0]

    cdef inline double* swept(self) noexcept nogil:
        return <double*>self.cycle.swept

    cdef void publish(self) noexcept nogil:
        cdef Py_ssize_t index, vertex
        for index in range(self.border.shape[0]):
            vertex = self.border[index]
            self.shared[vertex] = self.swept()[self.cycle.position[vertex]]

    cdef void receive(self) noexcept nogil:
        cdef Py_ssize_t ghost
        for ghost in range(self.ghost_slots.shape[0]):
            self.swept()[self.first_ghost + ghost] = self.shared[self.size + ghost]

    def start(self, supply):
        """The first half of the smoother, from zero."""
        self.cycle.load([supply], self.cycle.supply)
        with nogil:
            self.cycle.smoother.pre_smooth(self.cycle)
            self.publish()

    def descend(self):
        """Restrict the residual to the aggregates."""
        with nogil:
            self.receive()
            self.below[:] = 0
            self.cycle.smoother.restrict_residual(self.cycle)

    def ascend(self, double gain):
        """Prolong the coarse correction, and do the second half of the smoother."""
        cdef Cycle cycle = self.cycle
        cdef Py_ssize_t ghost, place
        with nogil:
            cycle.gain_below, self.below[self.below.shape[0] - 1] = gain, 0
            cycle.smoother.prolong(cycle)
            for ghost in range(self.ghost_slots.shape[0]):
                place = self.first_ghost + ghost
                (<double*>cycle.spare)[place] = (
                    self.swept()[place] + gain * self.below[self.ghost_slots[ghost]]
                )
            cycle.smoother.post_smooth(cycle)
            self.publish()

    def start_again(self, double one, double other):
        """Begin the second of two visits, which have these steps."""
        cdef Cycle cycle = self.cycle
        with nogil:
            self.receive()
            cycle.step_sum, cycle.step_product = one + other, one * other
            cycle.swap_potentials()
            cycle.smoother.blend_and_pre_smooth(cycle)
            self.publish()

    def finish(self, potentials):
        self.cycle.store(self.cycle.swept, [potentials])
