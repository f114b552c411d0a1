"""The two sweeps of a visit, for a caller that makes the step between them itself."""

cimport cython

from .cycle cimport Cycle
from ..core.types cimport vertex_t

import numpy as np


@cython.final
cdef class Sweeper:
    """Vectors come and go in the order of the graph's vertices."""

    cdef Cycle cycle

    def __init__(self, Cycle cycle, const vertex_t[::1] order):
        """`cycle` runs one swept level, with no pivots, for one right-hand side."""
        slots = np.zeros(cycle.core.rows, np.int32)  # padding rows add 0 to vertex 0
        slots[:order.shape[0]] = order
        self.cycle, cycle.slots = cycle, slots

    def forward(self, supply, potentials):
        """Toggle each vertex in turn, starting from zero."""
        self.cycle.load([supply])
        with nogil:
            self.cycle.each_chunk(self.cycle.steps.toggle_forward, False)
        self.cycle.store(self.cycle.potentials, [potentials])

    def add_excess(self, double[::1] excess):
        """Add the supply that the forward sweep left unmet."""
        self.cycle.supply_below = excess
        with nogil:
            self.cycle.each_chunk(self.cycle.steps.collect_excess, False)

    def backward(self, const double[::1] supply, double[::1] potentials):
        """The mirror image of `forward`, starting from `potentials`."""
        cdef Cycle cycle = self.cycle
        cdef Py_ssize_t row, vertex
        with nogil:
            for row in range(supply.shape[0]):
                vertex = cycle.slots[row]
                cycle.supply[row] = supply[vertex]
                cycle.swept[row] = cycle.spare[row] = potentials[vertex]
            cycle.each_chunk(cycle.steps.toggle_backward, False)
        cycle.store(cycle.potentials, [potentials])
