"""Connected components, which of them float, and the null space that those span."""

cimport cython
from cython.parallel cimport prange
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport fabs, sqrt
from libc.stdint cimport uint8_t

from .graph cimport Graph, degree_of
from .types cimport offset_t, two_sum, vertex_t

import numpy as np

from . import arena
from .relabel import search_breadth_first

# Roundings allowed in a row's sum, beside those of adding up its entries.
cdef double SPARE_ROUNDINGS = 4

cdef enum:  # how far a row's sum is from zero
    DOUBLE_ROUNDING = 0
    SINGLE_ROUNDING = 1
    GROUNDED = 2

cdef enum:  # what is added up over a component's rows
    NET = 0  # their sums
    GROSS = 1  # the magnitudes of those
    DIAGONAL = 2
    ROWS = 3


cdef inline vertex_t find_root(vertex_t[::1] parent, vertex_t vertex) noexcept nogil:
    while parent[vertex] != vertex:
        parent[vertex] = parent[parent[vertex]]
        vertex = parent[vertex]
    return vertex


cdef inline bint join_row(
    Graph graph, vertex_t[::1] parent, vertex_t vertex, vertex_t first, vertex_t last
) noexcept nogil:
    """Join the neighbours in [first, last), and say whether any come before those."""
    cdef vertex_t root = find_root(parent, vertex), neighbour, other
    cdef bint reaches_back = False
    cdef offset_t edge
    for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
        neighbour = graph.neighbours[edge]
        reaches_back |= neighbour < first
        if first <= neighbour < last and parent[neighbour] != root:
            other = find_root(parent, neighbour)
            parent[max(root, other)] = min(root, other)
            root = min(root, other)
    return reaches_back


cdef void join_chunk(
    Graph graph, Py_ssize_t chunk, vertex_t[::1] parent, uint8_t[::1] reaches_back
) noexcept nogil:
    cdef vertex_t first = graph.bounds[chunk], vertex
    for vertex in range(first, graph.bounds[chunk + 1]):
        parent[vertex] = vertex
        reaches_back[vertex] = join_row(graph, parent, vertex, first, vertex)


cdef Py_ssize_t label_by_search(Graph graph, vertex_t[::1] labels) except -1:
    graph.search = search_breadth_first(graph)
    cdef const vertex_t[::1] order = graph.search[0], firsts = graph.search[1]
    cdef Py_ssize_t place, label = firsts.shape[0] - 1
    if label == 0:
        labels[:] = 0
    for place in range(graph.size - 1 if label else -1, -1, -1):
        labels[order[place]] = label
        label -= place == firsts[label]
    return firsts.shape[0]


def label_components(Graph graph, int workers):
    """(count, labels), with components numbered in order of their first vertex."""
    result = arena.empty(graph.size, np.int32)
    cdef vertex_t[::1] labels = result
    if graph.is_scattered():  # most joins would wait for the serial pass
        return label_by_search(graph, labels), result
    cdef uint8_t[::1] reaches_back = arena.empty(graph.size, np.uint8)
    cdef Py_ssize_t chunk
    cdef vertex_t vertex, count = 0
    with nogil:
        for chunk in prange(graph.chunks, num_threads=graph.team(workers)):
            join_chunk(graph, chunk, labels, reaches_back)
        for chunk in range(1, graph.chunks):
            for vertex in range(graph.bounds[chunk], graph.bounds[chunk + 1]):
                if reaches_back[vertex]:
                    join_row(graph, labels, vertex, 0, graph.bounds[chunk])
        # A parent comes before its child, so it already holds its label.
        for vertex in range(graph.size):
            if labels[vertex] == vertex:
                labels[vertex] = count
                count += 1
            else:
                labels[vertex] = labels[labels[vertex]]
    return count, result


cdef bint adds_exactly(Graph graph, Py_ssize_t vertex) noexcept nogil:
    cdef double total = 0, lost = 0
    cdef offset_t edge
    for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
        total = two_sum(total, graph.weights[edge], &lost)
        if lost != 0:
            return False
    return True


cdef inline int grade_row(
    Graph graph, Py_ssize_t vertex, double diagonal
) noexcept nogil:
    cdef double row_sum = graph.ground[vertex], unit = DBL_EPSILON * diagonal
    cdef offset_t degree = degree_of(graph, vertex)
    if fabs(row_sum) <= unit * SPARE_ROUNDINGS or (
        fabs(row_sum) <= unit * (SPARE_ROUNDINGS + degree)
        and not adds_exactly(graph, vertex)
    ):
        return DOUBLE_ROUNDING
    if fabs(row_sum) <= FLT_EPSILON * (SPARE_ROUNDINGS + sqrt(degree)) * diagonal:
        return SINGLE_ROUNDING
    return GROUNDED


def find_floating(
    Graph graph,
    const double[::1] diagonal,
    const vertex_t[::1] labels,
    Py_ssize_t count,
    bint single_precision,
):
    """(floats, rough): a flag for each component, and one for the whole matrix.

    A component floats if its rows sum to zero up to float64 rounding. It also does
    if they miss by float32 rounding in a way that a small shift would not: the
    misses cancel, or the matrix is float32 and they average half a unit, or a little
    more over few rows. `rough` says that some component floats only in this way.
    """
    result = np.empty(count, np.bool_)
    cdef uint8_t[::1] floats = result.view(np.uint8)
    cdef uint8_t[::1] grades = np.zeros(count, np.uint8)
    cdef double[:, ::1] sums = np.zeros((count, 4))
    cdef Py_ssize_t vertex, label
    cdef int grade
    cdef double net, gross, unit, allowed
    cdef bint rough = False
    with nogil:
        for vertex in range(graph.size):
            if graph.ground[vertex] != 0:
                grade = grade_row(graph, vertex, diagonal[vertex])
                if grade > grades[labels[vertex]]:
                    grades[labels[vertex]] = grade
                    rough |= grade == SINGLE_ROUNDING
        for vertex in range(graph.size if rough else 0):
            label = labels[vertex]
            sums[label, NET] += graph.ground[vertex]
            sums[label, GROSS] += fabs(graph.ground[vertex])
            sums[label, DIAGONAL] += diagonal[vertex]
            sums[label, ROWS] += 1
        rough = False
        for label in range(count):
            floats[label] = grades[label] == DOUBLE_ROUNDING
            if grades[label] == SINGLE_ROUNDING:
                net, gross = fabs(sums[label, NET]), sums[label, GROSS]
                unit = FLT_EPSILON * sums[label, DIAGONAL]
                allowed = unit * (0.5 + 2 / sqrt(sums[label, ROWS]))
                floats[label] = (
                    net <= gross / 2 or (single_precision and net <= allowed)
                )
                rough |= floats[label]
    return result, rough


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
    """The vectors that are constant on each floating component and zero elsewhere.

    Vertices are kept as runs of consecutive numbers within one component, so that a
    connected graph needs no look-up for each vertex.
    """

    cdef readonly Py_ssize_t dimension
    cdef readonly object components  # the label of each floating component
    cdef readonly object sizes
    cdef const double[::1] counts
    cdef const vertex_t[:, ::1] runs  # first, last, floating component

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

    def means(self, const double[::1] vector):
        """The mean on each floating component."""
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
        """Shift each floating component to mean zero, or to a new mean, in place.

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
        """The largest magnitude on each floating component."""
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
