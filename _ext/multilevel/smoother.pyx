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

    cpdef bint stores_residual(self) noexcept:
        """Whether it needs `level.residual`, which limits the cycle to float64."""
        return True

    cdef Py_ssize_t room_for(self, Py_ssize_t width) noexcept nogil:
        """The size of `level.room`."""
        return 0

    cdef void relax(self, LevelVectors level, bint is_transposed) noexcept nogil:
        """Add S, or Sᵀ, times `level.residual` to `level.swept`."""
        cdef Py_ssize_t count = level.sliced.rows * level.width
        cdef double* swept = <double*>level.swept
        with gil:
            self.correct(
                np.reshape(level.residual[:count], (-1, level.width)),
                np.asarray(<double[:count]>swept).reshape(-1, level.width),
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

    cdef void move_and_pre_smooth(self, LevelVectors level) noexcept nogil:
        """Update a Krylov method's residual, and begin the next visit.

        The level's reports then have that residual's squares.
        """
        level.each_chunk(level.steps.move, False)
        self.pre_smooth(level)

    cdef void restrict_residual(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.restrict_residual, False)

    cdef void prolong(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.prolong, False)

    cdef void post_smooth(self, LevelVectors level) noexcept nogil:
        """The level's reports then have supply . potentials."""
        level.each_chunk(level.steps.find_residual, False)
        self.relax(level, True)
        level.each_chunk(level.steps.find_energy, False)


cdef class GaussSeidel(Smoother):
    """A forward sweep before the coarse correction, and a backward one after it.

    Each step is fused with the pass before it, and no residual is ever stored.
    """

    def reweighed(self, graph, row_of):
        return self

    cpdef bint stores_residual(self) noexcept:
        return False

    cdef void pre_smooth(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.sweep_forward, True)

    cdef void blend_and_pre_smooth(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.blend_and_sweep, True)

    cdef void move_and_pre_smooth(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.move_and_sweep, True)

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


cdef class Jacobi(Smoother):
    """Division by the diagonal, for a level with none below it."""

    cpdef bint stores_residual(self) noexcept:
        return False

    cdef void pre_smooth(self, LevelVectors level) noexcept nogil:
        pass

    cdef void post_smooth(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.relax_all, False)


cdef class FoldedJacobi(Jacobi):
    """Two steps, which halve the iterations and so the passes over vectors."""

    cdef void pre_smooth(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.relax_first, False)

    cdef void move_and_pre_smooth(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.move_and_relax, False)

    cdef void post_smooth(self, LevelVectors level) noexcept nogil:
        level.each_chunk(level.steps.relax_again, False)


cdef void start_from_zero(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    cdef Py_ssize_t first = level.row_bytes * level.sliced.bounds[chunk]
    cdef Py_ssize_t count = level.row_bytes * level.sliced.bounds[chunk + 1] - first
    memset(<char*>level.swept + first, 0, count)
    memcpy(<char*>&level.residual[0] + first, <char*>level.supply + first, count)


cdef void copy_swept(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    """A backward sweep reads the other chunks' potentials from this copy."""
    cdef Py_ssize_t first = level.row_bytes * level.sliced.bounds[chunk]
    cdef Py_ssize_t count = level.row_bytes * level.sliced.bounds[chunk + 1] - first
    memcpy(<char*>level.spare + first, <char*>level.swept + first, count)
