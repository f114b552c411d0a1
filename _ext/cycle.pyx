"""One pass down and up the levels: a fixed, symmetric, positive map."""

cimport cython
from cython.parallel cimport prange
from libc.string cimport memset

from .toggles cimport collect_excess, subtract_outflow, toggle_backward, toggle_forward

from math import prod

import numpy as np


@cython.final
cdef class Cycle:
    """The vectors that one caller needs to run a level and all those below it.

    Levels are shared and never written to. A cycle serves one caller at a time.
    """

    def __init__(self, level, Py_ssize_t length, int workers):
        self.pivots, self.position = level.pivots, level.position
        self.base, self.core, self.transfer = level.base, level.core, level.transfer
        self.step_sum = sum(level.steps)
        self.step_product = prod(level.steps) if len(level.steps) == 2 else 0
        self.gain = level.gain
        self.supply, self.potentials = np.zeros(length), np.zeros(length)
        self.team = 1
        if self.core is not None:
            self.team = self.core.team(workers)
            self.swept = np.zeros(self.core.length)
            self.partial_sums = np.zeros(self.core.chunks)
        if self.transfer is not None:
            self.below = Cycle(level.below, self.transfer.length, workers)

    def apply(self, const double[::1] supply, double[::1] result):
        """Write the cycle's estimate of the potentials for `supply` to `result`."""
        with nogil:
            self.load(supply)
            self.solve()
            self.store(self.potentials, result)

    cdef void load(self, const double[::1] supply) noexcept nogil:
        cdef Py_ssize_t vertex
        # Padding rows may hold NaN from an earlier supply.
        for vertex in range(
            self.position.shape[0] - self.pivots.count, self.pivots.first
        ):
            self.supply[vertex] = 0
        for vertex in prange(self.position.shape[0], num_threads=self.team):
            self.supply[self.position[vertex]] = supply[vertex]

    cdef void store(
        self, const double[::1] potentials, double[::1] result
    ) noexcept nogil:
        cdef Py_ssize_t vertex
        for vertex in prange(self.position.shape[0], num_threads=self.team):
            result[vertex] = potentials[self.position[vertex]]

    cdef void solve(self) noexcept nogil:
        """Estimate `potentials` from `supply`, which is used up.

        With B for a visit, steps s and t give B ((s + t) b - s t A B b).
        """
        self.pivots.push_supply(self.supply)
        if self.core is None:
            self.base.solve(self.supply, self.potentials)
        else:
            self.visit()
            if self.step_product != 0:
                each_chunk(self, blend_supply)
                self.visit()
        self.pivots.back_substitute(self.supply, self.potentials)

    cdef double visit(self) noexcept nogil:
        """Toggle, shift the pieces, toggle back. Returns supply . potentials."""
        each_chunk(self, sweep_forward)
        if self.below is not None:  # the paper's recursive step
            each_chunk(self, send_excess_down)
            self.transfer.gather_spills(self.below.supply)
            self.below.solve()
            self.transfer.scatter_spills(self.below.potentials)
            each_chunk(self, shift_pieces)
        each_chunk(self, sweep_backward)
        return self.total()

    cdef double total(self) noexcept nogil:
        """Add the chunks' sums in a fixed order, whatever threads made them."""
        cdef Py_ssize_t chunk
        cdef double result = 0
        for chunk in range(self.core.chunks):
            result += self.partial_sums[chunk]
        return result


ctypedef void (*ChunkStep)(Cycle, Py_ssize_t) noexcept nogil


cdef void each_chunk(Cycle cycle, ChunkStep step) noexcept nogil:
    cdef Py_ssize_t chunk
    if cycle.team > 1:
        for chunk in prange(cycle.core.chunks, num_threads=cycle.team):
            step(cycle, chunk)
    else:  # even a team of one costs a system call, and small levels run very often
        for chunk in range(cycle.core.chunks):
            step(cycle, chunk)


cdef void sweep_forward(Cycle cycle, Py_ssize_t chunk) noexcept nogil:
    """Also clears this chunk's share of the supply below."""
    cdef Py_ssize_t first, last
    toggle_forward(cycle.core, chunk, cycle.supply, cycle.swept)
    if cycle.below is not None:
        first = cycle.transfer.length * chunk // cycle.core.chunks
        last = cycle.transfer.length * (chunk + 1) // cycle.core.chunks
        memset(&cycle.below.supply[first], 0, (last - first) * sizeof(double))


cdef void send_excess_down(Cycle cycle, Py_ssize_t chunk) noexcept nogil:
    collect_excess(
        cycle.core, chunk, cycle.swept, cycle.transfer.slots, cycle.below.supply
    )


cdef void shift_pieces(Cycle cycle, Py_ssize_t chunk) noexcept nogil:
    cycle.transfer.shift_pieces(
        cycle.core.bounds[chunk], cycle.core.bounds[chunk + 1],
        cycle.below.potentials, cycle.below.gain, cycle.swept,
    )


cdef void sweep_backward(Cycle cycle, Py_ssize_t chunk) noexcept nogil:
    cycle.partial_sums[chunk] = toggle_backward(
        cycle.core, chunk, cycle.supply, cycle.swept, cycle.potentials
    )


cdef void blend_supply(Cycle cycle, Py_ssize_t chunk) noexcept nogil:
    subtract_outflow(
        cycle.core, chunk, cycle.potentials,
        cycle.step_product, cycle.step_sum, cycle.supply,
    )
