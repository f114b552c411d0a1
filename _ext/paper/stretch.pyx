"""The resistance of tree paths, in O(log n) each and with no subtraction.

The usual way, subtracting depths at the common ancestor, loses a short path that lies
below long ones.
"""

cimport cython

from .tree cimport Tree, in_subtree
from ..core.types cimport vertex_t

import numpy as np


@cython.final
cdef class Jumps:
    """One long jump up from each vertex, such that any climb takes O(log n) moves.

    A jump is either the edge to the parent, or that edge and two equal jumps after it.
    """

    cdef Tree tree
    cdef vertex_t[::1] target
    cdef double[::1] resistance

    def __init__(self, Tree tree):
        cdef vertex_t[::1] hops = np.zeros(tree.size, np.int32)
        cdef vertex_t vertex, parent, middle
        self.tree = tree
        self.target = np.empty(tree.size, np.int32)
        self.resistance = np.zeros(tree.size)
        with nogil:
            for vertex in range(tree.size):
                parent = tree.parent[vertex]
                if parent < 0:
                    self.target[vertex] = vertex
                    continue
                middle = self.target[parent]
                self.target[vertex], hops[vertex] = parent, 1
                self.resistance[vertex] = 1 / tree.link[vertex]
                if hops[parent] == hops[middle] > 0:
                    self.target[vertex] = self.target[middle]
                    hops[vertex] += 2 * hops[parent]
                    self.resistance[vertex] += self.resistance[parent]
                    self.resistance[vertex] += self.resistance[middle]

    cdef double climb(self, vertex_t vertex, vertex_t other) noexcept nogil:
        """The resistance from a vertex up to its common ancestor with another."""
        cdef double total = 0
        while not in_subtree(self.tree, vertex, other):
            if in_subtree(self.tree, self.target[vertex], other):
                total += 1 / self.tree.link[vertex]
                vertex = self.tree.parent[vertex]
            else:
                total += self.resistance[vertex]
                vertex = self.target[vertex]
        return total


def path_resistances(Tree tree, const vertex_t[::1] tails, const vertex_t[::1] heads):
    """Of the tree path between each pair, which must lie in one tree."""
    result = np.empty(tails.shape[0])
    cdef double[::1] resistances = result
    cdef Jumps jumps = Jumps(tree)
    cdef Py_ssize_t edge
    with nogil:
        for edge in range(tails.shape[0]):
            resistances[edge] = jumps.climb(tails[edge], heads[edge])
            resistances[edge] += jumps.climb(heads[edge], tails[edge])
    return result
