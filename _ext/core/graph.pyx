"""The weighted graph with ground conductances that every kernel works on."""

cimport cython
from libc.string cimport memcmp, memmove

import numpy as np

from . import arena

cdef enum:
    # A vertex costs a kernel about as much as this many entries.
    VERTEX_WORK = 3
    # Below this much work, waking a second thread costs more than it saves.
    THREADED_WORK = 16000
    # Edges between chunks slow convergence, so chunks double only as the work grows by
    # this many tenths: 4 at 100,000 vertices of a grid, and 16 at a million.
    WORK_PER_DOUBLING = 28
    FOUR_CHUNKS_WORK = 640000
    # Chunks start on whole cache lines of a float64 vector.
    CHUNK_ALIGNMENT = 8
    TASKS_PER_CHUNK = 8
    SAMPLES = 512  # runs of edges
    SAMPLE_LENGTH = 8

# With this fraction of the edges between chunks, the numbering is not local.
cdef double SCATTERED_FRACTION = 0.15


class Indefinite(ArithmeticError):
    """A kernel found that the graph's matrix has a negative direction."""


cdef Py_ssize_t count_chunks(offset_t entries, Py_ssize_t size) noexcept nogil:
    """Threads share out chunks. The count depends on the problem alone."""
    cdef offset_t work = entries + VERTEX_WORK * size
    cdef Py_ssize_t chunks = 2
    if work < THREADED_WORK:
        return 1
    while work >= FOUR_CHUNKS_WORK and chunks < MAX_CHUNKS:
        work = work * 10 // WORK_PER_DOUBLING
        chunks *= 2
    return chunks


cdef Py_ssize_t count_tasks(offset_t entries, Py_ssize_t size) noexcept nogil:
    """Finer ranges, for threads to take as they come free: hubs make costs uneven."""
    cdef Py_ssize_t chunks = count_chunks(entries, size)
    return min(TASKS_PER_CHUNK * chunks, MAX_CHUNKS) if chunks > 1 else 1


cdef vertex_t[::1] split_rows(const offset_t[::1] starts, Py_ssize_t chunks):
    """Bounds of consecutive ranges of rows that hold equal work."""
    cdef Py_ssize_t size = starts.shape[0] - 1, chunk, low, high, middle
    cdef offset_t share = (starts[size] + VERTEX_WORK * size) // chunks
    cdef vertex_t[::1] bounds = np.empty(chunks + 1, np.int32)
    for chunk in range(chunks):
        low, high = 0, size
        while low < high:
            middle = (low + high) // 2
            if starts[middle] + VERTEX_WORK * middle < share * chunk:
                low = middle + 1
            else:
                high = middle
        bounds[chunk] = low - low % CHUNK_ALIGNMENT
    bounds[chunks] = size
    return bounds


@cython.final
cdef class Graph:
    """Adjacency lists with both directions of each edge, no loops and no repeats.

    It stands for the matrix with entries -weight off the diagonal and row sums
    `ground`. The diagonal is never stored: forming it from weights loses nothing,
    whereas taking weights from it cancels. The arrays are trusted and not copied.

    A directed graph lists each edge only in the row of its tail.
    """

    def __init__(self, starts, neighbours, weights, ground, Graph like=None):
        """It takes its chunks, and any search, from `like`, which has its pattern."""
        self.starts = starts
        self.neighbours = neighbours
        self.weights = weights
        self.ground = ground
        self.size = self.ground.shape[0]
        self.entries = self.starts[self.size]
        if like is None:
            self.chunks = count_chunks(self.entries, self.size)
            self.bounds = split_rows(self.starts, self.chunks)
        else:
            self.chunks, self.bounds = like.chunks, like.bounds
            with cython.critical_section(like):
                self.search, like.search = like.search, None

    cdef int team(self, int workers) noexcept nogil:
        return min(workers, self.chunks)

    def arrays(self):
        """Read-only views of (starts, neighbours, weights, ground)."""
        return (
            np.asarray(self.starts),
            np.asarray(self.neighbours)[:self.entries],
            np.asarray(self.weights)[:self.entries],
            np.asarray(self.ground),
        )

    def with_ground(self, ground):
        """The same edges."""
        return Graph(self.starts, self.neighbours, self.weights, ground, self)

    def with_more_ground(self, more):
        return self.with_ground(np.asarray(self.ground) + more)

    def has_pattern_of(self, Graph other):
        if self.size != other.size or self.entries != other.entries:
            return False
        return not memcmp(
            &self.starts[0], &other.starts[0], self.size * sizeof(offset_t)
        ) and not (self.entries and memcmp(
            &self.neighbours[0], &other.neighbours[0], self.entries * sizeof(vertex_t)
        ))

    def is_scattered(self):
        """Whether many edges join two chunks, judged on a sample."""
        cdef size_t chunk, first, last  # a neighbour before the first wraps round
        cdef offset_t stride = max(self.entries // SAMPLES | 1, <offset_t>SAMPLE_LENGTH)
        cdef offset_t start, edge, end, seen = 0, crossing = 0
        with nogil:
            for chunk in range(self.chunks):
                first, last = self.bounds[chunk], self.bounds[chunk + 1]
                end = self.starts[last]
                for start from self.starts[first] <= start < end by stride:
                    for edge in range(start, min(start + SAMPLE_LENGTH, end)):
                        crossing += self.neighbours[edge] - first >= last - first
                        seen += 1
        return crossing > SCATTERED_FRACTION * seen


@cython.final
cdef class GraphBuilder:
    """Collects rows whose lengths are not known beforehand, a chunk at a time.

    Chunk c writes its rows from regions[c] on, and the end of row v to
    starts[v + 1]. Each thread has a row of `places` for `merge_edge`, and must take
    its chunks in rising order, so that an old place is always before the row.
    """

    def __init__(self, bounds, regions, int team):
        self.bounds = bounds
        self.regions = regions
        cdef Py_ssize_t chunks = self.bounds.shape[0] - 1
        cdef Py_ssize_t size = self.bounds[chunks]
        self.starts = arena.empty(size + 1, np.int64)
        self.neighbours = arena.empty(self.regions[chunks], np.int32)
        self.weights = arena.empty(self.regions[chunks])
        self.ground = arena.empty(size)
        self.places = arena.full(team * (size + 1), -1, np.int64).reshape(team, -1)

    cdef Graph finish(self):
        """Close the gaps between the chunks."""
        cdef Py_ssize_t chunk, vertex, first, last
        cdef offset_t source, count, end = 0
        with nogil:
            self.starts[0] = 0
            for chunk in range(self.bounds.shape[0] - 1):
                first, last = self.bounds[chunk], self.bounds[chunk + 1]
                if first == last:
                    continue
                source = self.regions[chunk]
                count = self.starts[last] - source
                if source != end:
                    memmove(
                        &self.neighbours[end],
                        &self.neighbours[source],
                        count * sizeof(vertex_t),
                    )
                    memmove(
                        &self.weights[end],
                        &self.weights[source],
                        count * sizeof(double),
                    )
                    for vertex in range(first, last):
                        self.starts[vertex + 1] -= source - end
                end += count
        neighbours, weights = self.neighbours.base, self.weights.base
        self.neighbours, self.weights = None, None
        return Graph(
            self.starts,
            arena.shortened(neighbours, end),
            arena.shortened(weights, end),
            self.ground,
        )
