"""A direct solve, and its residual in the caller's matrix, with no Python in between.

Built for each instruction set. A column gets the same bits alone as in a block.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, hypot, sqrt

from ..core.graph cimport MAX_CHUNKS, Graph
from ..core.lanes cimport (
    ARE_FUSED, Lanes, add_product, fused, fused_one, gather, lanes, load, maximum,
    multiply, repeat, store, subtract, sum_lanes,
)
from ..core.thread_pool cimport Work, share
from ..core.types cimport (
    WIDTH, Eight, One, offset_t, two_product, two_sum, vertex_t, width_t
)
from ..direct.exact cimport Substitution
from ..system.null_space cimport NullSpace
from .acceptance cimport (
    ACCEPTED, Evidence, accept, error_without_subtraction, is_consistent, is_safe,
    may_have_underflowed, rounding_of_a_factor,
)

import numpy as np

from ..core import arena

cdef enum:
    RUN = 128  # terms that are added plainly, before the sum is compensated
    LONG_ROW = 12  # entries, which are then added four at a time
    # With less work than this, a pass is over before a second thread has started.
    THREADED_WORK = 20000

cdef object empty = np.empty, ndarray = np.ndarray, FLOAT64 = np.dtype(np.float64)


@cython.final
cdef class Trust:
    """What the set-up has learnt of a factor's errors. Each is 0 unless it is set."""

    cdef public double rounding  # of a row's residual, if not `rounding_of_a_factor`
    cdef public double reach  # the largest entry of A⁻¹ 1, if nothing is subtracted
    cdef public double condition  # by which a residual grows into an error
    # What one step of refinement leaves of an error. If set, each solve makes one.
    cdef public double contraction
    # An answer over b's largest entry, times this, may be decided by the rounding of A.
    cdef public double suspicion
    cdef public bint keeps_small_entries, may_be_singular


cdef struct Findings:  # for each column
    double supply_squares[WIDTH]
    double largest_supply[WIDTH]
    double squares[WIDTH]
    double largest_scaled[WIDTH]  # residual over its row's scale
    double largest_potential[WIDTH]
    double largest_correction[WIDTH]


cdef struct Columns:  # of a caller's array, with strides in bytes
    char* data
    Py_ssize_t down
    Py_ssize_t across
    Py_ssize_t count


cdef struct Rows:  # of the caller's matrix
    const offset_t* starts
    const vertex_t* neighbours
    const double* weights
    const double* sums
    const double* inverse_scales
    # 1 to work with drops along edges. Scaled unknowns are of unlike sizes, and their
    # drops would only add rounding: then it is 0, and `sums` holds the diagonal.
    double centring


cdef enum Pass:
    READ
    SCATTER
    GATHER
    SCATTER_RESIDUAL
    CORRECT
    MEASURE


@cython.final
cdef class CheckedSolve:
    """x = right * G⁺ (left * b), for the graph G of one caller's `Substitution`."""

    cdef readonly Substitution exact
    cdef Graph graph
    cdef Rows rows
    cdef Trust trust
    cdef const double[:, ::1] row_table
    cdef const double[::1] left, right
    cdef NullSpace left_nulls, right_nulls
    cdef double[::1] supplies, potentials, means, lost
    cdef double imbalances[WIDTH]
    cdef Columns source, target
    cdef Findings findings[MAX_CHUNKS]
    cdef bint is_scaled
    cdef int team
    cdef Pass step

    def __init__(
        self,
        Substitution exact,
        Trust trust,
        Graph graph,
        rows,
        scalings,
        nulls,
        bint by_drops,
        int workers,
    ):
        """`rows` is from `describe_rows`. Without `by_drops`, it has the diagonal in
        place of the sums. `scalings`, unless None, and `nulls` are (left, right)."""
        self.exact, self.trust, self.graph = exact, trust, graph
        self.left_nulls, self.right_nulls = nulls
        self.is_scaled = scalings is not None
        self.row_table, self.rows.centring = rows, by_drops
        self.rows.starts = &graph.starts[0]
        self.rows.sums = &self.row_table[0, 0]
        self.rows.inverse_scales = &self.row_table[1, 0]
        if graph.entries:
            self.rows.neighbours = &graph.neighbours[0]
            self.rows.weights = &graph.weights[0]
        if self.is_scaled:
            self.left, self.right = scalings
        self.supplies = arena.aligned(2 * exact.width * graph.size)
        self.potentials = self.supplies[exact.width * graph.size:]
        self.means = np.empty(2 * exact.width * self.left_nulls.dimension + 1)
        self.lost = self.means[exact.width * self.left_nulls.dimension:]
        is_large = exact.width * (graph.entries + graph.size) >= THREADED_WORK
        self.team = graph.team(workers) if is_large else 1

    def solve(
        self,
        const double[:, :] b,
        double[::1, :] x,
        double[::1] residuals,
        double rtol,
        bint is_single,
    ):
        """Gives each column its relative residual, or NaN unless x is accepted at
        default accuracy and within `rtol`. With `is_single`, x will become float32."""
        cdef Py_ssize_t first, count, k, width = self.exact.width
        cdef Evidence found[WIDTH]
        for first in range(0, b.shape[1], width):
            count = min(width, b.shape[1] - first)
            self.source = Columns(
                <char*>&b[0, first], b.strides[0], b.strides[1], count
            )
            self.target = Columns(<char*>&x[0, first], 8, x.strides[1], count)
            with nogil:
                self.run()
                for k in range(count):
                    found[k] = self.evidence(k)
                if is_single:
                    self.measure_in_float32()
                for k in range(count):
                    residuals[first + k] = NAN
                    if accept(found[k], 0, True, is_single) == ACCEPTED:
                        if is_single:
                            found[k].residual = self.evidence(k).residual
                        if accept(found[k], rtol, False, is_single) == ACCEPTED:
                            residuals[first + k] = found[k].residual
            PyErr_CheckSignals()

    def at_once(self, b):
        """x, or None unless b is a float64 vector whose answer is accepted."""
        if type(b) is not ndarray or b.dtype is not FLOAT64 or b.ndim != 1:
            return None
        cdef const double[:] supply = b
        if supply.shape[0] != self.graph.size or (
            <size_t>&supply[0] | supply.strides[0]
        ) % 8:
            return None
        x = empty(self.graph.size)
        cdef double[::1] out = x
        self.source = Columns(<char*>&supply[0], supply.strides[0], 0, 1)
        self.target = Columns(<char*>&out[0], 8, 0, 1)
        with nogil:
            self.run()
        return x if accept(self.evidence(0), 0, True, False) == ACCEPTED else None

    def measures(self):
        """Of the latest answer: (max|x|, the largest residual over its row's size)."""
        cdef Findings whole = self.total(0)
        is_finite = whole.squares[0] < INFINITY
        return whole.largest_potential[0] if is_finite else NAN, whole.largest_scaled[0]

    cdef void run(self) noexcept nogil:
        if self.exact.width == 1:
            run(self, <One*>NULL)
        else:
            run(self, <Eight*>NULL)

    cdef void measure_in_float32(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.potentials.shape[0]):
            self.potentials[k] = <float>self.potentials[k]
        if self.exact.width == 1:
            each_chunk(self, MEASURE, <One*>NULL)
        else:
            each_chunk(self, MEASURE, <Eight*>NULL)

    cdef inline Findings total(self, Py_ssize_t k) noexcept nogil:
        """Of one column, over all chunks. It stands first in the result."""
        cdef Findings whole
        cdef Findings* found
        cdef Py_ssize_t chunk
        cdef double size = 0, squares = 0, supply = 0, scaled = 0
        cdef double potential = 0, step = 0
        for chunk in range(self.graph.chunks):
            found = &self.findings[chunk]
            size, squares = size + found.supply_squares[k], squares + found.squares[k]
            supply = max(supply, found.largest_supply[k])
            scaled = max(scaled, found.largest_scaled[k])
            potential = max(potential, found.largest_potential[k])
            step = max(step, found.largest_correction[k])
        whole.supply_squares[0], whole.squares[0] = size, squares
        whole.largest_supply[0], whole.largest_scaled[0] = supply, scaled
        whole.largest_potential[0], whole.largest_correction[0] = potential, step
        return whole

    cdef Evidence evidence(self, Py_ssize_t k) noexcept nogil:
        """Its error is infinite wherever a closer look is needed."""
        cdef Findings whole = self.total(k)
        cdef double b_norm = sqrt(whole.supply_squares[0]), least = INFINITY
        cdef double imbalance = sqrt(self.imbalances[k])
        cdef double supply = whole.largest_supply[0]
        cdef double largest = whole.largest_potential[0]
        if b_norm == 0 and supply == 0:
            return Evidence(0, 0, 0, 0, False)
        cdef double scaled = whole.largest_scaled[0] / largest
        cdef double error = (
            error_without_subtraction(self.trust.reach * supply / largest)
            + self.trust.condition * (scaled + DBL_EPSILON)
            + 4 * self.trust.contraction * whole.largest_correction[0] / largest
        )
        cdef Py_ssize_t row
        if self.trust.keeps_small_entries and may_have_underflowed(0, largest):
            for row in range(self.graph.size):
                least = min(least, fabs(self.potentials[self.exact.width * row + k]))
        if (
            not (is_safe(b_norm) and is_safe(largest))
            or not is_consistent(imbalance, b_norm)
            or may_have_underflowed(least, largest)
            or self.trust.suspicion * largest > supply
        ):
            error = INFINITY
        return Evidence(
            hypot(sqrt(whole.squares[0]), imbalance) / b_norm,
            scaled / (self.trust.rounding or rounding_of_a_factor(self.graph.size)),
            error,
            largest,
            self.trust.may_be_singular,
        )


cdef void run(CheckedSolve solve, width_t* kind) noexcept nogil:
    cdef Py_ssize_t width = sizeof(width_t) // sizeof(double), k, component
    cdef double mean
    each_chunk(solve, READ, kind)
    remove_means(solve, <width_t*>&solve.supplies[0], solve.left_nulls)
    for k in range(width):
        solve.imbalances[k] = 0
        for component in range(solve.left_nulls.dimension):
            mean = solve.means[width * component + k]
            solve.imbalances[k] += mean * mean * solve.left_nulls.counts[component]
    each_chunk(solve, SCATTER, kind)
    solve.exact.substitute()
    each_chunk(solve, GATHER, kind)
    if solve.trust.contraction:
        each_chunk(solve, SCATTER_RESIDUAL, kind)
        solve.exact.substitute()
        each_chunk(solve, CORRECT, kind)
    remove_means(solve, <width_t*>&solve.potentials[0], solve.right_nulls)
    each_chunk(solve, MEASURE, kind)


cdef void each_chunk(CheckedSolve solve, Pass step, width_t* kind) noexcept nogil:
    # Threads that scatter would fight over cache lines.
    cdef bint is_serial = step == SCATTER and solve.exact.is_mostly_serial
    cdef int team = 1 if is_serial else solve.team
    solve.step = step
    if width_t is One:
        share(<Work>pass_over_one, <void*>solve, solve.graph.chunks, team)
    else:
        share(<Work>pass_over_block, <void*>solve, solve.graph.chunks, team)


cdef void pass_over_one(CheckedSolve solve, Py_ssize_t chunk, int _) noexcept nogil:
    run_pass(solve, solve.step, chunk, <One*>NULL)


cdef void pass_over_block(CheckedSolve solve, Py_ssize_t chunk, int _) noexcept nogil:
    run_pass(solve, solve.step, chunk, <Eight*>NULL)


cdef void run_pass(
    CheckedSolve solve, Pass step, Py_ssize_t chunk, width_t* kind
) noexcept nogil:
    cdef Py_ssize_t width = sizeof(width_t) // sizeof(double), row, k
    cdef Py_ssize_t first = solve.graph.bounds[chunk]
    cdef Py_ssize_t last = solve.graph.bounds[chunk + 1]
    cdef width_t* supplies = <width_t*>&solve.supplies[0]
    cdef width_t* potentials = <width_t*>&solve.potentials[0]
    cdef width_t* vector = <width_t*>&solve.exact.vector[0]
    cdef const vertex_t* position = &solve.exact.position[0]
    cdef width_t own, largest
    cdef double factor
    if step == READ:
        read(solve.source, first, last, supplies, &solve.findings[chunk])
    elif step == MEASURE and width == 1:
        measure_one(solve, first, last, &solve.findings[chunk])
    elif step == MEASURE:
        measure_block(solve, first, last, &solve.findings[chunk])
    elif step == SCATTER_RESIDUAL:
        for row in range(first, last):
            vector[position[row]] = exact_rest(&solve.rows, row, supplies, potentials)
    elif step == CORRECT:
        for k in range(width):
            largest.values[k] = 0
        for row in range(first, last):
            own = vector[position[row]]
            for k in range(width):
                potentials[row].values[k] += own.values[k]
                largest.values[k] = larger(largest.values[k], fabs(own.values[k]))
        for k in range(width):
            solve.findings[chunk].largest_correction[k] = largest.values[k]
    elif step == SCATTER:
        for row in range(first, last):
            own, factor = supplies[row], solve.left[row] if solve.is_scaled else 1
            for k in range(width):
                own.values[k] *= factor
            vector[position[row]] = own
    else:
        for row in range(first, last):
            own = vector[position[row]]
            factor = solve.right[row] if solve.is_scaled else 1
            for k in range(width):
                own.values[k] *= factor
            potentials[row] = own


cdef inline width_t exact_rest(
    const Rows* rows, Py_ssize_t row, const width_t* supplies, const width_t* potentials
) noexcept nogil:
    """A row's residual, from its diagonal entry, in twice the precision."""
    cdef width_t rest = supplies[row], lost
    cdef Py_ssize_t k
    cdef offset_t edge
    for k in range(sizeof(width_t) // sizeof(double)):
        lost.values[k] = 0
    add_exactly(&rest, &lost, -rows.sums[row], &potentials[row])
    for edge in range(rows.starts[row], rows.starts[row + 1]):
        add_exactly(
            &rest, &lost, rows.weights[edge], &potentials[rows.neighbours[edge]]
        )
    for k in range(sizeof(width_t) // sizeof(double)):
        rest.values[k] += lost.values[k]
    return rest


cdef inline void add_exactly(
    width_t* total, width_t* lost, double weight, const width_t* x
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double term, error
    for k in range(sizeof(width_t) // sizeof(double)):
        error = 0
        if ARE_FUSED:
            term = weight * x.values[k]
            error = fused_one(weight, x.values[k], -term)
        else:
            term = two_product(weight, x.values[k], &error)
        total.values[k] = two_sum(total.values[k], term, &error)
        lost.values[k] += error


cdef inline void read(
    Columns source, Py_ssize_t first, Py_ssize_t last, width_t* supplies,
    Findings* found,
) noexcept nogil:
    """Spare columns repeat the last."""
    cdef Py_ssize_t offsets[WIDTH]
    cdef Py_ssize_t row, k, half
    cdef Lanes squares[2]
    cdef Lanes largest[2]
    cdef Lanes own
    cdef double one, total = 0, top = 0
    cdef const char* start
    if width_t is One:
        for row in range(first, last):
            one = supplies[row].values[0] = at(source.data, source.down * row)
            total, top = total + one * one, larger(top, fabs(one))
        found.supply_squares[0], found.largest_supply[0] = total, top
    else:
        for k in range(WIDTH):
            offsets[k] = source.across * min(k, source.count - 1)
        squares[0] = squares[1] = largest[0] = largest[1] = repeat(0)
        for row in range(first, last):
            start = source.data + source.down * row
            for half in range(2):
                k = 4 * half
                own = lanes(
                    at(start, offsets[k]), at(start, offsets[k + 1]),
                    at(start, offsets[k + 2]), at(start, offsets[k + 3]),
                )
                squares[half] = add_product(squares[half], own, own)
                largest[half] = maximum(largest[half], magnitude(own))
                store(&supplies[row].values[k], own)
        for half in range(2):
            store(&found.supply_squares[4 * half], squares[half])
            store(&found.largest_supply[4 * half], largest[half])


cdef inline double at(const char* start, Py_ssize_t offset) noexcept nogil:
    return (<const double*>(start + offset))[0]


cdef inline double larger(double x, double y) noexcept nogil:
    return x if x > y else y


cdef inline Lanes magnitude(Lanes values) noexcept nogil:
    return maximum(values, subtract(repeat(0), values))


cdef inline width_t sum_rows(
    const width_t* vector, const double* null, Py_ssize_t row, Py_ssize_t last
) noexcept nogil:
    """In four sums, which overlap."""
    cdef Py_ssize_t width = sizeof(width_t) // sizeof(double), part, k
    cdef double sums[4][WIDTH]
    cdef width_t total
    for part in range(4):
        for k in range(width):
            sums[part][k] = 0
    while row + 4 <= last and not null:
        for part in range(4):
            for k in range(width):
                sums[part][k] += vector[row + part].values[k]
        row += 4
    for row in range(row, last):
        for k in range(width):
            sums[0][k] += (null[row] if null else 1) * vector[row].values[k]
    for k in range(width):
        total.values[k] = (sums[0][k] + sums[1][k]) + (sums[2][k] + sums[3][k])
    return total


cdef void remove_means(
    CheckedSolve solve, width_t* vector, NullSpace nulls
) noexcept nogil:
    """As `NullSpace.remove`, for all the columns at once."""
    cdef Py_ssize_t width = sizeof(width_t) // sizeof(double)
    cdef Py_ssize_t run, start, last, row, k, place
    cdef width_t total
    cdef double factor
    cdef const double* null
    for place in range(width * nulls.dimension):
        solve.means[place] = solve.lost[place] = 0
    for run in range(nulls.runs.shape[0]):
        place, last = width * nulls.runs[run, 2], nulls.runs[run, 1]
        null = nulls.values + nulls.runs[run, 3] if nulls.values else NULL
        for start from nulls.runs[run, 0] <= start < last by RUN:
            total = sum_rows(vector, null, start, min(start + RUN, last))
            for k in range(width):
                solve.means[place + k] = two_sum(
                    solve.means[place + k], total.values[k], &solve.lost[place + k]
                )
    for place in range(width * nulls.dimension):
        solve.means[place] += solve.lost[place]
        solve.means[place] /= nulls.counts[place // width]
    for run in range(nulls.runs.shape[0]):
        total = (<width_t*>&solve.means[0])[nulls.runs[run, 2]]
        null = nulls.values + nulls.runs[run, 3] if nulls.values else NULL
        for row in range(nulls.runs[run, 0], nulls.runs[run, 1]):
            factor = null[row] if null else 1
            for k in range(width):
                vector[row].values[k] -= factor * total.values[k]


cdef void measure_one(
    CheckedSolve solve, Py_ssize_t first, Py_ssize_t last, Findings* found
) noexcept nogil:
    """Take the residual edge by edge, and hand the potentials to the caller."""
    cdef Rows rows = solve.rows
    cdef const double* supplies = &solve.supplies[0]
    cdef const double* potentials = &solve.potentials[0]
    cdef double* result = <double*>solve.target.data
    cdef double own, centre, rest, squares = 0, scaled = 0, largest = 0
    cdef Py_ssize_t row
    cdef offset_t edge, end
    cdef Lanes pulls
    for row in range(first, last):
        own = result[row] = potentials[row]
        rest = supplies[row] - rows.sums[row] * own
        centre = rows.centring * own
        edge, end = rows.starts[row], rows.starts[row + 1]
        if end - edge >= LONG_ROW and not rows.centring:
            pulls = repeat(0)
            while edge + 4 <= end:
                pulls = fused(
                    load(&rows.weights[edge]),
                    gather(potentials, &rows.neighbours[edge]),
                    pulls,
                )
                edge += 4
            rest += sum_lanes(pulls)
        for edge in range(edge, end):
            rest += rows.weights[edge] * (potentials[rows.neighbours[edge]] - centre)
        squares += rest * rest
        scaled = larger(scaled, fabs(rest) * rows.inverse_scales[row])
        largest = larger(largest, fabs(own))
    found.squares[0], found.largest_scaled[0] = squares, scaled
    found.largest_potential[0] = largest


cdef void measure_block(
    CheckedSolve solve, Py_ssize_t first, Py_ssize_t last, Findings* found
) noexcept nogil:
    cdef Rows rows = solve.rows
    cdef Columns target = solve.target
    cdef const Eight* supplies = <Eight*>&solve.supplies[0]
    cdef const Eight* potentials = <Eight*>&solve.potentials[0]
    cdef Lanes[2] own, centre, rest, squares, scaled, largest
    cdef Lanes drop
    cdef Py_ssize_t start, row, half, k
    cdef offset_t edge
    cdef double* result
    for half in range(2):
        squares[half] = scaled[half] = largest[half] = repeat(0)
    for start from first <= start < last by RUN:
        for row in range(start, min(start + RUN, last)):
            for half in range(2):
                own[half] = load(&potentials[row].values[4 * half])
                centre[half] = multiply(repeat(rows.centring), own[half])
                rest[half] = subtract(
                    load(&supplies[row].values[4 * half]),
                    multiply(repeat(rows.sums[row]), own[half]),
                )
            for edge in range(rows.starts[row], rows.starts[row + 1]):
                for half in range(2):
                    drop = load(&potentials[rows.neighbours[edge]].values[4 * half])
                    drop = subtract(drop, centre[half])
                    rest[half] = add_product(
                        rest[half], repeat(rows.weights[edge]), drop
                    )
            for half in range(2):
                squares[half] = add_product(squares[half], rest[half], rest[half])
                drop = multiply(rest[half], repeat(rows.inverse_scales[row]))
                scaled[half] = maximum(scaled[half], magnitude(drop))
                largest[half] = maximum(largest[half], magnitude(own[half]))
        for k in range(target.count):
            result = <double*>(target.data + target.across * k)
            for row in range(start, min(start + RUN, last)):
                result[row] = potentials[row].values[k]
    for half in range(2):
        store(&found.squares[4 * half], squares[half])
        store(&found.largest_scaled[4 * half], scaled[half])
        store(&found.largest_potential[4 * half], largest[half])


def describe_rows(const double[::1] scales, const double[::1] sums):
    """(sums, 1 / |scales|)."""
    result = arena.empty(2 * scales.shape[0]).reshape(2, -1)
    cdef double[:, ::1] rows = result
    cdef Py_ssize_t row
    with nogil:
        for row in range(scales.shape[0]):
            rows[0, row] = sums[row]
            rows[1, row] = 1 / fabs(scales[row]) if scales[row] != 0 else 0
    return result
