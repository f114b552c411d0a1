"""Connected components, and the null space that the floating ones span."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport uint8_t

from ..core.graph cimport Graph, find_root
from ..core.thread_pool cimport Work, share
from ..core.types cimport offset_t, vertex_t

import numpy as np

from ..core import arena
from ..core.relabel import search_breadth_first


cdef inline bint join_row(
    Graph graph,
    double least_weight,
    vertex_t[::1] parent,
    vertex_t vertex,
    vertex_t first,
    vertex_t last,
) noexcept nogil:
    """Join the neighbours in [first, last), and say whether any come before those."""
    cdef vertex_t root = find_root(parent, vertex), neighbour, other
    cdef bint reaches_back = False
    cdef offset_t edge
    for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
        neighbour = graph.neighbours[edge]
        reaches_back |= neighbour < first
        if first <= neighbour < last and parent[neighbour] != root:
            if least_weight and graph.weights[edge] < least_weight:
                continue
            other = find_root(parent, neighbour)
            parent[max(root, other)] = min(root, other)
            root = min(root, other)
    return reaches_back


@cython.final
cdef class Joining:
    cdef Graph graph
    cdef double least_weight
    cdef vertex_t[::1] parent
    cdef uint8_t[::1] reaches_back

    cdef void run(self, Py_ssize_t chunk, int _member) noexcept nogil:
        cdef vertex_t[::1] parent = self.parent
        cdef uint8_t[::1] reaches_back = self.reaches_back
        cdef vertex_t first = self.graph.bounds[chunk], vertex
        for vertex in range(first, self.graph.bounds[chunk + 1]):
            parent[vertex] = vertex
            reaches_back[vertex] = join_row(
                self.graph, self.least_weight, parent, vertex, first, vertex
            )


cdef Py_ssize_t label_by_search(Graph graph, vertex_t[::1] labels) except -1:
    search = search_breadth_first(graph)
    with cython.critical_section(graph):
        graph.search = search
    cdef const vertex_t[::1] order = search[0], firsts = search[1]
    cdef Py_ssize_t place, label = firsts.shape[0] - 1
    if label == 0:
        labels[:] = 0
    for place in range(graph.size - 1 if label else -1, -1, -1):
        labels[order[place]] = label
        label -= place == firsts[label]
    return firsts.shape[0]


def label_components(Graph graph, int workers, double least_weight=0):
    """(count, labels), with components numbered in order of their first vertex.

    With a positive `least_weight`, lighter edges and negative ones join nothing.
    """
    result = arena.empty(graph.size, np.int32)
    cdef vertex_t[::1] labels = result
    # In a scattered graph, most joins would wait for the serial pass.
    if graph.is_scattered() and not least_weight:
        return label_by_search(graph, labels), result
    cdef uint8_t[::1] reaches_back = arena.empty(graph.size, np.uint8)
    cdef Py_ssize_t chunk
    cdef vertex_t vertex, count = 0
    cdef Joining job = Joining()
    job.graph, job.parent, job.reaches_back = graph, labels, reaches_back
    job.least_weight = least_weight
    with nogil:
        share(<Work>Joining.run, <void*>job, graph.chunks, workers)
        for chunk in range(1, graph.chunks):
            for vertex in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
                if reaches_back[vertex]:
                    join_row(
                        graph, least_weight, labels, vertex, 0, graph.bounds[chunk]
                    )
        # A parent comes before its child, so it already holds its label.
        for vertex in range(graph.size):
            if labels[vertex] == vertex:
                labels[vertex] = count
                count += 1
            else:
                labels[vertex] = labels[labels[vertex]]
    return count, result


cdef inline double sum_range(
    const double[::1] vector, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """Pairwise, so that a long one-signed stretch does not pile up rounding."""
    cdef Py_ssize_t middle = (first + last) // 2
    cdef double even = 0, odd = 0
    if last - first > 256:
        return sum_range(vector, first, middle) + sum_range(vector, middle, last)
    while first + 1 < last:
        even += vector[first]
        odd += vector[first + 1]
        first += 2
    return even + odd + (vector[first] if first < last else 0)


cdef const vertex_t[:, ::1] NO_RUNS = np.empty((0, 3), np.int32)


@cython.final
cdef class NullSpace:
    """The vectors that are constant on each singular block and zero elsewhere.

    Vertices are kept as runs of consecutive numbers within one component, so that a
    connected graph needs no look-up for each vertex.
    """

    cdef readonly Py_ssize_t dimension
    cdef readonly object components  # the label of each singular block
    cdef readonly object sizes
    cdef const double[::1] counts
    cdef const vertex_t[:, ::1] runs  # first, last, singular block

    def __init__(self, const vertex_t[::1] labels, floats):
        self.components = floats.nonzero()[0]
        self.dimension = len(self.components)
        self.sizes = np.zeros(self.dimension)
        self.counts = self.sizes
        if not self.dimension:
            self.runs = NO_RUNS
            return
        cdef double[::1] counts = self.sizes
        cdef const uint8_t[::1] is_floating = floats.view(np.uint8)
        cdef const vertex_t[::1] rank = floats.cumsum(dtype=np.int32)
        cdef Py_ssize_t size = labels.shape[0]
        cdef Py_ssize_t vertex, first = 0, run = 0
        cdef vertex_t[:, ::1] runs = arena.empty(3 * size, np.int32).reshape(-1, 3)
        with nogil:
            for vertex in range(1, size + 1):
                if vertex == size or labels[vertex] != labels[first]:
                    if is_floating[labels[first]]:
                        runs[run, 0], runs[run, 1] = first, vertex
                        runs[run, 2] = rank[labels[first]] - 1
                        counts[runs[run, 2]] += vertex - first
                        run += 1
                    first = vertex
        self.runs = np.asarray(runs)[:run].copy()

    def spans(self):
        """Rows of (first, last, singular block)."""
        return np.asarray(self.runs)

    def means(self, const double[::1] vector):
        """The mean on each singular block."""
        result = np.zeros(self.dimension)
        cdef double[::1] means = result
        cdef Py_ssize_t run, component
        with nogil:
            for run in range(self.runs.shape[0]):
                means[self.runs[run, 2]] += sum_range(
                    vector, self.runs[run, 0], self.runs[run, 1]
                )
            for component in range(self.dimension):
                means[component] /= self.counts[component]
        return result

    def remove(self, double[::1] vector, new_means=None):
        """Shift each singular block to mean zero, or to a new mean, in place.

        Returns the old means.
        """
        means = self.means(vector)
        cdef double[::1] shifts = means if new_means is None else means - new_means
        cdef Py_ssize_t run, vertex
        cdef double shift
        with nogil:
            for run in range(self.runs.shape[0]):
                shift = shifts[self.runs[run, 2]]
                for vertex in range(self.runs[run, 0], self.runs[run, 1]):
                    vector[vertex] -= shift
        return means

    def maxima(self, const double[::1] vector):
        """The largest magnitude on each singular block."""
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
