"""Searches of a directed graph: for its strong components, and for its asymmetry."""

from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport INT32_MAX

from ..core.graph cimport Graph, degree_of
from ..core.types cimport offset_t, vertex_t

import numpy as np

from ..core import arena

# An edge says nothing about symmetry if it is under this fraction of its diagonal.
cdef double FAINT = 1e-4


cdef struct Visit:  # of a vertex on the search's path
    offset_t edge  # the next to follow
    vertex_t vertex
    vertex_t low  # the lowest place on the stack that it is known to reach


def strong_components(Graph graph, Py_ssize_t enough=INT32_MAX):
    """(count, labels), by Tarjan's search. No edge leads to a higher label.

    Once a component shows over `enough` vertices, the whole graph is given one label.
    """
    result = arena.zeros(graph.size, np.int32)
    # A vertex's mark is 0 until it is met, and then its place on the stack. Once its
    # component is complete, it is the label plus `done`, which is above every place.
    cdef vertex_t[::1] marks = result, stack = arena.empty(graph.size + 1, np.int32)
    cdef offset_t[::1] room = arena.empty(2 * graph.size + 2, np.int64)
    cdef Visit* path = <Visit*>&room[0]
    cdef Visit now
    cdef vertex_t done = graph.size + 1, count = 0, height = 0, seed, head, first
    cdef Py_ssize_t depth
    cdef offset_t end
    with nogil:
        for seed in range(graph.size):
            if marks[seed]:
                continue
            stack[1], marks[seed], height, depth = seed, 1, 1, 0
            now = Visit(graph.starts[seed], seed, 1)
            while depth >= 0:
                end = graph.starts[now.vertex + 1]
                while now.edge < end and marks[graph.neighbours[now.edge]]:
                    now.low = min(now.low, marks[graph.neighbours[now.edge]])
                    now.edge += 1
                if marks[now.vertex] - now.low > enough:
                    marks[:] = 0
                    with gil:
                        return 1, result
                if now.edge < end:
                    head, height = graph.neighbours[now.edge], height + 1
                    stack[height], marks[head] = head, height
                    path[depth] = Visit(now.edge + 1, now.vertex, now.low)
                    now, depth = Visit(graph.starts[head], head, height), depth + 1
                    continue
                first = marks[now.vertex]
                if now.low == first:
                    for height in range(height, first - 1, -1):
                        marks[stack[height]] = done + count
                    height, count = first - 1, count + 1
                depth -= 1
                if depth >= 0:
                    path[depth].low = min(path[depth].low, now.low)
                    now = path[depth]
        for seed in range(graph.size):
            marks[seed] -= done
    return count, result


cdef double weight_between(Graph graph, vertex_t tail, vertex_t head) noexcept nogil:
    """Rows must be sorted."""
    cdef offset_t low = graph.starts[tail], high = graph.starts[tail + 1], middle
    while low < high:
        middle = (low + high) // 2
        if graph.neighbours[middle] == head:
            return graph.weights[middle]
        if graph.neighbours[middle] < head:
            low = middle + 1
        else:
            high = middle
    return 0


def measure_asymmetry(
    Graph graph, const double[::1] diagonal, vertex_t seed, Py_ssize_t count
):
    """Carry a row scaling that would make A symmetric over a ball of `count` vertices.

    Returns three logarithms: by how much the scaling fails on an edge, its largest step
    along an edge, and its whole range. A one-way edge makes the first infinite, unless
    it leads to an identity row. The seed must have an edge into it.
    """
    cdef vertex_t[::1] queue = np.empty(count, np.int32)
    cdef double[::1] scales = np.zeros(count)
    cdef vertex_t[::1] places = arena.zeros(graph.size, np.int32)  # in `queue`, from 1
    cdef Py_ssize_t done = 0, met = 1
    cdef double forth, back, step, miss = 0, steepest = 0, lowest = 0, highest = 0
    cdef vertex_t tail, head
    cdef offset_t edge
    queue[0], places[seed] = seed, 1
    while done < met < count:
        tail = queue[done]
        for edge in range(graph.starts[tail], graph.starts[tail + 1]):
            head, forth = graph.neighbours[edge], graph.weights[edge]
            if fabs(forth) < FAINT * fabs(diagonal[tail]) or not degree_of(graph, head):
                continue
            back = weight_between(graph, head, tail)
            if back == 0 or ((forth < 0) ^ (back < 0)) != (
                (diagonal[tail] < 0) ^ (diagonal[head] < 0)
            ):
                return INFINITY, steepest, highest - lowest
            step = log(fabs(forth)) - log(fabs(back))
            if places[head]:
                miss = max(miss, fabs(scales[done] + step - scales[places[head] - 1]))
            elif met < count:
                queue[met], places[head] = head, met + 1
                scales[met] = scales[done] + step
                steepest = max(steepest, fabs(step))
                lowest, highest = min(lowest, scales[met]), max(highest, scales[met])
                met += 1
        done += 1
    return miss, steepest, highest - lowest
