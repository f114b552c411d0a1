"""BiCGStab, preconditioned from the right, for matrices that are not symmetric.

Each *iteration* here is one cycle and one product, and so half of van der Vorst's.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t

from ..core.types cimport WIDTH
from .cycle cimport Cycle
from .krylov cimport Krylov
from .level cimport INNER, LARGEST, PERIOD, SECOND, SQUARES, Steps

import numpy as np

cdef enum:
    # It has stalled after this many iterations in which its best residual has not
    # halved.
    PATIENCE = 40

# Past this fall, the recurred residual is mostly rounding, and the caller must restart
# from the true one. So it must after a rise by the same factor.
cdef double DEEPEST_FALL = 1e-12
# The second half step keeps at least this cosine, as Sleijpen and van der Vorst advise.
cdef double LEAST_COSINE = 0.7
# A smaller cosine with the shadow vector is a breakdown, after which it starts afresh.
cdef double BREAKDOWN = 1e-12
# In float32, the true residual replaces one that has fallen by the first, unless the
# goal is within the second of its highest. It has slipped if they differ by the third.
cdef double REPLACED_FALL = 1e-2, TRUSTED_FALL = 1e-4, MOST_DRIFT = 2


cdef inline double shadow_at(uint32_t row, uint32_t seed) noexcept nogil:
    """Entries from -1 to 1 in no pattern. The usual choice, the first residual, breaks
    down on a point source in a flow."""
    cdef uint32_t bits = (row + seed) * 0x9E3779B1U
    bits = (bits ^ bits >> 15) * 0x85EBCA77U
    return <int32_t>(bits ^ bits >> 13) * 2.0**-31


@cython.final
cdef class BiCGStab(Krylov):
    """Finds a correction for one residual.

    The cycle's supply is the direction and then the residual, in turn. Its top level
    has no eliminated vertices.
    """

    cdef void* products[2]  # of each half step
    cdef object units
    cdef double rho, alpha, omega, scaled_squares, highest_squares
    cdef double norm, first_norm, halved_norm, last_move, norm_goal, move_goal
    cdef int64_t iterations, most_iterations, halved_at
    cdef uint32_t seed
    cdef bint is_second_half, is_fresh
    cdef readonly bint has_stalled

    def __init__(self, Cycle cycle, Steps wide, scaling=None):
        """The graph's rows are the caller's times `scaling`, which is positive."""
        cdef Py_ssize_t rows = cycle.sliced.rows
        cdef unsigned char[::1] units
        Krylov.__init__(self, cycle, wide)
        self.search.shadow = cycle.new_vector(PERIOD, PERIOD)
        # The copies in `spare` are of no use once a visit has ended.
        self.products = [cycle.new_vector(rows, rows), cycle.spare]
        if scaling is not None:
            self.units = np.zeros(rows, f"f{cycle.steps.itemsize}")
            self.units[cycle.position] = 1 / scaling
            units = self.units.view(np.uint8)
            self.search.units = &units[0]

    def start(self, residual, goal, double first_norm, guess=None):
        """The residual is in the graph's rows, and its norm and the `Goal` in the
        caller's."""
        cdef double norms[WIDTH]
        self.norm_goal, self.move_goal, self.most_iterations = goal[:3]
        self.norm_goal = max(self.norm_goal, DEEPEST_FALL * first_norm)
        self.norm = self.halved_norm = self.first_norm = first_norm
        self.iterations = self.halved_at = self.seed = 0
        self.has_stalled, self.last_move = False, INFINITY
        self.load([residual], None if guess is None else [guess], norms)
        self.highest_squares = (norms[0] * self.search.scale[0]) ** 2
        with nogil:
            self.restart()

    cdef void restart(self) noexcept nogil:
        cdef int row
        self.seed += 0x3C6EF372U
        for row in range(min(<Py_ssize_t>PERIOD, self.cycle.sliced.rows)):
            if self.cycle.is_float32:
                (<float*>self.search.shadow)[row] = shadow_at(row, self.seed)
            else:
                (<double*>self.search.shadow)[row] = shadow_at(row, self.seed)
        self.turn(0)
        self.is_second_half, self.is_fresh = False, True

    cdef void turn(self, double kept) noexcept nogil:
        self.search.kept[0], self.search.step[0] = kept, self.omega
        self.search.product = self.products[0]
        self.cycle.each_chunk(self.cycle.steps.turn_stabilised, False)
        self.rho = self.cycle.total(INNER, 0)

    cdef bint iterate(self, double* norms) noexcept nogil:
        cdef double mixed, squares, cosine, step
        if not self.is_second_half:
            self.cycle.supply = self.search.direction
        self.search.product = NULL
        self.cycle.solve()
        self.search.product = self.products[self.is_second_half]
        self.cycle.each_chunk(self.cycle.steps.multiply_estimate, False)
        self.cycle.supply = self.search.residual
        mixed, squares = self.cycle.total(INNER, 0), self.cycle.total(SECOND, 0)
        cosine = mixed / sqrt(squares)
        if self.is_second_half:
            cosine /= sqrt(self.scaled_squares)
            self.omega = step = copysign(
                max(fabs(cosine), LEAST_COSINE), cosine
            ) * sqrt(self.scaled_squares / squares)
        else:
            self.alpha = step = self.rho / mixed
        self.iterations += 1
        if isfinite(step) and (self.is_second_half or fabs(cosine) > BREAKDOWN):
            self.take_step(step)
        elif self.is_fresh:
            self.finished = self.has_stalled = True
        else:
            self.restart()
        if self.iterations - self.halved_at >= PATIENCE:
            self.finished = self.has_stalled = True
        self.finished |= self.iterations >= self.most_iterations
        norms[0] = self.norm
        return True

    cdef void take_step(self, double step) noexcept nogil:
        cdef double scale = self.search.scale[0], move, mixed
        self.search.step[0], self.search.stride[0] = step, step / scale
        self.cycle.each_chunk(self.cycle.steps.move_stabilised, False)
        self.search.stride[0] = 0
        move = fabs(step) / scale * self.cycle.total(LARGEST, 0)
        mixed = self.cycle.total(INNER, 0)
        self.scaled_squares = self.cycle.total(SECOND, 0)
        self.highest_squares = max(self.highest_squares, self.scaled_squares)
        self.norm = sqrt(self.cycle.total(SQUARES, 0)) / scale
        if 2 * self.norm <= self.halved_norm:
            self.halved_norm, self.halved_at = self.norm, self.iterations
        self.has_stalled = not DEEPEST_FALL * self.norm < self.first_norm
        self.finished = self.has_stalled or not (
            self.norm > self.norm_goal and max(move, self.last_move) > self.move_goal
        )
        self.last_move, self.is_fresh = move, False
        self.is_second_half = not self.is_second_half
        if self.finished or self.is_second_half:
            return
        if self.cycle.is_float32 and self.has_drifted():
            self.finished = self.has_stalled = True
        elif fabs(mixed) <= BREAKDOWN * sqrt(self.scaled_squares):
            self.restart()
        else:
            self.turn(mixed / self.rho * self.alpha / self.omega)

    cdef bint has_drifted(self) noexcept nogil:
        """Replaces the residual, if that is due."""
        cdef double fall = sqrt(self.scaled_squares / self.highest_squares)
        if fall > REPLACED_FALL or self.norm_goal * fall > TRUSTED_FALL * self.norm:
            return False
        self.replace_residual()
        self.highest_squares = self.cycle.total(SQUARES, 0) * self.search.scale[0] ** 2
        return not self.highest_squares < MOST_DRIFT**2 * self.scaled_squares
