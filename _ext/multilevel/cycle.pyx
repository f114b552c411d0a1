"""One pass down and up the levels: a fixed, symmetric, positive map."""

cimport cython
from libc.string cimport memcpy

from ..core.thread_pool cimport Work, share
from ..core.types cimport WIDTH, vertex_t
from .level cimport REPORTS

from math import prod

import numpy as np

from ..core import arena


@cython.final
cdef class Cycle(LevelVectors):
    """The vectors that one caller needs to run a level and all those below it.

    Levels are shared and never written to. A cycle serves one caller at a time, with
    up to `steps.width` right-hand sides.
    """

    def __init__(self, level, Py_ssize_t length, Steps steps, int workers):
        self.steps, self.width, self.team = steps, steps.width, 1
        self.is_float32 = steps.itemsize < 8
        self.row_bytes = steps.itemsize * self.width
        self.pivots, self.position = level.pivots, level.position
        self.base, self.sliced, self.transfer = level.base, level.sliced, level.transfer
        self.length, self.owned = length, []
        cdef Py_ssize_t rows = 0 if self.sliced is None else self.sliced.rows, room
        self.supply = self.new_vector(length, rows)
        self.swept = self.potentials = self.new_vector(length, rows)
        if self.sliced is None:
            room = self.base.room_for(self.width, 1)
            self.room = arena.empty(room + self.base.structure.size * self.width + 1)
            return
        self.step_sum = sum(level.steps)
        self.step_product = prod(level.steps) if len(level.steps) == 2 else 0
        self.team = self.sliced.team(workers)
        self.spare = self.new_vector(self.sliced.length, rows)
        self.reports = np.zeros((self.sliced.chunks, REPORTS, WIDTH))
        self.smoother, self.slots = level.smoother, None
        if self.smoother.stores_residual():
            self.residual = arena.aligned(rows * self.width)
        self.room = arena.aligned(self.smoother.room_for(self.width) + 1)
        self.room[:] = 0
        if self.transfer is not None:
            self.below = Cycle(level.below, self.transfer.length, steps, workers)
            self.slots, self.gain_below = self.transfer.slots, level.below.gain
            self.supply_below, self.shifts = self.below.supply, self.below.potentials
            self.cleared_below = self.transfer.length

    def apply(self, list supplies, list results):
        """Write the cycle's estimate of the potentials for each supply, in float64."""
        assert not self.is_float32
        self.load(supplies, self.supply)
        with nogil:
            self.solve()
        self.store(self.potentials, results)

    cdef load(self, list supplies, void* target):
        """Into a float64 vector. Spare columns repeat the first supply."""
        cdef const double[::1] source
        cdef Py_ssize_t size = self.position.shape[0], width = self.width, column, place
        for column in range(width if size else 0):
            source = supplies[column if column < len(supplies) else 0]
            self.columns[column] = <double*>&source[size - 1] - (size - 1)
        self.copied = <double*>target
        with nogil:
            # Padding rows may hold NaN from an earlier supply.
            for place in range(
                (size - self.pivots.count) * width, self.pivots.first * width
            ):
                self.copied[place] = 0
            share(<Work>load_part, <void*>self, self.team if size else 0, self.team)

    cdef store(self, void* potentials, list results):
        cdef double[::1] target
        cdef Py_ssize_t size = self.position.shape[0], column
        if not size:
            return
        self.copied, self.column_count = <double*>potentials, len(results)
        for column in range(self.column_count):
            target = results[column]
            self.columns[column] = &target[size - 1] - (size - 1)
        with nogil:
            share(<Work>store_part, <void*>self, self.team, self.team)

    cdef void solve(self) noexcept nogil:
        """Estimate `potentials` from `supply`, which is used up.

        With B for a visit, steps s and t give B ((s + t) b - s t A B b).
        """
        self.pivots.push_supply(self.supply, self.width, self.is_float32)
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
        self.pivots.back_substitute(
            self.supply, self.potentials, self.width, self.is_float32
        )

    cdef void solve_base(self) noexcept nogil:
        """In float64. Its structure is made for one thread, and so has no spills."""
        cdef Py_ssize_t k, count = self.base.structure.size * self.width
        cdef double* values = &self.room[0] if self.is_float32 else <double*>self.swept
        if self.is_float32:
            for k in range(count):
                values[k] = (<float*>self.supply)[k]
        else:
            memcpy(values, self.supply, count * sizeof(double))
        if count:
            self.base.solve(values, &self.room[count], self.width, 1)
        for k in range(count if self.is_float32 else 0):
            (<float*>self.swept)[k] = <float>values[k]

    cdef void swap_potentials(self) noexcept nogil:
        self.swept, self.spare = self.spare, self.swept

    cdef void finish_visit(self) noexcept nogil:
        """After pre-smoothing: the coarse correction, and post-smoothing."""
        if self.below is not None:
            self.smoother.restrict_residual(self)
            self.transfer.gather_spills(self)
            self.below.solve()
            self.transfer.scatter_spills(self)
            self.smoother.prolong(self)
        self.smoother.post_smooth(self)


cdef void load_part(Cycle cycle, Py_ssize_t part, int _member) noexcept nogil:
    cdef const vertex_t* position = &cycle.position[0]
    cdef double* supply = cycle.copied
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
            cycle.columns[0][vertex] = cycle.copied[position[vertex]]
        return
    for vertex in range(first, last):
        place = <Py_ssize_t>position[vertex] * WIDTH
        for column in range(cycle.column_count):
            cycle.columns[column][vertex] = cycle.copied[place + column]
