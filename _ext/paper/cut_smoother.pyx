"""The smoother that toggles all single vertices, and then all fundamental cuts."""

from ..core.types cimport vertex_t
from ..multilevel.level cimport LevelVectors
from ..multilevel.smoother cimport GaussSeidel, Smoother, copy_swept
from .cut_sweep cimport CutSweep

import numpy as np

from .cut_sweep import record_sweep

# New weights may stretch the old tree this much more than the first did.
MOST_STRETCH_GROWTH = 1.5


cdef class CutToggling(GaussSeidel):
    """`parent` is the level's tree in preorder, and `row_at` has its vertices' rows."""

    cdef readonly CutSweep sweep
    cdef readonly object parent
    cdef readonly double stretch
    cdef const vertex_t[::1] row_at

    def __init__(self, CutSweep sweep, parent, row_at, double stretch):
        self.sweep, self.parent, self.row_at = sweep, parent, row_at
        self.stretch = stretch

    def reweighed(self, graph, row_of):
        vertex_in = np.empty_like(row_of)
        vertex_in[row_of] = np.arange(len(row_of), dtype=np.int32)
        sweep, _, stretches = record_sweep(graph, self.parent, vertex_in[self.row_at])
        if not stretches.sum() <= MOST_STRETCH_GROWTH * self.stretch:
            return None
        return CutToggling(sweep, self.parent, self.row_at, stretches.sum())

    cpdef bint stores_residual(self) noexcept:
        return True

    cdef Py_ssize_t room_for(self, Py_ssize_t width) noexcept nogil:
        return (self.sweep.size + 1) * width

    cdef void relax(self, LevelVectors level, bint is_transposed) noexcept nogil:
        level.each_chunk(level.steps.find_residual, False)
        self.sweep.apply(
            &level.residual[0], <double*>level.swept, &self.row_at[0], &level.room[0],
            level.width, is_transposed,
        )

    cdef void pre_smooth(self, LevelVectors level) noexcept nogil:
        GaussSeidel.pre_smooth(self, level)
        self.relax(level, False)

    cdef void blend_and_pre_smooth(self, LevelVectors level) noexcept nogil:
        GaussSeidel.blend_and_pre_smooth(self, level)
        self.relax(level, False)

    cdef void move_and_pre_smooth(self, LevelVectors level) noexcept nogil:
        GaussSeidel.move_and_pre_smooth(self, level)
        self.relax(level, False)

    cdef void restrict_residual(self, LevelVectors level) noexcept nogil:
        Smoother.restrict_residual(self, level)

    cdef void prolong(self, LevelVectors level) noexcept nogil:
        Smoother.prolong(self, level)

    cdef void post_smooth(self, LevelVectors level) noexcept nogil:
        self.relax(level, True)
        level.each_chunk(copy_swept, False)
        level.each_chunk(level.steps.sweep_backward, False)
