"""Cycle toggling (KOSZ) at O(log n) a step, on a separator decomposition."""

cimport cython

from .tree cimport Tree
from ..core.types cimport vertex_t

import numpy as np


cdef struct Part:  # one of the O(log n) nested parts of the tree that hold a vertex
    double shared  # resistance that the vertex's way up shares with the spine
    vertex_t separator  # names the part, or is -1 after the last
    bint below  # whether the vertex lies in the separator's subtree


cdef struct Spine:  # the path from a part's separator up to its top
    double flow  # sent along all of it, from below the separator
    double drop  # in potential along it, from all flow within the part


@cython.final
cdef class Decomposition:
    """Splits each part of the tree at a separator, into parts at most half as large."""

    cdef readonly Py_ssize_t levels
    cdef Part[:, ::1] parts

    def __init__(self, Tree tree):
        self.levels = int(tree.size).bit_length() + 1
        layout = [("shared", np.float64), ("separator", np.int32), ("below", np.intc)]
        table = np.zeros((tree.size, self.levels), layout)
        table["separator"] = -1
        self.parts = table
        cdef unsigned char[::1] alive = (np.asarray(tree.parent) >= 0).view(np.uint8)
        cdef vertex_t[:, ::1] scratch = np.empty((3, tree.size), np.int32)
        cdef Py_ssize_t level
        for level in range(self.levels - 1):
            self.split_parts(tree, level, alive, scratch[0], scratch[1], scratch[2])

    cdef void split_parts(
        self,
        Tree tree,
        Py_ssize_t level,
        unsigned char[::1] alive,
        vertex_t[::1] size,
        vertex_t[::1] top,
        vertex_t[::1] separator,
    ) noexcept nogil:
        """The parts are the trees that the vertices still alive form."""
        cdef vertex_t vertex, parent, middle
        cdef Part* part
        for vertex in range(tree.size):
            size[vertex] = alive[vertex]
        for vertex in range(tree.size - 1, -1, -1):
            if alive[vertex] and alive[tree.parent[vertex]]:
                size[tree.parent[vertex]] += size[vertex]
        for vertex in range(tree.size):
            if not alive[vertex]:
                continue
            parent, part = tree.parent[vertex], &self.parts[vertex, level]
            top[vertex] = top[parent] if alive[parent] else vertex
            part.shared = self.parts[parent, level].shared if alive[parent] else 0
            if size[vertex] > size[top[vertex]] // 2:  # on the spine
                part.shared += 1 / tree.link[vertex]
                separator[top[vertex]] = vertex
        for vertex in range(tree.size):
            if alive[vertex]:
                middle, part = separator[top[vertex]], &self.parts[vertex, level]
                part.separator, part.below = middle, middle <= vertex < tree.end[middle]
                alive[vertex] = vertex != middle

    def toggle(
        self,
        const Py_ssize_t[::1] edges,
        const vertex_t[::1] tails,
        const vertex_t[::1] heads,
        const double[::1] resistances,
        const double[::1] cycle_resistances,
        const double[::1] potentials,
        double[::1] flows,
    ):
        """For each off-tree edge in turn, send flow round its cycle to meet Ohm's law.

        `potentials` are the tree-defined ones at the start. `flows` is updated.
        """
        layout = [("flow", np.float64), ("drop", np.float64)]
        cdef Spine[::1] spines = np.zeros(self.parts.shape[0], layout)
        cdef Py_ssize_t step, edge
        cdef const Part* tail
        cdef const Part* head
        cdef double excess, amount
        with nogil:
            for step in range(edges.shape[0]):
                edge = edges[step]
                tail, head = &self.parts[tails[edge], 0], &self.parts[heads[edge], 0]
                # What the two ways up have in common cancels, so it is left out.
                while tail.separator >= 0 and same_way(tail, head):
                    tail += 1
                    head += 1
                excess = potentials[tails[edge]] - potentials[heads[edge]]
                excess += drop_from(tail, spines) - drop_from(head, spines)
                excess -= resistances[edge] * flows[edge]
                amount = excess / cycle_resistances[edge]
                flows[edge] += amount
                send_up(tail, -amount, spines)
                send_up(head, amount, spines)


cdef inline bint same_way(const Part* one, const Part* other) noexcept nogil:
    return (
        one.separator == other.separator
        and one.below == other.below
        and one.shared == other.shared
    )


cdef inline double drop_from(const Part* part, Spine[::1] spines) noexcept nogil:
    cdef double total = 0
    while part.separator >= 0:
        if part.below:
            total += spines[part.separator].drop
        else:
            total += spines[part.separator].flow * part.shared
        part += 1
    return total


cdef inline void send_up(
    const Part* part, double amount, Spine[::1] spines
) noexcept nogil:
    while part.separator >= 0:
        spines[part.separator].drop += amount * part.shared
        spines[part.separator].flow += amount * part.below
        part += 1
