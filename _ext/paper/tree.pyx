"""Rooted spanning forests and their fundamental cuts."""

cimport cython

from ..core.types cimport offset_t, vertex_t

import numpy as np

from .adjacency import adjacency


@cython.final
cdef class Tree:
    """A forest numbered in preorder. A cut is named by the vertex below its edge.

    The cut C(v) is then the range v:end[v]. `link` is the weight of the edge from each
    vertex to its parent. Roots have parent -1.
    """

    def __init__(self, const vertex_t[::1] parent, const double[::1] link):
        cdef Py_ssize_t vertex
        cdef vertex_t[::1] end = np.arange(1, parent.shape[0] + 1, dtype=np.int32)
        self.size, self.parent, self.link = parent.shape[0], parent, link
        with nogil:
            for vertex in range(self.size - 1, -1, -1):
                if parent[vertex] >= 0:
                    end[parent[vertex]] = max(end[parent[vertex]], end[vertex])
        self.end = end

    def arrays(self):
        """(parent, end, link)."""
        return np.asarray(self.parent), np.asarray(self.end), np.asarray(self.link)

    cdef void sum_subtrees(self, double[::1] values) noexcept nogil:
        cdef Py_ssize_t vertex
        for vertex in range(self.size - 1, -1, -1):
            if self.parent[vertex] >= 0:
                values[self.parent[vertex]] += values[vertex]

    cdef void sum_paths(self, double[::1] values) noexcept nogil:
        cdef Py_ssize_t vertex
        for vertex in range(self.size):
            if self.parent[vertex] >= 0:
                values[vertex] += values[self.parent[vertex]]

    def cut_totals(self, values):
        """The sum over each cut: b(C) from b, or b(C) - f(C) from a residual."""
        result = np.array(values, np.float64)
        cdef double[::1] totals = result
        with nogil:
            self.sum_subtrees(totals)
        return result

    def medians(self):
        """For each tree, the vertex whose removal leaves no part above half of it."""
        parent, end, _ = self.arrays()
        roots = np.flatnonzero(parent < 0)
        vertices, sizes = np.arange(self.size), end[roots] - roots
        holds_most = 2 * (end - vertices) > sizes.repeat(sizes)
        return np.maximum.reduceat(vertices * holds_most, roots) if self.size else roots

    def gap(self, const double[::1] residual):
        """The duality gap of the tree-defined flow: half of Σ r(e) (b(C) - f(C))²."""
        return self.consume_gap(np.array(residual))

    cdef double consume_gap(self, double[::1] residual) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t vertex
        self.sum_subtrees(residual)
        for vertex in range(self.size):
            if self.parent[vertex] >= 0:
                total += residual[vertex] * (residual[vertex] / self.link[vertex])
        return total / 2

    def potentials(self, const double[::1] supply):
        """Those of the flow that meets the supplies on the tree alone; 0 at roots."""
        result = self.cut_totals(supply)
        cdef double[::1] drops = result
        cdef Py_ssize_t vertex
        with nogil:
            for vertex in range(self.size):
                if self.parent[vertex] >= 0:
                    drops[vertex] /= self.link[vertex]
                else:
                    drops[vertex] = 0
            self.sum_paths(drops)
        return result

    cdef Py_ssize_t label_pieces(
        self, const vertex_t[::1] cuts, vertex_t[::1] piece_of
    ) noexcept nogil:
        """Remove the cuts' edges, number the pieces in preorder, and count them.

        Piece 0 holds every root. No toggle moves those, so they may as well be one.
        """
        cdef Py_ssize_t index, vertex, count = 1
        for vertex in range(self.size):
            piece_of[vertex] = 0
        for index in range(cuts.shape[0]):
            piece_of[cuts[index]] = 1
        for vertex in range(self.size):
            if self.parent[vertex] < 0:
                piece_of[vertex] = 0
            elif piece_of[vertex]:
                piece_of[vertex] = count
                count += 1
            else:
                piece_of[vertex] = piece_of[self.parent[vertex]]
        return count

    def split(self, const vertex_t[::1] cuts):
        """(the piece of each vertex, the tree of the pieces). No cut is a root."""
        result = np.empty(self.size, np.int32)
        cdef vertex_t[::1] piece_of = result
        cdef Py_ssize_t count = self.label_pieces(cuts, piece_of), index, cut
        cdef vertex_t[::1] parent = np.empty(count, np.int32)
        cdef double[::1] link = np.empty(count)
        parent[0], link[0] = -1, 0
        for index in range(cuts.shape[0]):
            cut = cuts[index]
            parent[piece_of[cut]] = piece_of[self.parent[cut]]
            link[piece_of[cut]] = self.link[cut]
        return result, Tree(parent, link)


def root_forest(
    Py_ssize_t size,
    const vertex_t[::1] tails,
    const vertex_t[::1] heads,
    const double[::1] weights,
    const vertex_t[::1] roots,
):
    """(Tree, the old number of each of its vertices), from a forest's edges.

    Each tree hangs from the first of `roots` in it. Trees with none are left out.
    """
    cdef const offset_t[::1] starts, numbers
    cdef const vertex_t[::1] neighbours
    starts, neighbours, numbers = adjacency(size, tails, heads)
    old_numbers = np.empty(size, np.int32)
    cdef vertex_t[::1] order = old_numbers, parent = np.empty(size, np.int32)
    cdef double[::1] link = np.empty(size), stacked_link = np.empty(size)
    cdef vertex_t[:, ::1] stack = np.empty((size, 2), np.int32)  # vertex, new parent
    cdef unsigned char[::1] seen = np.zeros(size, np.uint8)
    cdef Py_ssize_t index, height, vertex, count = 0
    cdef offset_t edge
    with nogil:
        for index in range(roots.shape[0]):
            if seen[roots[index]]:
                continue
            stack[0, 0], stack[0, 1], stacked_link[0] = roots[index], -1, 0
            seen[roots[index]], height = True, 1
            while height:
                height -= 1
                vertex = order[count] = stack[height, 0]
                parent[count], link[count] = stack[height, 1], stacked_link[height]
                for edge in range(starts[vertex], starts[vertex + 1]):
                    if not seen[neighbours[edge]]:
                        seen[neighbours[edge]] = True
                        stack[height, 0], stack[height, 1] = neighbours[edge], count
                        stacked_link[height] = weights[numbers[edge]]
                        height += 1
                count += 1
    return Tree(parent[:count], link[:count]), old_numbers[:count]
