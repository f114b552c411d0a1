"""Conjugate gradients on the top level's core, preconditioned by the cycle."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.math cimport isfinite, sqrt

from .cycle cimport Cycle
from .lanes cimport (
    Lanes,
    add_product,
    largest_lane,
    load,
    maximum,
    repeat,
    store,
    subtract,
    sum_lanes,
)
from .slices cimport LANES
from .toggles cimport turn_direction

import numpy as np

from .graph import Indefinite

# Past this fall in the energy norm, the recurred residual is mostly rounding, and
# the caller must restart from the true one.
cdef double DEEPEST_REDUCTION = 1e-12
# Edges to sweep between looks for Ctrl-C: some tens of milliseconds.
cdef double WORK_BETWEEN_SIGNALS = 1e7


@cython.final
cdef class ConjugateGradients:
    """Finds a correction for one residual at a time.

    Vertices of low degree are eliminated once before the iteration, and recovered
    once after it. Their residual is zero, so the core's norm is the whole graph's.
    """

    cdef Cycle cycle
    cdef double[::1] solution, direction, outflow, largest_moves
    cdef double energy, first_energy, norm, move
    cdef bint indefinite
    cdef readonly bint finished

    def __init__(self, Cycle cycle):
        self.cycle = cycle
        self.solution = np.empty(cycle.potentials.shape[0])
        if cycle.core is not None:
            self.direction = np.empty(cycle.core.rows)
            self.outflow = np.empty(cycle.core.rows)
            self.largest_moves = np.empty(cycle.core.chunks)

    def start(self, const double[::1] residual):
        cdef Py_ssize_t row
        self.energy = self.first_energy = 0
        self.finished = self.indefinite = False
        with nogil:
            self.cycle.load(residual)
            self.cycle.pivots.push_supply(self.cycle.supply)
            if self.cycle.core is not None:
                for row in prange(self.cycle.core.rows, num_threads=self.cycle.team):
                    self.solution[row] = self.direction[row] = self.outflow[row] = 0

    def advance(self, double[::1] norms, double norm_goal, double move_goal):
        """Iterate, writing residual norms to `norms`, and return how many were written.

        Stops when `norms` is full, or as `finished`: the norm is at most `norm_goal`,
        no potential moved by more than `move_goal`, or rounding has taken over.
        """
        cdef Py_ssize_t count = 0
        cdef double work = 0
        with nogil:
            while count < norms.shape[0] and not self.finished:
                self.finished = (
                    not self.step() or self.norm <= norm_goal or self.move <= move_goal
                )
                norms[count] = self.norm
                count += 1
                work += 0 if self.finished else self.cycle.core.stored
                if work > WORK_BETWEEN_SIGNALS:
                    work = 0
                    with gil:
                        PyErr_CheckSignals()
        if self.indefinite:
            raise Indefinite("the iteration met a direction of negative energy")
        return count

    def correction(self, double[::1] result):
        """Write the correction found so far. The iteration can go on afterwards."""
        with nogil:
            self.cycle.pivots.back_substitute(self.cycle.supply, self.solution)
            self.cycle.store(self.solution, result)

    cdef bint step(self) noexcept nogil:
        """One iteration. Returns whether another could help."""
        cdef Py_ssize_t chunk
        cdef double energy, kept, curvature
        self.norm = self.move = 0
        if self.cycle.core is None:
            self.cycle.base.solve(self.cycle.supply, self.solution)
            return False
        energy = self.cycle.visit()
        kept = energy / self.energy if self.energy > 0 else 0
        self.energy, self.first_energy = energy, max(self.first_energy, energy)
        for chunk in prange(self.cycle.core.chunks, num_threads=self.cycle.team):
            self.cycle.partial_sums[chunk] = turn_direction(
                self.cycle.core, chunk, self.cycle.potentials,
                kept, self.direction, self.outflow,
            )
        curvature = self.cycle.total()
        cdef bint usable = energy > 0 and curvature > 0 and isfinite(energy + curvature)
        self.indefinite = energy < 0 or curvature < 0
        for chunk in prange(self.cycle.core.chunks, num_threads=self.cycle.team):
            self.move_chunk(chunk, energy / curvature if usable else 0)
        self.norm = sqrt(self.cycle.total())
        for chunk in range(self.cycle.core.chunks):
            self.move = max(self.move, self.largest_moves[chunk])
        return usable and energy > DEEPEST_REDUCTION ** 2 * self.first_energy

    cdef void move_chunk(self, Py_ssize_t chunk, double length) noexcept nogil:
        cdef double[::1] residual = self.cycle.supply, solution = self.solution
        cdef double[::1] direction = self.direction, outflow = self.outflow
        cdef Lanes squares = repeat(0), largest = repeat(0), along, rest
        cdef Lanes forward = repeat(length), back = repeat(-length)
        cdef Py_ssize_t row = self.cycle.core.bounds[chunk]
        cdef Py_ssize_t end = self.cycle.core.bounds[chunk + 1]
        while row < end:
            along = load(&direction[row])
            rest = add_product(load(&residual[row]), back, load(&outflow[row]))
            store(&solution[row], add_product(load(&solution[row]), forward, along))
            store(&residual[row], rest)
            squares = add_product(squares, rest, rest)
            largest = maximum(largest, maximum(along, subtract(repeat(0), along)))
            row += LANES
        self.cycle.partial_sums[chunk] = sum_lanes(squares)
        self.largest_moves[chunk] = length * largest_lane(largest)
