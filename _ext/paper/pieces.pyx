"""Choose the cuts that a level hands down, and contract the rest of its tree."""

from libc.stdint cimport uint8_t

from ..core.types cimport vertex_t

import numpy as np

from ..core import arena


def mark_tops(
    const vertex_t[::1] parent,
    const double[::1] stretches,
    double bar,
    uint8_t[::1] is_top,
):
    """Walk up the forest, and cut off a subtree once its stretch reaches the bar.

    Marks the top vertex of each piece, and returns their number. A tree that is not cut
    needs no piece, since the sweep toggles it whole, unless its root is given a
    stretch.
    """
    cdef Py_ssize_t size = parent.shape[0], vertex, count = 0
    cdef double[::1] uncut = arena.zeros(size)
    cdef double total
    cdef bint has_cut = False
    with nogil:
        for vertex in range(size - 1, -1, -1):
            total = uncut[vertex] + stretches[vertex]
            if parent[vertex] < 0:  # a root ends the run of its tree's vertices
                is_top[vertex], has_cut = has_cut or stretches[vertex] > 0, False
            else:
                is_top[vertex] = total >= bar
                has_cut |= total >= bar
                uncut[parent[vertex]] += 0 if total >= bar else total
            count += is_top[vertex]
    return count


def label_pieces(const vertex_t[::1] parent, const uint8_t[::1] is_top):
    """(the piece of each vertex or -1, the forest of the pieces), both in preorder."""
    cdef Py_ssize_t size = parent.shape[0], vertex, count = 0
    arrays = arena.empty(size, np.int32), np.empty(size, np.int32)
    cdef vertex_t[::1] piece_of = arrays[0], parent_piece = arrays[1]
    cdef vertex_t above
    with nogil:
        for vertex in range(size):
            above = piece_of[parent[vertex]] if parent[vertex] >= 0 else -1
            piece_of[vertex] = count if is_top[vertex] else above
            parent_piece[count] = above
            count += is_top[vertex]
    return arrays[0], arrays[1][:count].copy()
