from .types cimport offset_t, prefetch, vertex_t

cdef enum:
    MAX_CHUNKS = 128
    LOOKAHEAD = 8  # rows; in a scattered graph, each would be a cache miss
    EDGES_AHEAD = 64
    CACHED_SIZE = 120000  # a vector with more entries leaves the second cache


cdef class Graph:
    cdef readonly Py_ssize_t size, entries, chunks
    cdef const offset_t[::1] starts
    cdef const vertex_t[::1] neighbours
    cdef const double[::1] weights
    cdef const double[::1] ground
    cdef const vertex_t[::1] bounds
    # If it was contracted, where the chunks of the finer graph meet in it.
    cdef readonly object seams
    cdef object search  # kept from labelling the components, for relabelling

    cdef int team(self, int workers) noexcept nogil


# A graph's arrays, copied to locals so that they stay in registers.
cdef struct Rows:
    const offset_t* starts
    const vertex_t* neighbours
    const double* weights


cdef inline Rows rows_of(Graph graph) noexcept nogil:
    cdef Rows rows = Rows(&graph.starts[0], NULL, NULL)
    if graph.entries:
        rows.neighbours, rows.weights = &graph.neighbours[0], &graph.weights[0]
    return rows


cdef inline offset_t degree_of(Graph graph, Py_ssize_t vertex) noexcept nogil:
    return graph.starts[vertex + 1] - graph.starts[vertex]


cdef inline vertex_t find_root(vertex_t[::1] parent, vertex_t vertex) noexcept nogil:
    while parent[vertex] != vertex:
        parent[vertex] = parent[parent[vertex]]
        vertex = parent[vertex]
    return vertex


cdef inline void prefetch_rows(
    Graph graph, vertex_t soon, vertex_t later, bint weights
) noexcept nogil:
    """For vertices that a walk reaches in LOOKAHEAD steps, and in twice as many."""
    cdef offset_t start = graph.starts[soon]
    prefetch(&graph.starts[later])
    if start < graph.entries:
        prefetch(&graph.neighbours[start])
        if weights:
            prefetch(&graph.weights[start])
            prefetch(&graph.weights[start] + 7)  # most rows reach the next cache line


cdef inline void prefetch_row(Rows rows, vertex_t soon, vertex_t later) noexcept nogil:
    prefetch(&rows.starts[later])
    prefetch(rows.neighbours + rows.starts[soon])
    prefetch(rows.weights + rows.starts[soon])
    prefetch(rows.weights + rows.starts[soon] + 7)


cdef inline void prefetch_gathers(
    Graph graph, Py_ssize_t vertex, const void* vector, size_t itemsize
) noexcept nogil:
    """For a walk in the graph's own order, which reads the neighbours' entries."""
    cdef offset_t edge, end = min(graph.starts[vertex + 1] + EDGES_AHEAD, graph.entries)
    for edge in range(graph.starts[vertex] + EDGES_AHEAD, end):
        prefetch(<char*>vector + itemsize * graph.neighbours[edge])


cdef inline void prefetch_along(
    Graph graph, const vertex_t* order, Py_ssize_t place
) noexcept nogil:
    """For a walk that takes all the vertices in this order."""
    if place + 2 * LOOKAHEAD < graph.size:
        prefetch_rows(
            graph, order[place + LOOKAHEAD], order[place + 2 * LOOKAHEAD], True
        )


cdef inline double residual_at(
    Graph graph, Py_ssize_t vertex, double supply, const double[::1] potentials
) noexcept nogil:
    """The residual, edge by edge: a large shared potential then cancels exactly."""
    cdef double own = potentials[vertex]
    cdef offset_t edge
    supply -= graph.ground[vertex] * own
    for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
        supply -= graph.weights[edge] * (own - potentials[graph.neighbours[edge]])
    return supply


cdef class GraphBuilder:
    cdef const vertex_t[::1] bounds
    cdef offset_t[::1] regions
    cdef offset_t[::1] starts
    cdef vertex_t[::1] neighbours
    cdef double[::1] weights
    cdef double[::1] ground
    cdef offset_t[:, ::1] places

    cdef Graph finish(self)


cdef Py_ssize_t count_chunks(offset_t entries, Py_ssize_t size) noexcept nogil
cdef Py_ssize_t count_tasks(offset_t entries, Py_ssize_t size) noexcept nogil
cdef vertex_t[::1] split_rows(const offset_t[::1] starts, Py_ssize_t chunks)


cdef inline offset_t merge_edge(
    vertex_t[::1] neighbours,
    double[::1] weights,
    offset_t[::1] place_of,
    offset_t row_start,
    offset_t row_end,
    vertex_t target,
    double weight,
) noexcept nogil:
    """Add an edge to the row being built, and return the row's new end.

    No branch asks whether the row has the target yet: it could not be predicted.
    """
    cdef offset_t place = place_of[target]
    cdef bint is_new = place < row_start
    place = row_end if is_new else place
    place_of[target] = place
    weights[row_end] = 0
    neighbours[place] = target
    weights[place] += weight
    return row_end + is_new
