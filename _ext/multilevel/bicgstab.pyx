"""BiCGStab, preconditioned from the right, for matrices that are not symmetric.

Each *iteration* here is one cycle and one product, and so half of van der Vorst's.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, copysign, fabs, isfinite, sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t

from ..core.graph cimport MAX_CHUNKS, Graph, count_tasks, split_rows
from ..core.lanes cimport (
    Lanes, add_product, largest_lane, load, maximum, multiply, repeat, store,
    subtract, sum_lanes,
)
from ..core.thread_pool cimport Work, share
from ..core.types cimport offset_t, vertex_t
from .cg_state cimport WORK_BETWEEN_SIGNALS
from .cycle cimport Cycle, aligned_vector
from .level cimport Search

import numpy as np

from ..core import arena

cdef enum:
    # It has stalled after this many iterations in which its best residual has not
    # halved.
    PATIENCE = 40
    # The shadow vector repeats after so many rows, and so stays in the cache.
    PERIOD = 4096

# Past this fall, the recurred residual is mostly rounding, and the caller must restart
# from the true one. So it must after a rise by the same factor.
cdef double DEEPEST_FALL = 1e-12
# The second half step keeps at least this cosine, as Sleijpen and van der Vorst advise.
cdef double LEAST_COSINE = 0.7
# A smaller cosine with the shadow vector is a breakdown, after which it starts afresh.
cdef double BREAKDOWN = 1e-12


cdef struct Sums:  # of one chunk
    double first
    double second
    double squares  # of the residual, in the caller's rows
    double largest  # entry of a step


cdef inline double shadow_at(uint32_t row, uint32_t seed) noexcept nogil:
    """Entries from -1 to 1 in no pattern. The usual choice, the first residual, breaks
    down on a point source in a flow."""
    cdef uint32_t bits = (row + seed) * 0x9E3779B1U
    bits = (bits ^ bits >> 15) * 0x85EBCA77U
    return <int32_t>(bits ^ bits >> 13) * 2.0**-31


cdef class Preconditioned:
    """A matrix and a preconditioner, on vectors in a layout of their own.

    The `bounds` of the chunks are multiples of four. Rows that pad them stay zero.
    """

    cdef readonly Py_ssize_t length
    cdef Py_ssize_t chunks, work
    cdef int team
    cdef const vertex_t[::1] bounds
    cdef double* supply
    cdef double* estimate

    def load(self, supply):
        """Copy a vector in the graph's order to `supply`."""
        raise NotImplementedError

    def store(self, vector, result):
        """Copy a vector in this layout to `result`, in the graph's order."""
        raise NotImplementedError

    def apply(self, supply, result):
        self.load(supply)
        with nogil:
            self.precondition()
        self.store(<double[:self.length]>self.estimate, result)

    cdef void precondition(self) noexcept nogil:
        """Set `estimate` from `supply`."""

    cdef void times_matrix(self, Py_ssize_t chunk, double* product) noexcept nogil:
        """One chunk of the matrix times `estimate`. It may overwrite `supply`."""


@cython.final
cdef class UnderCycle(Preconditioned):
    """The top level must have no eliminated vertices."""

    cdef Cycle cycle

    def __init__(self, Cycle cycle):
        self.cycle = cycle
        self.length, self.work = cycle.sliced.length, cycle.sliced.stored
        self.chunks, self.bounds = cycle.sliced.chunks, cycle.sliced.bounds
        self.supply, self.estimate = &cycle.supply[0], cycle.swept
        self.team = cycle.team

    def load(self, supply):
        self.cycle.load([supply])

    def store(self, vector, result):
        self.cycle.store(vector, [result])

    cdef void precondition(self) noexcept nogil:
        self.cycle.solve()

    cdef void times_matrix(self, Py_ssize_t chunk, double* product) noexcept nogil:
        cdef Search search
        search.direction, search.product = self.estimate, product
        self.cycle.steps.multiply_direction(self.cycle, &search, chunk)


@cython.final
cdef class UnderJacobi(Preconditioned):
    """A graph as it is, which must have edges, with the inverse of its diagonal."""

    cdef Graph graph
    cdef const double[::1] diagonal
    cdef double[::1] supplies, estimates

    def __init__(self, Graph graph, diagonal, int workers):
        self.graph, self.diagonal, self.team = graph, diagonal, graph.team(workers)
        self.length, self.work = (graph.size + 3) // 4 * 4, graph.entries
        self.chunks = count_tasks(graph.entries, graph.size)
        cdef vertex_t[::1] bounds = split_rows(graph.starts, self.chunks)
        bounds[self.chunks] = self.length
        self.bounds = bounds
        self.supplies = arena.empty(self.length)
        self.estimates = arena.zeros(self.length)
        self.supply, self.estimate = &self.supplies[0], &self.estimates[0]

    def load(self, const double[::1] supply):
        self.supplies[:self.graph.size] = supply
        self.supplies[self.graph.size:] = 0

    def store(self, const double[::1] vector, double[::1] result):
        result[:] = vector[:self.graph.size]

    cdef void precondition(self) noexcept nogil:
        share(<Work>UnderJacobi.divide, <void*>self, self.chunks, self.team)

    cdef void divide(self, Py_ssize_t chunk, int _member) noexcept nogil:
        cdef const double* diagonal = &self.diagonal[0]
        cdef Py_ssize_t row, last = min(self.bounds[chunk + 1], self.graph.size)
        for row in range(self.bounds[chunk], last):
            self.estimate[row] = self.supply[row] / diagonal[row]

    cdef void times_matrix(self, Py_ssize_t chunk, double* product) noexcept nogil:
        cdef const offset_t* starts = &self.graph.starts[0]
        cdef const vertex_t* heads = &self.graph.neighbours[0]
        cdef const double* weights = &self.graph.weights[0]
        cdef const double* estimate = self.estimate
        cdef Py_ssize_t row, last = min(self.bounds[chunk + 1], self.graph.size)
        cdef offset_t edge
        cdef double total
        for row in range(self.bounds[chunk], last):
            total = self.supply[row]  # the diagonal's term
            for edge in range(starts[row], starts[row + 1]):
                total -= weights[edge] * estimate[heads[edge]]
            product[row] = total
        for row in range(last, self.bounds[chunk + 1]):
            product[row] = 0


@cython.final
cdef class BiCGStab:
    """Finds a correction for one residual.

    The system's supply holds the direction and then the residual, in turn.
    """

    cdef readonly Preconditioned system
    cdef double* product  # `along`, or in the second half step the supply
    cdef double[::1] solution, residual, direction, along
    cdef double shadow[PERIOD]
    cdef const double[::1] units  # from the system's rows back to the caller's
    cdef Sums sums[MAX_CHUNKS]
    cdef double step, kept, rho, alpha, omega, scaled_squares
    cdef double norm, first_norm, halved_norm, last_move, norm_goal, move_goal
    cdef int64_t most_iterations, halved_at
    cdef uint32_t seed
    cdef bint is_second_half, is_fresh
    cdef readonly int64_t iterations
    cdef readonly bint finished, has_stalled

    def __init__(self, Preconditioned system, scaling=None):
        """The system's rows are the caller's times `scaling`, which is positive."""
        cdef Py_ssize_t length = system.length, rows = system.bounds[system.chunks]
        self.system, self.units = system, None
        if scaling is not None:
            system.load(scaling)
            units = np.array(<double[:length]>system.supply)
            self.units = np.reciprocal(units, out=units, where=units != 0)
        self.solution = aligned_vector(length, rows)
        self.residual = aligned_vector(length, rows)
        self.direction = aligned_vector(length, rows)
        self.along = aligned_vector(length, rows)

    def start(self, residual, goal):
        """The residual and the `Goal` are in the caller's rows."""
        self.norm_goal, self.move_goal, self.most_iterations = goal[:3]
        self.iterations = self.halved_at = self.seed = 0
        self.finished = self.has_stalled = False
        self.last_move = INFINITY
        self.system.load(residual)
        with nogil:
            self.first_norm = sqrt(self.each_chunk(<Work>BiCGStab.begin).squares)
            self.norm = self.halved_norm = self.first_norm
            self.restart()

    def advance(self, double[::1] norms):
        """Iterate until `finished`, or until `norms` is full. Returns their count."""
        cdef Py_ssize_t count = 0
        cdef double work = 0
        with nogil:
            while count < norms.shape[0] and not self.finished:
                self.iterate()
                norms[count], count = self.norm, count + 1
                work += self.system.work
                if work > WORK_BETWEEN_SIGNALS:
                    work = 0
                    with gil:
                        PyErr_CheckSignals()
        return count

    def correction(self, result):
        """Write what has been found so far."""
        self.system.store(self.solution, result)

    cdef void restart(self) noexcept nogil:
        cdef int row
        self.seed += 0x3C6EF372U
        for row in range(PERIOD):
            self.shadow[row] = shadow_at(row, self.seed)
        self.rho = self.each_chunk(<Work>BiCGStab.go_straight).first
        self.is_second_half, self.is_fresh = False, True

    cdef void iterate(self) noexcept nogil:
        cdef Sums found
        cdef double cosine
        self.system.precondition()
        self.product = self.system.supply
        if not self.is_second_half:
            self.product = &self.along[0]
        found = self.each_chunk(<Work>BiCGStab.form_product)
        if self.is_second_half:
            cosine = found.first / sqrt(found.second) / sqrt(self.scaled_squares)
            self.omega = self.step = copysign(
                max(fabs(cosine), LEAST_COSINE), cosine
            ) * sqrt(self.scaled_squares / found.second)
        else:
            cosine = found.first / sqrt(found.second)
            self.alpha = self.step = self.rho / found.first
        self.iterations += 1
        if isfinite(self.step) and (self.is_second_half or fabs(cosine) > BREAKDOWN):
            self.take_step()
        elif self.is_fresh:
            self.finished = self.has_stalled = True
        else:
            self.restart()
        if self.iterations - self.halved_at >= PATIENCE:
            self.finished = self.has_stalled = True
        self.finished |= self.iterations >= self.most_iterations

    cdef void take_step(self) noexcept nogil:
        cdef Sums found = self.each_chunk(<Work>BiCGStab.move)
        cdef double move = fabs(self.step) * found.largest
        self.norm, self.scaled_squares = sqrt(found.squares), found.second
        if 2 * self.norm <= self.halved_norm:
            self.halved_norm, self.halved_at = self.norm, self.iterations
        self.has_stalled = not DEEPEST_FALL * self.norm < self.first_norm
        self.finished = self.has_stalled or not (
            self.norm > max(self.norm_goal, DEEPEST_FALL * self.first_norm)
            and max(move, self.last_move) > self.move_goal
        )
        self.last_move, self.is_fresh = move, False
        self.is_second_half = not self.is_second_half
        if self.finished or self.is_second_half:
            return
        if fabs(found.first) <= BREAKDOWN * sqrt(found.second):
            self.restart()
        else:
            self.kept = found.first / self.rho * self.alpha / self.omega
            self.rho = found.first
            self.each_chunk(<Work>BiCGStab.turn)

    cdef Sums each_chunk(self, Work work) noexcept nogil:
        """Adds the chunks' sums in a fixed order, whatever threads made them."""
        cdef Sums total = Sums(0, 0, 0, 0)
        cdef Py_ssize_t chunk
        share(work, <void*>self, self.system.chunks, self.system.team)
        for chunk in range(self.system.chunks):
            total.first += self.sums[chunk].first
            total.second += self.sums[chunk].second
            total.squares += self.sums[chunk].squares
            total.largest = max(total.largest, self.sums[chunk].largest)
        return total

    cdef void begin(self, Py_ssize_t chunk, int _member) noexcept nogil:
        cdef Py_ssize_t row
        cdef double own, squares = 0
        for row in range(self.system.bounds[chunk], self.system.bounds[chunk + 1]):
            own = self.system.supply[row]
            squares += own * own
            if self.units is not None and own != 0:
                own /= self.units[row]
            self.residual[row], self.solution[row] = own, 0
        self.sums[chunk] = Sums(0, 0, squares, 0)

    cdef void go_straight(self, Py_ssize_t chunk, int _member) noexcept nogil:
        """The residual becomes the direction. Sums shadow . residual."""
        cdef Py_ssize_t row
        cdef double total = 0
        for row in range(self.system.bounds[chunk], self.system.bounds[chunk + 1]):
            self.system.supply[row] = self.direction[row] = self.residual[row]
            total += self.shadow[row % PERIOD] * self.residual[row]
        self.sums[chunk] = Sums(total, 0, 0, 0)

    cdef void turn(self, Py_ssize_t chunk, int _member) noexcept nogil:
        """direction = residual + kept * (direction - omega * A M direction)."""
        cdef Lanes kept = repeat(self.kept), back = repeat(-self.omega), new
        cdef Py_ssize_t row, first = self.system.bounds[chunk]
        for row from first <= row < self.system.bounds[chunk + 1] by 4:
            new = add_product(load(&self.direction[row]), back, load(&self.along[row]))
            new = add_product(load(&self.residual[row]), kept, new)
            store(&self.direction[row], new)
            store(&self.system.supply[row], new)

    cdef void form_product(self, Py_ssize_t chunk, int _member) noexcept nogil:
        """Sums the product times the shadow, or the residual, and times itself."""
        cdef Lanes mixed = repeat(0), squares = repeat(0), product
        cdef Py_ssize_t row, first = self.system.bounds[chunk]
        self.system.times_matrix(chunk, self.product)
        for row from first <= row < self.system.bounds[chunk + 1] by 4:
            product = load(&self.product[row])
            if self.is_second_half:
                mixed = add_product(mixed, product, load(&self.residual[row]))
            else:
                mixed = add_product(mixed, product, load(&self.shadow[row % PERIOD]))
            squares = add_product(squares, product, product)
        self.sums[chunk] = Sums(sum_lanes(mixed), sum_lanes(squares), 0, 0)

    cdef void move(self, Py_ssize_t chunk, int _member) noexcept nogil:
        """Go `step` along the cycle's result. Sums the new residual times the shadow,
        and times itself."""
        cdef Lanes step = repeat(self.step), back = repeat(-self.step), zero = repeat(0)
        cdef Lanes mixed = zero, scaled = zero, squares = zero, largest = zero, own
        cdef Py_ssize_t row, first = self.system.bounds[chunk]
        for row from first <= row < self.system.bounds[chunk + 1] by 4:
            own = load(&self.system.estimate[row])
            largest = maximum(largest, maximum(own, subtract(zero, own)))
            own = add_product(load(&self.solution[row]), step, own)
            store(&self.solution[row], own)
            own = load(&self.product[row])
            own = add_product(load(&self.residual[row]), back, own)
            store(&self.residual[row], own)
            store(&self.system.supply[row], own)
            mixed = add_product(mixed, own, load(&self.shadow[row % PERIOD]))
            scaled = add_product(scaled, own, own)
            if self.units is not None:
                own = multiply(own, load(&self.units[row]))
            squares = add_product(squares, own, own)
        self.sums[chunk] = Sums(
            first=sum_lanes(mixed),
            second=sum_lanes(scaled),
            squares=sum_lanes(squares),
            largest=largest_lane(largest),
        )
