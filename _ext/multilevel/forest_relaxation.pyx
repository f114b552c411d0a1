"""Solve exactly with a matrix's diagonal and its maximum-weight spanning forest.

It is line relaxation for any graph: vertices that heavy edges tie move together.
"""

cimport cython

from ..core.forest cimport MaxSpanningForest
from ..core.types cimport inverse_pivot, real_t, vertex_t
from .level cimport LevelVectors
from .smoother cimport Jacobi

from ..core import arena

# A pivot below this fraction of its diagonal is rounding: its tree is singular.
cdef double LEAST_PIVOT = 1e-14


@cython.final
cdef class ForestRelaxation(Jacobi):
    """For positive weights."""

    # All in the forest's order, where parents come first. A root is its own parent.
    cdef vertex_t[::1] rows, parent
    cdef double[::1] multipliers, inverse_pivots

    def __init__(
        self,
        MaxSpanningForest forest,
        const double[::1] diagonal,
        const vertex_t[::1] row_of,
    ):
        cdef Py_ssize_t size = diagonal.shape[0], index, vertex
        cdef vertex_t[::1] rank = arena.empty(size, "i4")
        cdef double[::1] pivots = arena.empty(size)
        cdef double link
        self.rows, self.parent = arena.empty(size, "i4"), arena.empty(size, "i4")
        self.multipliers, self.inverse_pivots = arena.zeros(size), arena.zeros(size)
        with nogil:
            for index in range(size):
                vertex = forest.order[index]
                rank[vertex], pivots[index] = index, diagonal[vertex]
                self.rows[index], vertex = row_of[vertex], forest.parent[vertex]
                self.parent[index] = rank[vertex] if vertex >= 0 else index
            for index in range(size - 1, -1, -1):
                vertex = forest.order[index]
                if pivots[index] > LEAST_PIVOT * diagonal[vertex]:
                    self.inverse_pivots[index] = inverse_pivot(pivots[index])
                if self.parent[index] != index:
                    link = forest.link[vertex]
                    self.multipliers[index] = link * self.inverse_pivots[index]
                    pivots[self.parent[index]] -= link * self.multipliers[index]

    cdef Py_ssize_t room_for(self, Py_ssize_t width) noexcept nogil:
        return self.rows.shape[0]

    cdef void post_smooth(self, LevelVectors level) noexcept nogil:
        """For one right-hand side."""
        if level.is_float32:
            solve(self, <float*>level.supply, <float*>level.swept, level)
        else:
            solve(self, <double*>level.supply, <double*>level.swept, level)
        level.each_chunk(level.steps.find_energy, False)


cdef void solve(
    ForestRelaxation forest, real_t* supply, real_t* potentials, LevelVectors level
) noexcept nogil:
    cdef Py_ssize_t size = forest.rows.shape[0], index
    cdef const vertex_t* parent = &forest.parent[0]
    cdef const double* multipliers = &forest.multipliers[0]
    cdef real_t* values = <real_t*>&level.room[0]
    cdef real_t own
    for index in range(size):
        values[index] = supply[forest.rows[index]]
    for index in range(size - 1, -1, -1):
        values[parent[index]] += <real_t>multipliers[index] * values[index]
    for index in range(size):
        own = values[index] * <real_t>forest.inverse_pivots[index]
        values[index] = own + <real_t>multipliers[index] * values[parent[index]]
        potentials[forest.rows[index]] = values[index]
    for index in range(size, level.sliced.rows):
        potentials[index] = 0
