"""The layout of a graph in which no order is local: one level, sorted by degree.

Hubs then share cache lines, and the rows of a slice are equally long.
"""

cimport cython
from libc.stdint cimport int64_t, uint32_t

from ..core.graph cimport (
    CACHED_SIZE, Graph, Rows, count_tasks, degree_of, prefetch_gathers, rows_of
)
from ..core.thread_pool cimport Work, set_flags, share
from ..core.types cimport inverse_pivot, offset_t, vertex_t
from .slices cimport (
    ACROSS, KINDS, LANES, LINE, SlicedGraph, head_of, tail_of, word_of
)

import numpy as np

from ..core import arena

cdef enum:
    EXACT_DEGREES = 1024  # longer rows are few, and are sorted apart


def ball_radius(Graph graph, Py_ssize_t seed, Py_ssize_t count):
    """Breadth-first steps from `seed` that reach `count` vertices, or -1 if none do."""
    cdef vertex_t[::1] queue = np.empty(count, np.int32)
    cdef unsigned char[::1] seen = arena.zeros(graph.size, np.uint8)
    cdef Py_ssize_t head = 0, tail = 1, ring_end = 0, radius = 0
    cdef offset_t edge
    queue[0], seen[seed] = seed, True
    with nogil:
        while head < tail < count:
            if head == ring_end:
                radius, ring_end = radius + 1, tail
            for edge in range(graph.starts[queue[head]], graph.starts[queue[head] + 1]):
                if not seen[graph.neighbours[edge]] and tail < count:
                    queue[tail] = graph.neighbours[edge]
                    seen[queue[tail]] = True
                    tail += 1
            head += 1
    return radius if tail == count else -1


cdef inline Py_ssize_t rank_of(Graph graph, Py_ssize_t vertex) noexcept nogil:
    return EXACT_DEGREES - min(degree_of(graph, vertex), <offset_t>EXACT_DEGREES)


def degree_order(Graph graph):
    """(order, position), by falling degree."""
    result = arena.empty(graph.size, np.int32), arena.empty(graph.size, np.int32)
    cdef vertex_t[::1] order = result[0], position = result[1]
    cdef vertex_t[::1] ends = np.zeros(EXACT_DEGREES + 2, np.int32)
    cdef Py_ssize_t vertex, rank
    with nogil:
        for vertex in range(graph.size):
            ends[rank_of(graph, vertex) + 1] += 1
        for rank in range(EXACT_DEGREES):
            ends[rank + 1] += ends[rank]
        for vertex in range(graph.size):
            rank = rank_of(graph, vertex)
            order[ends[rank]], position[vertex] = vertex, ends[rank]
            ends[rank] += 1
    if ends[0] > 1:
        hubs, starts = result[0][:ends[0]], np.asarray(graph.starts)
        hubs[:] = hubs[np.argsort(starts[hubs] - starts[hubs + 1], kind="stable")]
        result[1][hubs] = np.arange(len(hubs))
    return result


@cython.final
cdef class Filling:
    cdef SlicedGraph sliced
    cdef Graph graph
    cdef const vertex_t[::1] order, position
    cdef const double[::1] diagonal, ground
    cdef int64_t has_ground

    cdef void fill(self, Py_ssize_t chunk, int _member) noexcept nogil:
        cdef Rows rows = rows_of(self.graph)
        cdef Py_ssize_t row, vertex
        cdef bint has_ground = False
        for vertex in range(self.graph.bounds[chunk], self.graph.bounds[chunk + 1]):
            if self.graph.size > 2 * CACHED_SIZE:
                prefetch_gathers(self.graph, vertex, &self.position[0], 4)
            row = self.position[vertex]
            self.fill_row(rows, row, rows.starts[vertex], rows.starts[vertex + 1])
            self.sliced.ground[row] = self.ground[vertex]
            self.sliced.inverse_diagonal[row] = inverse_pivot(self.diagonal[vertex])
            has_ground |= self.sliced.ground[row] != 0
        set_flags(&self.has_ground, has_ground)

    cdef inline void fill_row(
        self, Rows rows, size_t row, offset_t first, offset_t last
    ) noexcept nogil:
        """Padding is a loop, which carries no flow whatever its weight."""
        cdef const offset_t* starts = &self.sliced.starts[KINDS * (row // LANES)]
        cdef offset_t start = starts[ACROSS], tail = start // 2 + row % LANES
        cdef const vertex_t* position = &self.position[0]
        cdef uint32_t* words = &self.sliced.words[start + row % LANES]
        cdef bint is_uniform = self.sliced.uniform_weight != 0
        cdef bint as_float32 = self.sliced.fits_float32
        cdef offset_t k, count = last - first, stride = LANES if is_uniform else LINE
        cdef offset_t length = starts[KINDS + ACROSS] - start >> 4 - is_uniform
        cdef double weight
        for k in range(count):
            words[stride * k] = position[rows.neighbours[first + k]]
        for k in range(count, length):
            words[stride * k] = row
        for k in range(0 if is_uniform else length):
            weight = rows.weights[first + k] if k < count else 0
            words[LINE * k + LANES] = word_of(head_of(weight), as_float32)
            if self.sliced.tails.shape[0]:
                self.sliced.tails[tail + LANES * k] = tail_of(weight)


def slice_network(
    Graph graph,
    const double[::1] diagonal,
    double uniform_weight,
    bint is_directed,
    int workers,
):
    """(a `SlicedGraph` whose edges all count as across, each vertex's row).

    It is for products alone. No weights are stored if all are the `uniform_weight`,
    which is otherwise 0, as it must be for a directed graph.
    """
    cdef Filling job = Filling()
    cdef SlicedGraph sliced = SlicedGraph.__new__(SlicedGraph)
    cdef Py_ssize_t index, slices = (graph.size + LANES - 1) // LANES
    cdef Py_ssize_t words_each = 1 if uniform_weight else 2
    order, position = degree_order(graph)
    job.sliced, job.graph, job.order, job.position = sliced, graph, order, position
    job.diagonal, sliced.uniform_weight = diagonal, uniform_weight
    job.ground = diagonal if is_directed else graph.ground
    sliced.has_diagonal = is_directed
    sliced.allocate_rows(graph, graph.size)
    starts = np.asarray(sliced.starts).reshape(-1, KINDS)
    starts[:], sliced.runs[:] = 0, False
    with nogil:
        for index in range(slices):
            sliced.stored += LANES * degree_of(graph, job.order[LANES * index])
            sliced.starts[KINDS * (index + 1) + ACROSS] = words_each * sliced.stored
    sliced.chunks = count_tasks(graph.entries, graph.size)
    work = starts[:, ACROSS] // words_each + 3 * LANES * np.arange(slices + 1)
    shares = work[slices] * np.arange(sliced.chunks + 1) // sliced.chunks
    sliced.bounds = LANES * np.searchsorted(work, shares).astype(np.int32)
    sliced.allocate_edges(graph, True, workers)
    with nogil:
        share(<Work>Filling.fill, <void*>job, graph.chunks, workers)
        for index in range(graph.size, sliced.rows):
            job.fill_row(rows_of(graph), index, 0, 0)
            sliced.ground[index] = sliced.inverse_diagonal[index] = 0
    if not job.has_ground:
        sliced.ground = np.empty(0)
    return sliced, position
