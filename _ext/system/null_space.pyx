"""Orthogonal null vectors, one for each singular block, and projection onto them."""

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport uint8_t

import numpy as np

from ..core import arena


cdef inline double sum_range(
    const double* vector, const double* values, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """Pairwise, so that a long one-signed stretch does not pile up rounding."""
    cdef Py_ssize_t middle = (first + last) // 2
    cdef double even = 0, odd = 0
    if last - first > 256:
        even = sum_range(vector, values, first, middle)
        return even + sum_range(vector, values, middle, last)
    while first + 1 < last and not values:
        even += vector[first]
        odd += vector[first + 1]
        first += 2
    even += odd
    for first in range(first, last):
        even += vector[first] * (values[first] if values else 1)
    return even


cdef const vertex_t[:, ::1] NO_RUNS = np.empty((0, 4), np.int32)


@cython.final
cdef class NullSpace:
    """The squares of a null vector add up to the size of its block. So a constant one
    is 1 there, and the *mean* of any vector along it is the usual mean."""

    def __init__(self, const vertex_t[::1] labels, is_singular):
        """The vectors that are constant on one singular component, and 0 elsewhere."""
        self.components = is_singular.nonzero()[0]
        self.dimension = len(self.components)
        self.counts = self.sizes = np.zeros(self.dimension)
        if not self.dimension:
            self.runs = NO_RUNS
            return
        cdef double[::1] counts = self.sizes
        cdef const uint8_t[::1] is_chosen = is_singular.view(np.uint8)
        cdef const vertex_t[::1] rank = is_singular.cumsum(dtype=np.int32)
        cdef Py_ssize_t size = labels.shape[0]
        cdef Py_ssize_t vertex, first = 0, run = 0
        cdef vertex_t[:, ::1] runs = arena.empty(4 * size, np.int32).reshape(-1, 4)
        with nogil:
            for vertex in range(1, size + 1):
                if vertex == size or labels[vertex] != labels[first]:
                    if is_chosen[labels[first]]:
                        runs[run, 0], runs[run, 1], runs[run, 3] = first, vertex, 0
                        runs[run, 2] = rank[labels[first]] - 1
                        counts[runs[run, 2]] += vertex - first
                        run += 1
                    first = vertex
        self.runs = np.asarray(runs)[:run].copy()

    def with_vectors(self, values, runs=None):
        """The same blocks with other vectors, which lie on any given `runs`."""
        cdef NullSpace other = NullSpace.__new__(NullSpace)
        other.dimension, other.components = self.dimension, self.components
        other.counts = other.sizes = self.sizes
        other.runs = self.runs if runs is None else runs
        other.kept_values = np.array(values, np.float64)
        cdef double[::1] own = other.kept_values, tops = np.zeros(self.dimension)
        cdef double[::1] squares = np.zeros(self.dimension)
        cdef Py_ssize_t step, run, k, place
        other.values = &own[0] if self.dimension else NULL
        for step in range(3):  # by way of the largest entries, lest a square overflow
            for run in range(other.runs.shape[0]):
                k, place = other.runs[run, 2], other.runs[run, 3]
                for place in range(
                    place + other.runs[run, 0], place + other.runs[run, 1]
                ):
                    if step == 0:
                        tops[k] = max(tops[k], fabs(own[place]))
                    elif step == 1:
                        own[place] /= tops[k]
                        squares[k] += own[place] * own[place]
                    else:
                        own[place] *= sqrt(self.counts[k] / squares[k])
        return other

    def means(self, const double[::1] vector):
        """Its coefficient along each null vector."""
        result = np.zeros(self.dimension)
        cdef double[::1] means = result
        cdef Py_ssize_t run, k
        with nogil:
            for run in range(self.runs.shape[0]):
                means[self.runs[run, 2]] += sum_range(
                    &vector[0],
                    self.values + self.runs[run, 3] if self.values else NULL,
                    self.runs[run, 0],
                    self.runs[run, 1],
                )
            for k in range(self.dimension):
                means[k] /= self.counts[k]
        return result

    def remove(self, double[::1] vector, new_means=None):
        """Make its means zero, or the new ones, in place. Returns the old means."""
        means = self.means(vector)
        cdef double[::1] shifts = means if new_means is None else means - new_means
        cdef Py_ssize_t run, vertex
        cdef double shift
        cdef const double* values
        with nogil:
            for run in range(self.runs.shape[0]):
                shift = shifts[self.runs[run, 2]]
                values = self.values + self.runs[run, 3] if self.values else NULL
                for vertex in range(self.runs[run, 0], self.runs[run, 1]):
                    vector[vertex] -= shift * values[vertex] if values else shift
        return means

    def combination(self, Py_ssize_t size, means):
        """The sum of the null vectors, each times one of `means`."""
        vector = np.zeros(size)
        self.remove(vector, means)
        return vector

    def maxima(self, const double[::1] vector):
        """Its largest magnitude on each singular block."""
        result = np.zeros(self.dimension)
        cdef double[::1] tops = result
        cdef Py_ssize_t run, vertex
        cdef double top
        with nogil:
            for run in range(self.runs.shape[0]):
                top = tops[self.runs[run, 2]]
                for vertex in range(self.runs[run, 0], self.runs[run, 1]):
                    top = max(top, fabs(vector[vertex]))
                tops[self.runs[run, 2]] = top
        return result
