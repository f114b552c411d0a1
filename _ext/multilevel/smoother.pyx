"""What a visit to a level does before and after its coarse correction."""

from libc.string cimport memcpy, memset

import numpy as np


cdef class Smoother:
    """Adds S r to x before the coarse correction, and Sᵀ r after it, for the residual
    r.

    A new smoother overrides `relax`, or in Python `correct`. The other methods are then
    right as they stand, and the cycle is symmetric. A smoother belongs to one level. It
    is shared by all callers, and never written to.
    """

    def correct(self, residual, x, bint is_transposed):
        """Both arrays have the level's rows in sweep order, and a column for each b."""
        raise NotImplementedError

    def reweighed(self, graph, row_of):
        """This smoother for new weights, or None if the level should be made anew."""
        return type(self)(graph, row_of)

    cdef Py_ssize_t room_for(self, Py_ssize_t width) noexcept nogil:
        """The size of `level.room`. With -1, there is no `level.residual` either."""
        return 0

    cdef void relax(self, LevelVectors level, bint is_transposed) noexcept nogil:
        """Add S, or Sᵀ, times `level.residual` to `level.swept`."""
        cdef Py_ssize_t count = level.sliced.rows * level.width
        with gil:
            self.correct(
                np.reshape(level.residual[:count], (-1, level.width)),
                np.asarray(<double[:count]>level.swept).reshape(-1, level.width),
                is_transposed,
            )

    cdef void pre_smooth(self, LevelVectors level) noexcept nogil:
        """From zero."""
        level.each_chunk(start_from_zero, True)
        self.relax(level, False)

    cdef void blend_and_pre_smooth(self, LevelVectors level) noexcept nogil:
        """Begin the second visit of a W-cycle."""
        level.each_chunk(level.steps.blend, False)
        self.pre_smooth(level)

    cdef void move_and_pre_smooth(
        self, LevelVectors level, const Search* search
    ) noexcept nogil:
        """Update a Krylov method's residual, and begin the next visit.

        The level's sums then hold that residual's squares.
        """
        level.search_each_chunk(level.steps.move, search, False)
        self.pre_smooth(level)

    cdef void restrict_residual(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.restrict_residual, False)

    cdef void prolong(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.prolong, False)

    cdef void post_smooth(self, LevelVectors level) noexcept nogil:
        """The level's sums then hold supply . potentials."""
        level.each_chunk(level.steps.find_residual, False)
        self.relax(level, True)
        level.each_chunk(level.steps.find_energy, False)


cdef class GaussSeidel(Smoother):
    """A forward sweep before the coarse correction, and a backward one after it.

    Each step is fused with the pass before it, and no residual is ever stored.
    """

    def reweighed(self, graph, row_of):
        return self

    cdef Py_ssize_t room_for(self, Py_ssize_t width) noexcept nogil:
        return -1

    cdef void pre_smooth(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.sweep_forward, True)

    cdef void blend_and_pre_smooth(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.blend_and_sweep, True)

    cdef void move_and_pre_smooth(
        self, LevelVectors level, const Search* search
    ) noexcept nogil:
        level.search_each_chunk(level.steps.move_and_sweep, search, True)

    cdef void restrict_residual(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.restrict_after_sweep, False)

    cdef void prolong(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.prolong_for_sweep, False)

    cdef void post_smooth(self, LevelVectors level) noexcept nogil:
        if level.slots is None:  # no prolongation has made the copies
            level.each_chunk(copy_swept, False)
        level.each_chunk(level.steps.sweep_backward, False)


cdef class DirectedGaussSeidel(GaussSeidel):
    """A row's own edges do not show which rows read it, so none is left out."""

    cdef void prolong(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.prolong, False)

    cdef void post_smooth(self, LevelVectors level) noexcept nogil:
        level.each_chunk(copy_swept, False)
        level.each_chunk(level.steps.sweep_backward, False)


cdef void start_from_zero(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    cdef Py_ssize_t first = level.width * level.sliced.bounds[chunk]
    cdef Py_ssize_t count = level.width * level.sliced.bounds[chunk + 1] - first
    memset(&level.swept[first], 0, count * sizeof(double))
    memcpy(&level.residual[first], &level.supply[first], count * sizeof(double))


cdef void copy_swept(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """A backward sweep reads the other chunks' potentials from this copy."""
    cdef Py_ssize_t first = level.width * level.sliced.bounds[chunk]
    cdef Py_ssize_t count = level.width * level.sliced.bounds[chunk + 1] - first
    memcpy(&level.spare[first], &level.swept[first], count * sizeof(double))
