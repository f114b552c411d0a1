"""Connected components."""

cimport cython
from libc.stdint cimport uint8_t

from ..core.graph cimport Graph, find_root
from ..core.thread_pool cimport Work, share
from ..core.types cimport offset_t, vertex_t

import numpy as np

from ..core import arena
from ..core.relabel import search_breadth_first

DENSE_DEGREE = 100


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
    # In a scattered graph, most joins would wait for the serial pass. In a dense one,
    # a search reaches every vertex long before it has read every edge.
    is_dense = graph.entries > DENSE_DEGREE * graph.size
    if (is_dense or graph.is_scattered()) and not least_weight:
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
