"""One pass down and up the levels: a fixed, symmetric, positive map."""

cimport cython
from libc.string cimport memcpy

from ..core.thread_pool cimport Work, share
from ..core.types cimport WIDTH, vertex_t

from math import prod

import numpy as np

from ..core import arena


cdef double[::1] aligned_vector(Py_ssize_t length, Py_ssize_t first_zero):
    """Rows that a sweep will write are left for its own thread to touch first."""
    cdef double[::1] room = arena.aligned(length)
    room[first_zero:] = 0
    return room


@cython.final
cdef class Cycle(LevelVectors):
    """The vectors that one caller needs to run a level and all those below it.

    Levels are shared and never written to. A cycle serves one caller at a time, with
    up to `steps.width` right-hand sides.
    """

    def __init__(self, level, Py_ssize_t length, Steps steps, int workers):
        self.steps, self.width, self.team = steps, steps.width, 1
        self.pivots, self.position = level.pivots, level.position
        self.base, self.sliced, self.transfer = level.base, level.sliced, level.transfer
        cdef Py_ssize_t rows = 0 if self.sliced is None else self.sliced.rows
        self.supply = aligned_vector(length * self.width, rows * self.width)
        self.potentials = aligned_vector(length * self.width, rows)
        if self.sliced is None:
            self.scratch = arena.empty(self.base.room_for(self.width, 1))
            return
        self.step_sum = sum(level.steps)
        self.step_product = prod(level.steps) if len(level.steps) == 2 else 0
        self.team = self.sliced.team(workers)
        self.scratch = aligned_vector(self.sliced.length * self.width, rows)
        self.swept, self.spare = &self.potentials[0], &self.scratch[0]
        self.sums = np.zeros((self.sliced.chunks, WIDTH))
        self.smoother, self.slots = level.smoother, None
        if self.smoother.room_for(self.width) >= 0:
            self.residual = aligned_vector(self.sliced.length * self.width, rows)
            self.room = aligned_vector(self.smoother.room_for(self.width) + 1, 0)
        if self.transfer is not None:
            self.below = Cycle(level.below, self.transfer.length, steps, workers)
            self.slots, self.gain_below = self.transfer.slots, level.below.gain
            self.supply_below, self.shifts = self.below.supply, self.below.potentials
            self.clears_below = True

    def apply(self, list supplies, list results):
        """Write the cycle's estimate of the potentials for each supply."""
        self.load(supplies)
        with nogil:
            self.solve()
        self.store(self.potentials, results)

    cdef load(self, list supplies):
        """Spare columns repeat the first supply."""
        cdef const double[::1] source
        cdef Py_ssize_t size = self.position.shape[0], width = self.width, column, place
        for column in range(width if size else 0):
            source = supplies[column if column < len(supplies) else 0]
            self.columns[column] = <double*>&source[size - 1] - (size - 1)
        with nogil:
            # Padding rows may hold NaN from an earlier supply.
            for place in range(
                (size - self.pivots.count) * width, self.pivots.first * width
            ):
                self.supply[place] = 0
            share(<Work>load_part, <void*>self, self.team if size else 0, self.team)

    cdef store(self, const double[::1] potentials, list results):
        cdef double[::1] target
        cdef Py_ssize_t size = self.position.shape[0], column
        if not size:
            return
        self.stored, self.column_count = &potentials[0], len(results)
        for column in range(self.column_count):
            target = results[column]
            self.columns[column] = &target[size - 1] - (size - 1)
        with nogil:
            share(<Work>store_part, <void*>self, self.team, self.team)

    cdef void solve(self) noexcept nogil:
        """Estimate `potentials` from `supply`, which is used up.

        With B for a visit, steps s and t give B ((s + t) b - s t A B b).
        """
        self.pivots.push_supply(self.supply, self.width)
        if self.sliced is None:
            self.solve_base()
        elif self.step_product == 0:
            self.smoother.pre_smooth(self)
            self.finish_visit()
        else:
            self.swap_potentials()
            self.smoother.pre_smooth(self)
            self.finish_visit()
            self.swap_potentials()
            self.smoother.blend_and_pre_smooth(self)
            self.finish_visit()
        self.pivots.back_substitute(self.supply, self.potentials, self.width)

    cdef void solve_base(self) noexcept nogil:
        """Its structure is made for one thread, and so has no spills."""
        cdef Py_ssize_t count = self.base.structure.size * self.width
        if count:
            memcpy(&self.potentials[0], &self.supply[0], count * sizeof(double))
            self.base.solve(&self.potentials[0], &self.scratch[0], self.width, 1)

    cdef void swap_potentials(self) noexcept nogil:
        self.swept, self.spare = self.spare, self.swept

    cdef void finish_visit(self) noexcept nogil:
        """After pre-smoothing: the coarse correction, and post-smoothing."""
        if self.below is not None:
            self.smoother.restrict_residual(self)
            self.transfer.gather_spills(self.supply_below, self.width)
            self.below.solve()
            self.transfer.scatter_spills(self.shifts, self.width)
            self.smoother.prolong(self)
        self.smoother.post_smooth(self)


cdef void load_part(Cycle cycle, Py_ssize_t part, int _member) noexcept nogil:
    cdef const vertex_t* position = &cycle.position[0]
    cdef double* supply = &cycle.supply[0]
    cdef Py_ssize_t size = cycle.position.shape[0], vertex, column, place
    cdef Py_ssize_t first = size * part // cycle.team
    cdef Py_ssize_t last = size * (part + 1) // cycle.team
    if cycle.width == 1:
        for vertex in range(first, last):
            supply[position[vertex]] = cycle.columns[0][vertex]
        return
    for vertex in range(first, last):
        place = <Py_ssize_t>position[vertex] * WIDTH
        for column in range(WIDTH):
            supply[place + column] = cycle.columns[column][vertex]


cdef void store_part(Cycle cycle, Py_ssize_t part, int _member) noexcept nogil:
    cdef const vertex_t* position = &cycle.position[0]
    cdef Py_ssize_t size = cycle.position.shape[0], vertex, column, place
    cdef Py_ssize_t first = size * part // cycle.team
    cdef Py_ssize_t last = size * (part + 1) // cycle.team
    if cycle.width == 1:
        for vertex in range(first, last):
            cycle.columns[0][vertex] = cycle.stored[position[vertex]]
        return
    for vertex in range(first, last):
        place = <Py_ssize_t>position[vertex] * WIDTH
        for column in range(cycle.column_count):
            cycle.columns[column][vertex] = cycle.stored[place + column]
