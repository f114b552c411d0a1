"""Solve exactly with a matrix's diagonal and its maximum-weight spanning forest.

It is line relaxation for any graph: vertices that heavy edges tie move together.
"""

cimport cython

from ..core.forest cimport MaxSpanningForest
from ..core.types cimport inverse_pivot

from ..core import arena

# A pivot below this fraction of its diagonal is rounding: its tree is singular.
cdef double LEAST_PIVOT = 1e-14


@cython.final
cdef class ForestRelaxation:
    """For positive weights. It serves one caller at a time."""

    def __init__(self, MaxSpanningForest forest, const double[::1] diagonal):
        cdef Py_ssize_t size = diagonal.shape[0], index, vertex
        cdef vertex_t[::1] rank = arena.empty(size, "i4")
        cdef double[::1] pivots = arena.empty(size)
        cdef double link
        self.order, self.parent = forest.order, arena.empty(size, "i4")
        self.multipliers, self.inverse_pivots = arena.zeros(size), arena.zeros(size)
        self.room = pivots
        with nogil:
            for index in range(size):
                vertex = self.order[index]
                rank[vertex], pivots[index] = index, diagonal[vertex]
                vertex = forest.parent[vertex]
                self.parent[index] = rank[vertex] if vertex >= 0 else index
            for index in range(size - 1, -1, -1):
                vertex = self.order[index]
                if pivots[index] > LEAST_PIVOT * diagonal[vertex]:
                    self.inverse_pivots[index] = inverse_pivot(pivots[index])
                if self.parent[index] != index:
                    link = forest.link[vertex]
                    self.multipliers[index] = link * self.inverse_pivots[index]
                    pivots[self.parent[index]] -= link * self.multipliers[index]

    cdef double solve(self, const double* residual, double* potentials) noexcept nogil:
        """Returns residual . potentials."""
        cdef Py_ssize_t size = self.order.shape[0], index
        cdef const vertex_t* parent = &self.parent[0]
        cdef const double* multipliers = &self.multipliers[0]
        cdef double* values = &self.room[0]
        cdef double own, energy = 0
        for index in range(size):
            values[index] = residual[self.order[index]]
        for index in range(size - 1, -1, -1):
            values[parent[index]] += multipliers[index] * values[index]
        for index in range(size):
            own = values[index] * self.inverse_pivots[index]
            energy += own * values[index]
            values[index] = own + multipliers[index] * values[parent[index]]
            potentials[self.order[index]] = values[index]
        return energy
