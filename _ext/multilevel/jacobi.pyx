"""Conjugate gradients with no hierarchy: every vertex is relaxed at the same time,
alone or along a forest."""

cimport cython
from libc.math cimport fabs

from .cg_state cimport CgState, begin, conclude, step_length, turn
from .forest_relaxation cimport ForestRelaxation
from ..core.graph cimport MAX_CHUNKS, Graph, count_tasks, degree_of, split_rows
from ..core.thread_pool cimport Work, share
from ..core.types cimport inverse_pivot, offset_t, prefetch, vertex_t

import numpy as np

from ..core import arena

cdef enum:
    # A larger vector leaves the second cache, so its values are fetched early.
    CACHED_SIZE = 120000
    AHEAD = 64  # edges

# Two sweeps turn an eigenvalue t of (A / diagonal) into t (FOLD - t), which halves the
# iterations. Since t <= 2, the result stays positive. The margin keeps a bipartite
# graph's t = 2 from becoming an outlier.
cdef double FOLD = 2.1
# From place 4 - n on, this is n ones and then zeros.
cdef double[7] ONES_THEN_ZEROS = [1, 1, 1, 1, 0, 0, 0]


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


ctypedef void (*Pass)(JacobiIteration, Py_ssize_t, int) noexcept nogil


@cython.final
cdef class JacobiIteration:
    """For positive weights. It reads the graph as it is."""

    cdef Graph graph
    cdef int team
    cdef Py_ssize_t chunks
    cdef const vertex_t[::1] bounds
    cdef bint folds
    cdef ForestRelaxation forest  # or None
    cdef double uniform_weight  # or 0, if the weights differ
    cdef double factor
    cdef CgState state
    cdef readonly object left  # the residual that is left
    cdef const double[::1] diagonal
    cdef const double* given
    cdef double[::1] residual, relaxed, potentials, direction, outflow, solution
    cdef double sums[MAX_CHUNKS]
    cdef double squares[MAX_CHUNKS]
    cdef double moves[MAX_CHUNKS]

    def __init__(
        self,
        Graph graph,
        diagonal,
        double uniform_weight,
        bint folds,
        ForestRelaxation forest,
        int workers,
    ):
        self.graph, self.diagonal, self.team = graph, diagonal, graph.team(workers)
        self.uniform_weight, self.folds, self.forest = uniform_weight, folds, forest
        self.chunks = count_tasks(graph.entries, graph.size)
        self.bounds = split_rows(graph.starts, self.chunks)
        self.residual = self.left = arena.empty(graph.size)
        self.relaxed = arena.empty(graph.size)
        self.potentials = arena.empty(graph.size) if folds else self.relaxed
        self.direction, self.outflow = arena.empty(graph.size), arena.empty(graph.size)

    @property
    def finished(self):
        return self.state.finished

    @property
    def indefinite(self):
        return self.state.indefinite

    def start(self, const double[::1] residual, goal, double[::1] solution):
        """`solution` is kept up to date from now on."""
        self.state, self.solution, self.factor = begin(goal), solution, 0
        self.given = &residual[0]
        with nogil:
            self.each_chunk(start_afresh)
            self.each_chunk(move_and_relax)

    def step(self):
        """One iteration. Returns the norm of the residual that is left."""
        cdef Py_ssize_t chunk
        cdef double squares = 0, move = 0, energy
        with nogil:
            if self.folds:
                self.each_chunk(relax_again)
            if self.forest is None:
                energy = self.total()
            else:
                energy = self.forest.solve(&self.residual[0], &self.potentials[0])
            self.factor = turn(&self.state, energy)
            self.each_chunk(turn_direction)
            self.factor = step_length(&self.state, self.total())
            self.each_chunk(move_and_relax)
            for chunk in range(self.chunks):
                squares += self.squares[chunk]
                move = max(move, self.moves[chunk])
            conclude(&self.state, squares, move * self.factor)
        return self.state.norm

    cdef void each_chunk(self, Pass work) noexcept nogil:
        share(<Work>work, <void*>self, self.chunks, self.team)

    cdef double total(self) noexcept nogil:
        cdef Py_ssize_t chunk
        cdef double result = 0
        for chunk in range(self.chunks):
            result += self.sums[chunk]
        return result


cdef inline double pull_at(
    Graph graph, double uniform_weight, Py_ssize_t row, const double* values
) noexcept nogil:
    """Σ weight * neighbour's value, in four sums that keep the additions apart.

    The last group is filled up with the last neighbour, at a weight of zero. A loop
    over what is left would end at a branch that cannot be predicted.
    """
    cdef offset_t start = graph.starts[row], last = degree_of(graph, row) - 1, k = 0
    if last < 0:
        return 0
    cdef const vertex_t* neighbours = &graph.neighbours[start]
    cdef const double* weights = &graph.weights[start]
    cdef const double* is_real = &ONES_THEN_ZEROS[3 - (last & 3)]
    cdef double[4] sums = [0, 0, 0, 0]
    cdef offset_t lane, edge
    if graph.size > CACHED_SIZE and start + last + AHEAD + 4 < graph.entries:
        for edge from 0 <= edge <= last by 4:
            for lane in range(4):
                prefetch(&values[neighbours[edge + AHEAD + lane]])
    if uniform_weight:
        while k + 4 <= last:
            for lane in range(4):
                sums[lane] += values[neighbours[k + lane]]
            k += 4
        for lane in range(4):
            sums[lane] += is_real[lane] * values[neighbours[min(k + lane, last)]]
        return uniform_weight * ((sums[0] + sums[1]) + (sums[2] + sums[3]))
    while k + 4 <= last:
        for lane in range(4):
            sums[lane] += weights[k + lane] * values[neighbours[k + lane]]
        k += 4
    for lane in range(4):
        edge = min(k + lane, last)
        sums[lane] += is_real[lane] * weights[edge] * values[neighbours[edge]]
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


cdef void start_afresh(JacobiIteration run, Py_ssize_t chunk, int _) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(run.bounds[chunk], run.bounds[chunk + 1]):
        run.residual[row] = run.given[row]
        run.solution[row] = run.direction[row] = run.outflow[row] = 0


cdef void relax_again(JacobiIteration run, Py_ssize_t chunk, int _) noexcept nogil:
    cdef Py_ssize_t row
    cdef double value, energy = 0
    for row in range(run.bounds[chunk], run.bounds[chunk + 1]):
        value = pull_at(run.graph, run.uniform_weight, row, &run.relaxed[0])
        value = (FOLD - 1) * run.relaxed[row] + value * inverse_pivot(run.diagonal[row])
        run.potentials[row] = value
        energy += value * run.residual[row]
    run.sums[chunk] = energy


cdef void turn_direction(JacobiIteration run, Py_ssize_t chunk, int _) noexcept nogil:
    cdef Py_ssize_t row
    cdef double own, flow, curvature = 0, kept = run.factor
    for row in range(run.bounds[chunk], run.bounds[chunk + 1]):
        own = run.potentials[row]
        flow = run.diagonal[row] * own + kept * run.outflow[row]
        flow -= pull_at(run.graph, run.uniform_weight, row, &run.potentials[0])
        own += kept * run.direction[row]
        run.direction[row], run.outflow[row] = own, flow
        curvature += own * flow
    run.sums[chunk] = curvature


cdef void move_and_relax(JacobiIteration run, Py_ssize_t chunk, int _) noexcept nogil:
    cdef Py_ssize_t row
    cdef double rest, relaxed, squares = 0, energy = 0, largest = 0, length = run.factor
    for row in range(run.bounds[chunk], run.bounds[chunk + 1]):
        run.solution[row] += length * run.direction[row]
        largest = max(largest, fabs(run.direction[row]))
        rest = run.residual[row] - length * run.outflow[row]
        relaxed = rest * inverse_pivot(run.diagonal[row])
        run.residual[row], run.relaxed[row] = rest, relaxed
        squares += rest * rest
        energy += rest * relaxed
    run.sums[chunk], run.squares[chunk], run.moves[chunk] = energy, squares, largest
