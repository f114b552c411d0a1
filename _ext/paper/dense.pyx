"""The base case of Algorithm 4: Gaussian elimination of a small graph."""

cimport cython

from ..core.graph cimport Graph
from ..core.types cimport inverse_pivot, offset_t

import numpy as np

from ..core.graph import Indefinite


@cython.final
cdef class DenseFactor:
    """L D Lᵀ, with each pivot formed as a sum of weights and never by subtraction.

    So it is accurate over any range of weights, and the last pivot of a singular
    block is exactly zero. That vertex gets potential 0.
    """

    def __init__(self, Graph graph):
        cdef Py_ssize_t vertex
        cdef offset_t edge
        cdef bint definite
        cdef double[::1] ground = np.array(graph.ground)
        self.size = graph.size
        self.shares = np.zeros((graph.size, graph.size))
        self.inverse_pivots = np.zeros(graph.size)
        with nogil:
            for vertex in range(graph.size):
                for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                    self.shares[vertex, graph.neighbours[edge]] = graph.weights[edge]
            definite = self.factor(ground)
        if not definite:
            raise Indefinite("a pivot is not positive")

    @staticmethod
    cdef DenseFactor with_room(Py_ssize_t size):
        """For a caller that sets the weights itself, and may lower `size`."""
        cdef DenseFactor base = DenseFactor.__new__(DenseFactor)
        base.shares, base.inverse_pivots = np.zeros((size, size)), np.zeros(size)
        base.size = size
        return base

    cdef bint factor(self, double[::1] ground) noexcept nogil:
        """Turn weights into shares of the pivot, mirrored so both solves read rows."""
        cdef double[:, ::1] table = self.shares
        cdef Py_ssize_t size = self.size, vertex, other, far
        cdef double pivot, share
        cdef bint coupled
        for vertex in range(size):
            pivot, coupled = ground[vertex], False
            for other in range(vertex + 1, size):
                pivot += table[vertex, other]
                coupled |= table[vertex, other] != 0
            if pivot < 0 or (pivot == 0 and coupled):
                return False
            self.inverse_pivots[vertex] = inverse_pivot(pivot)
            for other in range(vertex + 1, size):
                share = table[vertex, other] / pivot if coupled else 0
                if share != 0:
                    ground[other] += share * ground[vertex]
                    for far in range(other + 1, size):
                        table[other, far] += share * table[vertex, far]
                table[vertex, other] = table[other, vertex] = share
        return True

    cdef void solve(
        self, const double[::1] supply, double[::1] potentials
    ) noexcept nogil:
        cdef Py_ssize_t vertex, other
        for vertex in range(self.size):
            potentials[vertex] = supply[vertex]
        for vertex in range(self.size):
            for other in range(vertex + 1, self.size):
                potentials[other] += self.shares[vertex, other] * potentials[vertex]
            potentials[vertex] *= self.inverse_pivots[vertex]
        for vertex in range(self.size - 1, 0, -1):
            for other in range(vertex):
                potentials[other] += self.shares[vertex, other] * potentials[vertex]

    def potentials(self, const double[::1] supply):
        result = np.empty(self.size)
        cdef double[::1] potentials = result
        with nogil:
            self.solve(supply, potentials)
        return result
