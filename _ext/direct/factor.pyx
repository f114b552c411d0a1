"""The multifrontal factorisation, and solves with it."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport copysign, fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from ..core.graph cimport Graph, prefetch_along
from ..core.thread_pool cimport Work, read_flags, set_flags, share, share_in_order
from ..core.types cimport add_row, offset_t, scale_row, vertex_t
from .kernels cimport (
    BLOCK,
    BROKEN,
    NEGATIVE,
    TILE_ROWS,
    FactorView,
    Front,
    Substitute,
    side_of,
    sides_of,
    stride_for,
)
from .structure cimport PANEL, Supernode, trapezoid

import numpy as np

from ..core import arena
from ..core.graph import Indefinite
from ..core.vectors import largest_magnitude

cdef extern from "Python.h":
    int look_for_signals "PyErr_CheckSignals" ()  # leaves the error pending

cdef enum:  # beside what a pivot can be
    OUT_OF_MEMORY = 4
    INTERRUPTED = 8
    FATAL = BROKEN | OUT_OF_MEMORY | INTERRUPTED

cdef enum:
    SMALL_FRONT = 40  # rows, up to which all of a table is cleared at once
    # Threads share the assembly of a front of this many rows, in stripes of columns.
    SHARED_FRONT = 192
    STRIPE = 32
    LONG_RUN = 8  # consecutive rows, which are added as vectors

# Some tens of milliseconds.
cdef double PRODUCTS_BETWEEN_SIGNALS = 3e8
# If one task has more of a wave's work, threads share each front and not the tasks.
cdef double LOPSIDED = 0.65
# A pivot under this fraction of its diagonal entry is only rounding.
cdef double CANCELLED = 1e-15


cdef struct Worker:  # one thread's memory
    double* table
    double* room
    vertex_t* row_of  # in the front, for each column of the factor
    vertex_t* rows  # room for the two lists of a `Transfer`
    double unwatched  # products since the last look for Ctrl-C
    bint watches  # only the caller's own thread can


cdef struct Transfer:  # between a front, and its multipliers or a packed update
    Front front
    Py_ssize_t columns  # that the front eliminates
    double* packed
    Py_ssize_t size  # the update's columns
    # For a child's update: each row's place in the front, and the end of its run of
    # consecutive places.
    const vertex_t* rows
    const vertex_t* run_ends


cdef struct Wave:  # of a solve
    Substitute substitute
    FactorView view
    const Py_ssize_t* tasks
    double* vector
    double* room
    Py_ssize_t room_for_each


@cython.final
cdef class Assembly:
    """The state of one factorisation. A front's update waits for its parent, packed."""

    cdef Graph graph, transpose  # the second is None, unless the graph is directed
    cdef Factor factor
    cdef Structure structure
    cdef double[:, ::1] tables
    cdef vertex_t[:, ::1] lists
    cdef size_t[::1] updates
    cdef Py_ssize_t first_task  # of the wave in hand
    cdef Py_ssize_t mirror  # as in `Front`
    cdef int64_t found

    def __init__(self, Graph graph, Graph transpose, Factor factor, int team):
        self.graph, self.factor, self.structure = graph, factor, factor.structure
        cdef Py_ssize_t widest = self.structure.widest + 1
        cdef Py_ssize_t room = stride_for(widest) * (widest + PANEL + BLOCK)
        self.transpose, self.mirror = transpose, 0 if transpose is None else room
        self.tables = arena.empty(team * (room + self.mirror)).reshape(team, -1)
        self.lists = arena.empty(team * (graph.size + 2 * widest), "i4").reshape(
            team, -1
        )
        self.updates = arena.zeros(self.structure.count, np.uintp)

    cdef int run(self, int workers) except -1:
        cdef int team = self.tables.shape[0]
        cdef Structure structure = self.structure
        cdef Py_ssize_t wave, task, first, last, node
        cdef double total, most
        with nogil:
            for wave in range(structure.waves.shape[0] - 1):
                first, last = structure.waves[wave], structure.waves[wave + 1]
                total = most = 0
                for task in range(first, last):
                    total += structure.task_products[task]
                    most = max(most, structure.task_products[task])
                if team > 1 and most <= LOPSIDED * total:
                    self.first_task = first
                    share_in_order(
                        <Work>Assembly.run_alone, <void*>self, last - first, team
                    )
                else:
                    for task in range(first, last):
                        self.run_task(task, 0, workers)
            for node in range(structure.count if self.found & FATAL else 0):
                free(<void*>self.updates[node])
        return -1 if self.found & INTERRUPTED else 0

    cdef void run_alone(self, Py_ssize_t task, int member) noexcept nogil:
        self.run_task(self.first_task + task, member, 1)

    cdef void run_task(self, Py_ssize_t task, int thread, int team) noexcept nogil:
        cdef Py_ssize_t index
        cdef Worker worker = Worker(
            &self.tables[thread, BLOCK * stride_for(self.structure.widest + 1)],
            &self.tables[thread, 0],
            &self.lists[thread, 0],
            &self.lists[thread, self.graph.size],
            0,
            thread == 0,
        )
        for index in range(self.structure.tasks[task], self.structure.tasks[task + 1]):
            if not read_flags(&self.found) & FATAL:
                self.factor_front(index, &worker, team)

    cdef void report(self, int finding) noexcept nogil:
        set_flags(&self.found, finding)

    cdef void factor_front(
        self, Py_ssize_t index, Worker* worker, int team
    ) noexcept nogil:
        cdef Supernode* node = &self.structure.nodes[index]
        cdef Py_ssize_t rows = node.columns + node.rows + 1, first, last, k
        cdef Front front = Front(
            worker.table, stride_for(rows), rows, worker.room, self.mirror,
            self.factor.has_diagonal,
        )
        cdef double* pivots = &self.factor.inverse_pivots[node.first]
        cdef double entry
        cdef int movers = team if rows >= SHARED_FRONT else 1
        cdef Transfer out = Transfer(front, node.columns, NULL, node.rows, NULL, NULL)
        self.name_rows(node, worker.row_of)
        self.add_edges(self.graph, node, front, worker.row_of, movers)
        if self.mirror:
            self.add_edges(
                self.transpose, node, side_of(front, 1), worker.row_of, movers
            )
        self.add_children(node, front, worker, movers)
        for first from 0 <= first < node.columns by BLOCK:
            last = min(first + BLOCK, node.columns)
            self.report(
                self.factor.kernels.eliminate(front, first, last, &pivots[first], team)
            )
            for k in range(first, last if front.has_diagonal else 0):
                entry = self.graph.ground[self.structure.order[node.first + k]]
                self.report(BROKEN * (not fabs(pivots[k]) > CANCELLED * fabs(entry)))
            worker.unwatched += (last - first) * <double>rows * rows / 2 + 1000
            if worker.watches and worker.unwatched > PRODUCTS_BETWEEN_SIGNALS:
                worker.unwatched = 0
                with gil:
                    if look_for_signals():
                        self.report(INTERRUPTED)
            if read_flags(&self.found) & FATAL:
                return
        for k in range(node.columns):
            if pivots[k] != 0:  # and finite for a subnormal one
                pivots[k] = copysign(1 / max(fabs(pivots[k]), DBL_MIN), pivots[k])
            self.factor.ground_multipliers[node.first + k] = (
                front.table[front.stride * k + rows - 1]
            )
        if node.rows:
            out.packed = <double*>malloc(
                sides_of(front) * packed_before(&out, node.rows) * sizeof(double)
            )
            self.updates[index] = <size_t>out.packed
            if not out.packed:
                self.report(OUT_OF_MEMORY)
                return
            by_stripes(pack_update, &out, node.rows, movers)
        out.packed = &self.factor.values[node.values]
        by_stripes(keep_multipliers, &out, node.columns, movers)
        if self.mirror:
            out.front = side_of(front, 1)
            out.packed = &self.factor.inward_values[node.values]
            by_stripes(keep_multipliers, &out, node.columns, movers)

    cdef inline void name_rows(self, Supernode* node, vertex_t* row_of) noexcept nogil:
        cdef const vertex_t* border = &self.structure.borders[node.border]
        cdef Py_ssize_t k
        for k in range(node.columns):
            row_of[node.first + k] = k
        for k in range(node.rows):
            row_of[border[k]] = node.columns + k

    cdef inline void add_edges(
        self, Graph graph, Supernode* node, Front front, const vertex_t* row_of,
        int team,
    ) noexcept nogil:
        """To a cleared table. Each edge comes with the end that is eliminated first."""
        cdef const vertex_t* place_of = &self.structure.place_of[0]
        cdef Py_ssize_t k, vertex, place
        cdef offset_t edge
        cdef double* column
        if front.rows <= SMALL_FRONT:
            k = front.stride * (front.rows + PANEL - 2)
            memset(front.table, 0, k * sizeof(double))
        else:
            by_stripes(clear, &front, front.rows + PANEL - 2, team)
        for k in range(node.columns):
            prefetch_along(graph, &self.structure.order[0], node.first + k)
            vertex, column = self.structure.order[node.first + k], front.table
            column += front.stride * k
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                # An earlier neighbour lands on the diagonal, which is set below.
                place = max(place_of[graph.neighbours[edge]], node.first + k)
                column[row_of[place]] = graph.weights[edge]
            if front.has_diagonal:
                column[k] = -graph.ground[vertex]
            else:
                column[front.rows - 1] = graph.ground[vertex]

    cdef inline void add_children(
        self, Supernode* node, Front front, Worker* worker, int team
    ) noexcept nogil:
        cdef Py_ssize_t index = node.child, k
        cdef vertex_t* rows = worker.rows
        cdef vertex_t* ends = rows + self.structure.widest + 1
        cdef Supernode* child
        cdef Transfer update
        while index >= 0:
            child = &self.structure.nodes[index]
            rows[child.rows], ends[child.rows] = front.rows - 1, child.rows + 1
            for k in range(child.rows - 1, -1, -1):
                rows[k] = worker.row_of[self.structure.borders[child.border + k]]
                ends[k] = ends[k + 1] if rows[k + 1] == rows[k] + 1 else k + 1
            update = Transfer(
                front, node.columns, <double*>self.updates[index], child.rows,
                rows, ends,
            )
            by_stripes(add_update, &update, child.rows, team)
            free(update.packed)
            self.updates[index] = 0
            index = child.sibling


cdef inline void by_stripes(
    Work work, void* job, Py_ssize_t columns, int team
) noexcept nogil:
    """A small front stays out of the pool's module, so that `work` can be inlined."""
    cdef Py_ssize_t stripes = (columns + STRIPE - 1) // STRIPE, stripe
    if team > 1:
        share_in_order(work, job, stripes, team)
    else:
        for stripe in range(stripes):
            work(job, stripe, 0)


cdef void clear(void* job, Py_ssize_t stripe, int _member) noexcept nogil:
    """The lower triangle, and as far beyond it as tiles reach."""
    cdef Front front = (<Front*>job)[0]
    cdef Py_ssize_t first = STRIPE * stripe, column, top
    for column in range(first, min(first + STRIPE, front.rows + PANEL - 2)):
        top = max(0, column - TILE_ROWS)
        memset(
            &front.table[front.stride * column + top], 0,
            (front.stride - top) * sizeof(double),
        )


cdef inline offset_t packed_before(
    const Transfer* update, Py_ssize_t column
) noexcept nogil:
    """A column runs from below its diagonal, or from that, to the ground."""
    return trapezoid(column, update.size + 1 + update.front.has_diagonal - column)


cdef void add_update(void* job, Py_ssize_t stripe, int _member) noexcept nogil:
    cdef Transfer update = (<Transfer*>job)[0]
    cdef Front front = update.front
    cdef Py_ssize_t first = STRIPE * stripe, side, k, row, end
    cdef const double* source
    cdef double* column
    for side in range(sides_of(front)):
        for k in range(first, min(first + STRIPE, update.size)):
            column = &front.table[side * front.mirror + front.stride * update.rows[k]]
            row = k + 1 - front.has_diagonal
            source = update.packed + side * packed_before(&update, update.size)
            source += packed_before(&update, k) - row
            while row <= update.size:
                end = update.run_ends[row]
                if end - row >= LONG_RUN:
                    add_row(&column[update.rows[row]], 1, &source[row], end - row)
                    row = end
                    continue
                end = min(row + LONG_RUN, update.size + 1)
                for row in range(row, end):
                    column[update.rows[row]] += source[row]
                row = end


cdef void pack_update(void* job, Py_ssize_t stripe, int _member) noexcept nogil:
    cdef Transfer update = (<Transfer*>job)[0]
    cdef Front front = update.front
    cdef Py_ssize_t first = STRIPE * stripe, side, k, top
    for side in range(sides_of(front)):
        for k in range(first, min(first + STRIPE, update.size)):
            top = update.columns + k + 1 - front.has_diagonal
            memcpy(
                update.packed + side * packed_before(&update, update.size)
                + packed_before(&update, k),
                &front.table[
                    side * front.mirror + front.stride * (update.columns + k) + top
                ],
                (front.rows - top) * sizeof(double),
            )


cdef void keep_multipliers(void* job, Py_ssize_t stripe, int _member) noexcept nogil:
    cdef Front front = (<Transfer*>job).front
    cdef Py_ssize_t columns = (<Transfer*>job).columns, first = STRIPE * stripe
    cdef double* values = (<Transfer*>job).packed
    cdef Py_ssize_t panel, width, row, k
    cdef const double* table
    values += trapezoid(first, front.rows - 1 - first)
    for panel from first <= panel < min(first + STRIPE, columns) by PANEL:
        width, table = min(PANEL, columns - panel), &front.table[front.stride * panel]
        for row in range(1, width):
            for k in range(row):
                values[k] = table[front.stride * k + panel + row]
            values += row
        if width == PANEL:
            for row in range(panel + width, front.rows - 1):
                for k in range(PANEL):
                    values[k] = table[front.stride * k + row]
                values += PANEL
        else:
            for k in range(width):
                for row in range(front.rows - 1 - columns):
                    values[width * row + k] = table[front.stride * k + columns + row]


@cython.final
cdef class Factor:
    """L D Lᵀ or L D U, for vectors in the order of `structure.position`.

    Pivots are sums of weights, so the last one of a singular block is exactly zero,
    and that vertex gets potential 0. With negative weights, pivots may be negative too.
    """

    def __init__(
        self,
        Structure structure,
        Graph graph,
        Kernels kernels,
        int workers,
        Graph transpose=None,
        bint has_diagonal=False,
    ):
        """A directed graph comes with its `transpose`, and must not be singular.

        With `has_diagonal`, the matrix is any that needs no pivoting. Its diagonal
        stands in the place of the graph's ground.
        """
        self.structure, self.kernels = structure, kernels
        self.has_diagonal = has_diagonal
        cdef Py_ssize_t end = structure.values + PANEL
        self.values = arena.empty(end + 2 * structure.size + 1)
        self.values[structure.values:end] = 0  # for loads that overrun
        self.ground_multipliers = self.values[end:end + structure.size]
        self.inverse_pivots = self.values[end + structure.size:]
        self.inward_values = self.values
        if transpose is not None:
            self.inward_values = arena.empty(end)
            self.inward_values[structure.values:] = 0
        cdef int team = max(1, min(workers, structure.tasks.shape[0] - 1))
        cdef Assembly assembly = Assembly(graph, transpose, self, team)
        assembly.run(workers)
        if assembly.found & OUT_OF_MEMORY:
            raise MemoryError("there is no memory for the factor's fronts")
        if assembly.found & BROKEN:
            raise Indefinite("a pivot is zero")
        self.is_definite = not assembly.found & NEGATIVE

    def transposed(self):
        """The factor of the transposed matrix, which shares these arrays."""
        cdef Factor other = Factor.__new__(Factor)
        other.structure, other.kernels = self.structure, self.kernels
        other.is_definite, other.inverse_pivots = self.is_definite, self.inverse_pivots
        other.has_diagonal = self.has_diagonal
        other.values, other.inward_values = self.inward_values, self.values
        return other

    def pivot_inverses(self):
        """0 for the last vertex of a singular block."""
        return np.asarray(self.inverse_pivots)[:self.structure.size]

    def largest_multiplier(self):
        """At most 1 if no weight is negative. A pivot that cancels makes it large."""
        cdef Py_ssize_t end = self.structure.values + PANEL + self.structure.size
        return largest_magnitude(self.values[:end])

    cdef Py_ssize_t room_for(self, Py_ssize_t width, int team) noexcept nogil:
        return width * (self.structure.widest + 8) * team

    cdef void solve(
        self, double* vector, double* room, Py_ssize_t width, int team
    ) noexcept nogil:
        """In place, on `structure.length` rows. `width` is 1 or WIDTH."""
        cdef Py_ssize_t waves = self.structure.waves.shape[0] - 1, wave, spill
        cdef Py_ssize_t size = self.structure.size
        memset(
            &vector[width * size], 0,
            width * (self.structure.length - size) * sizeof(double),
        )
        for wave in range(waves):
            run_wave(self, wave, True, vector, room, width, team)
            for spill in range(first_spill(self, wave), first_spill(self, wave + 1)):
                add_row(
                    &vector[width * self.structure.spill_targets[spill - size]],
                    1, &vector[width * spill], width,
                )
        for wave in range(waves - 1, -1, -1):
            for spill in range(first_spill(self, wave), first_spill(self, wave + 1)):
                scale_row(
                    &vector[width * spill], 1,
                    &vector[width * self.structure.spill_targets[spill - size]], width,
                )
            run_wave(self, wave, False, vector, room, width, team)

    cdef void solve_trees(
        self,
        Py_ssize_t first,
        Py_ssize_t last,
        double* vector,
        double* room,
        Py_ssize_t width,
    ) noexcept nogil:
        """A range of supernodes that makes whole trees, in an unthreaded structure."""
        self.kernels.forward[width > 1](view_of(self, True), first, last, vector, room)
        self.kernels.backward[width > 1](
            view_of(self, False), first, last, vector, room
        )


cdef inline FactorView view_of(Factor factor, bint is_forward) noexcept nogil:
    cdef const double* values = &factor.values[0]
    if is_forward:
        values = &factor.inward_values[0]
    return FactorView(
        &factor.structure.nodes[0],
        &factor.structure.slots[0],
        values,
        &factor.inverse_pivots[0],
    )


cdef inline Py_ssize_t first_spill(Factor factor, Py_ssize_t wave) noexcept nogil:
    return factor.structure.spills[factor.structure.waves[wave]]


cdef void run_wave(
    Factor factor,
    Py_ssize_t wave,
    bint is_forward,
    double* vector,
    double* room,
    Py_ssize_t width,
    int team,
) noexcept nogil:
    cdef const Py_ssize_t* tasks = &factor.structure.tasks[0]
    cdef Py_ssize_t first = factor.structure.waves[wave]
    cdef Py_ssize_t last = factor.structure.waves[wave + 1]
    cdef FactorView view = view_of(factor, is_forward)
    cdef Substitute substitute = (
        factor.kernels.forward[width > 1] if is_forward
        else factor.kernels.backward[width > 1]
    )
    cdef Wave job = Wave(
        substitute, view, &tasks[first], vector, room, factor.room_for(width, 1)
    )
    if team > 1 and last - first > 1:
        share(substitute_task, &job, last - first, team)
    else:
        substitute(view, tasks[first], tasks[last], vector, room)


cdef void substitute_task(void* job, Py_ssize_t task, int member) noexcept nogil:
    cdef Wave* wave = <Wave*>job
    wave.substitute(
        wave.view, wave.tasks[task], wave.tasks[task + 1],
        wave.vector, wave.room + wave.room_for_each * member,
    )
