"""What conjugate gradients and BiCGStab share: a float64 solution, under a cycle of
either precision.

In float32 the recurred residual drifts by 1e-6 of its highest value. So each time that
it has fallen far enough, the true one replaces it, and the search goes on in the same
direction. If it *slips*, which is to say that rounding has caught up with it, a search
in float64 resumes from its solution.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport frexp, ldexp, sqrt

from ..core.types cimport WIDTH
from .level cimport SQUARES

cdef enum:
    # A float32 residual starts with a norm near 2 to this power. Its squares then stay
    # in range through a fall of twelve digits.
    FIRST_EXPONENT = 20


cdef class Krylov:
    """Vertices of low degree are eliminated once before the iteration, and recovered
    once after it. Their residual is zero, so the rest's norm is the whole graph's."""

    def __init__(self, Cycle cycle, Steps wide):
        """`wide` has the cycle's steps in float64."""
        self.cycle, self.wide, self.search = cycle, wide, &cycle.search
        self.search.given = <double*>cycle.supply
        self.search.residual, self.search.solution = cycle.supply, <double*>cycle.swept
        if cycle.sliced is None:
            return
        cdef Py_ssize_t length = cycle.length, rows = cycle.sliced.rows
        self.search.solution = <double*>cycle.new_vector(length, rows, True)
        self.search.direction = cycle.new_vector(cycle.sliced.length, rows)
        if cycle.is_float32:
            self.search.given = <double*>cycle.new_vector(length, rows, True)

    cdef load(self, list residuals, list guesses, double* norms):
        """Writes the norm of what each guess, or zero, leaves of its residual."""
        cdef Cycle cycle = self.cycle
        cdef Search* search = self.search
        cdef Py_ssize_t column
        cdef int exponent
        self.count, self.finished = len(residuals), False
        search.has_moved = guesses is not None
        cycle.load(residuals, search.given)
        if search.has_moved:
            cycle.load(guesses, search.solution)
        with nogil:
            cycle.pivots.push_supply(search.given, cycle.width, False)
            if cycle.sliced is not None:
                cycle.each_chunk(self.wide.begin, False)
            for column in range(WIDTH):
                search.step[column] = search.stride[column] = search.kept[column] = 0
                norms[column], search.scale[column] = 0, 1
                if cycle.sliced is not None and column < cycle.width:
                    norms[column] = sqrt(cycle.total(SQUARES, column))
                if cycle.is_float32:
                    frexp(norms[column], &exponent)
                    search.scale[column] = ldexp(1, FIRST_EXPONENT - exponent)
            if cycle.is_float32:
                self.replace_residual()
        search.has_moved = True

    cdef void replace_residual(self) noexcept nogil:
        self.cycle.each_chunk(self.wide.replace_residual, False)

    cdef bint iterate(self, double* norms) noexcept nogil:
        """Writes each column's new norm, or -1. Returns whether any had one."""

    def advance(self, double[:, ::1] norms):
        """Iterate until `finished`, or until `norms` is full. Returns its rows used.

        Each iteration writes a row of residual norms, with -1 for a finished column.
        """
        cdef Py_ssize_t row = 0
        cdef double work = 0
        with nogil:
            while row < norms.shape[0] and not self.finished:
                row += self.iterate(&norms[row, 0])
                if self.cycle.sliced is not None:
                    work += self.cycle.sliced.stored * self.cycle.width
                if work > WORK_BETWEEN_SIGNALS:
                    work = 0
                    with gil:
                        PyErr_CheckSignals()
        return row

    def store(self, list results):
        """Write what has been found so far."""
        cdef Cycle cycle = self.cycle
        cdef Py_ssize_t column
        cdef bint is_behind = False
        with nogil:
            for column in range(WIDTH):
                is_behind |= self.search.stride[column] != 0
            if is_behind:
                cycle.each_chunk(cycle.steps.take_step, False)
            for column in range(WIDTH):
                self.search.stride[column] = 0
            cycle.pivots.back_substitute(
                self.search.given, self.search.solution, cycle.width, False
            )
        cycle.store(self.search.solution, results)
