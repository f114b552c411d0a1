"""Conjugate gradients on the top level's core, preconditioned by the cycle."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals

from .course cimport WORK_BETWEEN_SIGNALS, Course, begin, conclude, step_length, turn
from .cycle cimport Cycle, aligned_zeros
from .stage cimport Stage
from .types cimport WIDTH

import numpy as np

from .graph import Indefinite


cdef void forget(Stage stage, Py_ssize_t chunk) noexcept nogil:
    cdef Py_ssize_t width = stage.outflow.shape[0] // stage.core.rows, place
    for place in range(
        width * stage.core.bounds[chunk], width * stage.core.bounds[chunk + 1]
    ):
        stage.solution[place] = stage.direction[place] = stage.outflow[place] = 0


@cython.final
cdef class ConjugateGradients:
    """Finds a correction for each residual of a block, each at its own pace.

    Vertices of low degree are eliminated once before the iteration, and recovered
    once after it. Their residual is zero, so the core's norm is the whole graph's.
    """

    cdef Cycle cycle
    cdef Course courses[WIDTH]
    cdef Py_ssize_t count
    cdef bint is_fresh
    cdef readonly bint finished

    def __init__(self, Cycle cycle):
        self.cycle, self.is_fresh = cycle, True
        if cycle.core is None:
            cycle.solution = cycle.potentials
            return
        cycle.solution = aligned_zeros(cycle.potentials.shape[0])
        cycle.direction = aligned_zeros(cycle.core.rows * cycle.width)
        cycle.outflow = aligned_zeros(cycle.core.rows * cycle.width)
        cycle.maxima = np.zeros((cycle.core.chunks, WIDTH))

    def start(self, list residuals, list goals):
        """Each goal is (norm, move, iterations)."""
        cdef Cycle cycle = self.cycle
        cdef Py_ssize_t column
        self.count, self.finished = len(residuals), False
        for column in range(self.count):
            self.courses[column] = begin(goals[column])
        cycle.load(residuals)
        with nogil:
            cycle.pivots.push_supply(cycle.supply, cycle.width)
            if cycle.core is not None:
                if not self.is_fresh:
                    cycle.each_chunk(forget, False)
                self.is_fresh = False
                cycle.each_chunk(cycle.steps.toggle_forward, True)

    def advance(self, double[:, ::1] norms):
        """Iterate until `finished`, or until `norms` is full. Returns its rows used.

        Each iteration writes a row of residual norms, one for each column.
        """
        cdef Py_ssize_t row = 0, column
        cdef double work = 0
        with nogil:
            while row < norms.shape[0] and not self.finished:
                if self.cycle.core is None:
                    self.solve_exactly()
                else:
                    self.step()
                    work += self.cycle.core.stored * self.cycle.width
                self.finished = True
                for column in range(self.count):
                    norms[row, column] = self.courses[column].norm
                    self.finished &= self.courses[column].finished
                row += 1
                if work > WORK_BETWEEN_SIGNALS:
                    work = 0
                    with gil:
                        PyErr_CheckSignals()
        for column in range(self.count):
            if self.courses[column].indefinite:
                raise Indefinite("the iteration met a direction of negative energy")
        return row

    def corrections(self, list results):
        """Write what has been found so far, and return each column's iterations."""
        cdef Cycle cycle = self.cycle
        with nogil:
            cycle.pivots.back_substitute(cycle.supply, cycle.solution, cycle.width)
        cycle.store(cycle.solution, results)
        return [self.courses[column].iterations for column in range(self.count)]

    cdef void solve_exactly(self) noexcept nogil:
        cdef Py_ssize_t column
        self.cycle.base.solve(self.cycle.supply, self.cycle.solution, self.cycle.width)
        for column in range(self.count):
            conclude(&self.courses[column], 0, 0)

    cdef void step(self) noexcept nogil:
        cdef Py_ssize_t chunk, column
        cdef double largest
        self.cycle.finish_visit()
        for column in range(WIDTH):
            self.cycle.factors[column] = 0
        for column in range(self.count):
            self.cycle.factors[column] = turn(
                &self.courses[column], self.cycle.total(column)
            )
        self.cycle.each_chunk(self.cycle.steps.turn_direction, False)
        for column in range(self.count):
            self.cycle.factors[column] = step_length(
                &self.courses[column], self.cycle.total(column)
            )
        self.cycle.each_chunk(self.cycle.steps.move_and_toggle, True)
        for column in range(self.count):
            largest = 0
            for chunk in range(self.cycle.core.chunks):
                largest = max(largest, self.cycle.maxima[chunk, column])
            conclude(
                &self.courses[column],
                self.cycle.total(column),
                largest * self.cycle.factors[column],
            )
