"""Quick looks at a compressed matrix, for one that is on its way to SuperLU."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs

from ..core.graph cimport find_root
from ..core.types cimport offset_t, vertex_t

import numpy as np

# No rounding leaves a sum of this fraction of its terms.
cdef double CLEAR_SUM = 1e-4


def may_have_zero_sums(
    const offset_t[::1] starts, const vertex_t[::1] others, const double[:] data
):
    """Whether all rows of some component, or all its columns, sum to nearly zero."""
    cdef Py_ssize_t size = starts.shape[0] - 1, line, way
    cdef vertex_t[::1] parents = np.arange(size, dtype=np.int32)
    # By line and by way: the sum, and that of the magnitudes.
    cdef double[:, :, ::1] sums = np.zeros((size, 2, 2))
    cdef unsigned char[::1] clear_ways = np.zeros(size, np.uint8)
    cdef vertex_t root, other
    cdef offset_t entry
    cdef double value
    for line in range(size):
        root = find_root(parents, line)
        for entry in range(starts[line], starts[line + 1]):
            value, other = data[entry], others[entry]
            sums[line, 0, 0] += value
            sums[line, 0, 1] += fabs(value)
            sums[other, 1, 0] += value
            sums[other, 1, 1] += fabs(value)
            if value != 0:
                other = find_root(parents, other)
                parents[max(root, other)] = min(root, other)
                root = min(root, other)
    for line in range(size):
        for way in range(2):
            if fabs(sums[line, way, 0]) > CLEAR_SUM * sums[line, way, 1]:
                clear_ways[find_root(parents, line)] |= 1 << way
    for line in range(size):
        if parents[line] == line and clear_ways[line] != 3:
            return True
    return False


def has_full_rank(const offset_t[::1] starts, const vertex_t[::1] rows):
    """Whether each column can have a row of its own, by Pothen and Fan's matching.

    SciPy's `structural_rank` can take hours on a mesh whose rows are shuffled.
    """
    cdef Py_ssize_t size = starts.shape[0] - 1, left = size, phase = 0, depth, before
    cdef vertex_t[::1] owner = np.full(size, -1, np.int32)  # of each row
    cdef vertex_t[::1] seen = np.zeros(size, np.int32)  # its latest phase
    cdef vertex_t[::1] waiting = np.arange(size, dtype=np.int32)
    cdef vertex_t[:, ::1] path = np.empty((size + 1, 3), np.int32)  # column, tried, row
    cdef offset_t[::1] unseen = np.array(starts)  # each column's first unowned row
    cdef Py_ssize_t k, column, row, tried
    while left:
        PyErr_CheckSignals()
        phase, before, left = phase + 1, left, 0
        for k in range(before):
            depth, path[0, 0], path[0, 1] = 0, waiting[k], 0
            while depth >= 0:
                column, tried = path[depth, 0], path[depth, 1]
                while unseen[column] < starts[column + 1] and (
                    owner[rows[unseen[column]]] >= 0
                ):
                    unseen[column] += 1
                if unseen[column] < starts[column + 1]:
                    path[depth, 2] = rows[unseen[column]]
                    break
                if tried == starts[column + 1] - starts[column]:
                    depth -= 1
                    continue
                path[depth, 1] += 1
                # Phases search from opposite ends, so that no row is always last.
                row = rows[
                    starts[column] + tried if phase % 2
                    else starts[column + 1] - 1 - tried
                ]
                if seen[row] != phase:
                    seen[row], path[depth, 2] = phase, row
                    depth += 1
                    path[depth, 0], path[depth, 1] = owner[row], 0
            if depth < 0:
                waiting[left], left = waiting[k], left + 1
            for depth in range(depth + 1):
                owner[path[depth, 2]] = path[depth, 0]
        if left == before:
            return False
    return True
