"""Conjugate gradients on the top level's Schur complement, with the cycle as M."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals

from .cg_state cimport WORK_BETWEEN_SIGNALS, CgState, begin, conclude, step_length, turn
from .cycle cimport Cycle, aligned_vector
from .level cimport LevelVectors, Search
from ..core.types cimport WIDTH

import numpy as np


cdef void forget(
    LevelVectors level, const Search* search, Py_ssize_t chunk
) noexcept nogil:
    cdef Py_ssize_t width = level.width, place
    for place in range(
        width * level.sliced.bounds[chunk], width * level.sliced.bounds[chunk + 1]
    ):
        search.solution[place] = search.direction[place] = 0


cdef void take_step(
    LevelVectors level, const Search* search, Py_ssize_t chunk
) noexcept nogil:
    """The last step. `turn_direction` takes the others, with the direction at hand."""
    cdef Py_ssize_t width = level.width, row, column
    for row in range(level.sliced.bounds[chunk], level.sliced.bounds[chunk + 1]):
        for column in range(width):
            search.solution[width * row + column] += (
                search.step[column] * search.direction[width * row + column]
            )


@cython.final
cdef class ConjugateGradients:
    """Finds a correction for each residual of a block, each at its own pace.

    Vertices of low degree are eliminated once before the iteration, and recovered
    once after it. Their residual is zero, so the rest's norm is the whole graph's.
    The residual is the cycle's supply, and A times the direction borrows its
    potentials.
    """

    cdef Cycle cycle
    cdef double[::1] solution, direction, maxima
    cdef Search search
    cdef CgState states[WIDTH]
    cdef Py_ssize_t count
    cdef readonly bint finished

    def __init__(self, Cycle cycle):
        self.cycle = cycle
        if cycle.sliced is None:
            self.solution = cycle.potentials
            return
        cdef Py_ssize_t rows = cycle.sliced.rows * cycle.width
        self.solution = aligned_vector(cycle.potentials.shape[0], rows)
        self.direction = aligned_vector(cycle.scratch.shape[0], rows)
        self.maxima = np.zeros(cycle.sliced.chunks * WIDTH)
        self.search.solution, self.search.product = &self.solution[0], cycle.swept
        self.search.direction, self.search.maxima = &self.direction[0], &self.maxima[0]

    def start(self, list residuals, list goals):
        """Each goal is a `Goal`."""
        cdef Cycle cycle = self.cycle
        cdef Py_ssize_t column
        self.count, self.finished = len(residuals), False
        for column in range(self.count):
            self.states[column] = begin(goals[column])
        cycle.load(residuals)
        with nogil:
            cycle.pivots.push_supply(cycle.supply, cycle.width)
            if cycle.sliced is not None:
                cycle.search_each_chunk(forget, &self.search, False)
                self.clear_steps()
                cycle.smoother.pre_smooth(cycle)

    def advance(self, double[:, ::1] norms):
        """Iterate until `finished`, or until `norms` is full. Returns its rows used.

        Each iteration writes a row of residual norms, one for each column.
        """
        cdef Py_ssize_t row = 0, column
        cdef double work = 0
        with nogil:
            while row < norms.shape[0] and not self.finished:
                if self.cycle.sliced is None:
                    self.solve_exactly()
                else:
                    self.step()
                    work += self.cycle.sliced.stored * self.cycle.width
                self.finished = True
                for column in range(self.count):
                    norms[row, column] = self.states[column].norm
                    self.finished &= self.states[column].finished
                row += 1
                if work > WORK_BETWEEN_SIGNALS:
                    work = 0
                    with gil:
                        PyErr_CheckSignals()
        return row

    def corrections(self, list results):
        """Write what has been found so far, and report on each column.

        A report is (iterations, whether the last direction had negative energy).
        """
        cdef Cycle cycle = self.cycle
        with nogil:
            if cycle.sliced is not None:
                cycle.search_each_chunk(take_step, &self.search, False)
                self.clear_steps()
            cycle.pivots.back_substitute(cycle.supply, self.solution, cycle.width)
        cycle.store(self.solution, results)
        return [
            (self.states[column].iterations, self.states[column].indefinite)
            for column in range(self.count)
        ]

    cdef void solve_exactly(self) noexcept nogil:
        cdef Py_ssize_t column
        self.cycle.solve_base()
        for column in range(self.count):
            conclude(&self.states[column], 0, 0)

    cdef void clear_steps(self) noexcept nogil:
        cdef Py_ssize_t column
        for column in range(WIDTH):
            self.search.step[column] = self.search.kept[column] = 0

    cdef void step(self) noexcept nogil:
        """One iteration. The residual is pre-smoothed on entry, and again on exit."""
        cdef Search* search = &self.search
        cdef CgState* states = self.states
        cdef Py_ssize_t chunk, k
        cdef double largest
        self.cycle.finish_visit()
        for k in range(self.count):
            search.kept[k] = turn(&states[k], self.cycle.total(k))
        self.cycle.search_each_chunk(self.cycle.steps.turn_direction, search, False)
        self.cycle.search_each_chunk(self.cycle.steps.multiply_direction, search, False)
        for k in range(self.count):
            search.step[k] = step_length(&states[k], self.cycle.total(k))
        self.cycle.smoother.move_and_pre_smooth(self.cycle, search)
        for k in range(self.count):
            largest = 0
            for chunk in range(self.cycle.sliced.chunks):
                largest = max(largest, self.maxima[WIDTH * chunk + k])
            conclude(&states[k], self.cycle.total(k), largest * search.step[k])
