"""Conjugate gradients on the top level's Schur complement, with the cycle as M."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..core.types cimport WIDTH
from .cycle cimport Cycle
from .krylov cimport Krylov
from .level cimport INNER, LARGEST, SECOND, SQUARES, LevelVectors, Search, Steps

# Past this fall in energy, twelve digits, the recurred residual is mostly rounding, and
# the caller must restart from the true one.
cdef double DEEPEST_FALL = 1e-24
# In float32, the true residual replaces one that has fallen by the first, unless the
# goal is within the second of its highest.
cdef double REPLACED_FALL = 2e-3, TRUSTED_FALL = 3e-5
# Two formulas give beta, and differ only by rounding. A search in float32 has slipped
# if they differ by the first, which shows noise in M, or by the second just after a
# replacement, which shows that the true residual has not followed.
cdef double MOST_NOISE = 1e-4, MOST_DRIFT = 0.1
# Under a hierarchy it has also slipped if the energy rises by the first: M is then
# poor, and each rounding error delays the long search that follows. A leap in the norm
# by the second shows potentials that are far larger than their differences.
cdef double MOST_RISE = 1.3, MOST_LEAP = 30


cdef struct State:  # the scalars for one right-hand side, in the caller's units
    double norm_goal
    double move_goal
    int64_t most_iterations
    double most_rise
    double most_leap
    int64_t iterations
    double energy  # residual . preconditioned residual
    double first_energy
    double least_energy
    double curvature  # direction . A direction
    double norm
    double highest_norm  # since the residual was last the true one
    bint is_replaced
    bint usable
    bint indefinite
    bint finished
    bint has_slipped


cdef inline double turn(State* state, double energy) noexcept nogil:
    """CG's beta, the new rᵀM r over the old. `energy` is the new rᵀM r."""
    cdef double kept = energy / state.energy if state.energy > 0 else 0
    state.energy, state.first_energy = energy, max(state.first_energy, energy)
    state.least_energy = min(state.least_energy, energy)
    return kept


cdef inline double step_length(State* state, double curvature) noexcept nogil:
    cdef double energy = state.energy
    state.curvature = curvature
    state.usable = energy > 0 and curvature > 0 and isfinite(energy + curvature)
    state.indefinite = energy < 0 or curvature < 0
    return energy / curvature if state.usable else 0


cdef inline bint is_diverging(State* state) noexcept nogil:
    """Rounding leaves the residual of a singular system a part that no step removes.

    Once little else is left, the steps run off along a null vector, and the energy
    climbs for good. At high contrast that starts early, as weak edges amplify the
    rounding of strong ones. In a sound run it rises by the condition number at most,
    which only negative weights make large.
    """
    cdef bint is_late = state.least_energy < 1e-10 * state.first_energy
    cdef double most_rise = min(30.0, state.most_rise) if is_late else state.most_rise
    return state.energy > most_rise * state.least_energy


cdef inline bint is_open(State* state) noexcept nogil:
    """Whether another search could take it further."""
    cdef bint is_suspect = state.indefinite and state.iterations < state.most_iterations
    return state.has_slipped or is_suspect or not state.finished


cdef inline bint is_due(State* state) noexcept nogil:
    """Whether the true residual should replace the next one."""
    cdef double fall_left = sqrt(DEEPEST_FALL * state.first_energy / state.energy)
    cdef double goal = max(state.norm_goal, fall_left * state.norm)
    return (
        not state.finished
        and state.norm < REPLACED_FALL * state.highest_norm
        and goal < TRUSTED_FALL * state.highest_norm
    )


cdef inline void conclude(State* state, double norm, double move) noexcept nogil:
    cdef bint has_leapt = norm > state.most_leap * state.highest_norm > 0
    state.iterations += 1
    state.norm, state.highest_norm = norm, max(norm, state.highest_norm)
    state.finished = not (
        state.usable
        and state.energy > DEEPEST_FALL * state.first_energy
        and not is_diverging(state)
        and state.norm > state.norm_goal
        and move > state.move_goal
        and state.iterations < state.most_iterations
    )
    if has_leapt and not state.finished:
        state.finished = state.has_slipped = True


cdef void forget(LevelVectors level, Py_ssize_t chunk) noexcept nogil:
    cdef Py_ssize_t first = level.row_bytes * level.sliced.bounds[chunk]
    cdef Py_ssize_t last = level.row_bytes * level.sliced.bounds[chunk + 1]
    memset(<char*>level.search.direction + first, 0, last - first)


@cython.final
cdef class ConjugateGradients(Krylov):
    """Finds a correction for each residual of a block, each at its own pace.

    The residual is the cycle's supply. In float64, A times the direction borrows the
    cycle's potentials.
    """

    cdef State states[WIDTH]

    def __init__(self, Cycle cycle, Steps wide):
        Krylov.__init__(self, cycle, wide)
        self.search.product = cycle.swept
        if cycle.is_float32:
            self.search.product = cycle.new_vector(cycle.sliced.rows, cycle.sliced.rows)

    def start(
        self,
        list residuals,
        list goals,
        ConjugateGradients earlier=None,
        list guesses=None,
    ):
        """Each goal is a `Goal`. Those columns that an `earlier` search left open go
        on from their `guesses`, and the others keep them."""
        cdef double norms[WIDTH]
        cdef State* state
        self.load(residuals, guesses, norms)
        self.finished = True
        for k, goal in enumerate(goals):
            state = &self.states[k]
            if earlier is None:
                memset(state, 0, sizeof(State))
            else:
                state[0] = earlier.states[k]
                state.finished = not is_open(state)
            state.norm_goal, state.move_goal, state.most_iterations = goal[:3]
            state.most_rise = 1e5 if goal.is_late else 1e12
            state.most_leap = INFINITY
            if self.cycle.is_float32 and self.cycle.below is not None:
                state.most_rise, state.most_leap = MOST_RISE, MOST_LEAP
            state.energy, state.least_energy = 0, INFINITY
            state.norm = state.highest_norm = norms[k]
            state.has_slipped = self.cycle.is_float32 and not state.finished and (
                goal.needs_float64 or not 0 < state.norm < INFINITY
            )
            state.finished |= state.has_slipped
            self.finished &= state.finished
        if self.cycle.sliced is not None and not self.finished:
            with nogil:
                self.cycle.each_chunk(forget, False)
                self.cycle.smoother.pre_smooth(self.cycle)

    def reports(self):
        """For each column, (whether it met negative energy, whether it is open)."""
        return [
            (self.states[k].indefinite, is_open(&self.states[k]))
            for k in range(self.count)
        ]

    cdef bint iterate(self, double* norms) noexcept nogil:
        """The residual is pre-smoothed on entry, and again on exit."""
        cdef Py_ssize_t k
        cdef double moves[WIDTH]
        cdef bint has_any = False
        if self.cycle.sliced is None:
            self.cycle.solve_base()
            for k in range(self.count):
                norms[k] = moves[k] = 0
        else:
            self.cycle.finish_visit()
            self.find_steps(moves)
            self.move(norms)
        self.finished = True
        for k in range(self.count):
            if self.states[k].finished:
                norms[k] = -1
            else:
                conclude(&self.states[k], norms[k], moves[k])
                has_any = True
            self.finished &= self.states[k].finished
        return has_any

    cdef inline double total(self, int report, Py_ssize_t column) noexcept nogil:
        """An inner product, in the caller's units."""
        cdef double scale = self.search.scale[column]
        return self.cycle.total(report, column) / scale / scale

    cdef void find_steps(self, double* moves) noexcept nogil:
        """Turn each direction, and find how far to go along it."""
        cdef Search* search = self.search
        cdef Py_ssize_t k
        for k in range(self.count):
            search.kept[k] = 0 if self.states[k].finished else self.kept(k)
        self.cycle.each_chunk(self.cycle.steps.turn_direction, False)
        self.cycle.each_chunk(self.cycle.steps.multiply_direction, False)
        for k in range(self.count):
            search.step[k] = 0 if self.states[k].finished else self.step(k)
            search.stride[k] = search.step[k] / search.scale[k]
            moves[k] = self.cycle.total(LARGEST, k) * fabs(search.stride[k])

    cdef double kept(self, Py_ssize_t column) noexcept nogil:
        """In float32 the flexible beta, which stays right despite noise."""
        cdef State* state = &self.states[column]
        cdef double usual = turn(state, self.total(INNER, column)), flexible
        cdef double most = MOST_DRIFT if state.is_replaced else MOST_NOISE
        if not (usual and self.cycle.is_float32):
            return usual
        flexible = -self.total(SECOND, column) / state.curvature
        state.has_slipped = not fabs(flexible - usual) < most * (1 + usual)
        state.finished, state.is_replaced = state.has_slipped, False
        return 0 if state.has_slipped else flexible

    cdef double step(self, Py_ssize_t column) noexcept nogil:
        """In float32 by a line search, so that no step raises the error."""
        cdef State* state = &self.states[column]
        cdef double usual = step_length(state, self.total(INNER, column))
        if not self.cycle.is_float32:
            return usual
        state.finished = state.has_slipped = is_diverging(state) or not state.usable
        return 0 if state.has_slipped else self.total(SECOND, column) / state.curvature

    cdef void move(self, double* norms) noexcept nogil:
        """Update each residual, or replace it, and begin the next visit."""
        cdef double scales[WIDTH]
        cdef bint replaces = False
        cdef Py_ssize_t k
        for k in range(self.count if self.cycle.is_float32 else 0):
            replaces |= is_due(&self.states[k])
        if not replaces:
            self.cycle.smoother.move_and_pre_smooth(self.cycle)
        elif self.count > 1:
            self.cycle.each_chunk(self.cycle.steps.move, False)
        for k in range(self.count):
            norms[k] = sqrt(self.cycle.total(SQUARES, k)) / self.search.scale[k]
        if not replaces:
            return
        self.cycle.each_chunk(self.cycle.steps.take_step, False)
        for k in range(WIDTH):
            scales[k], self.search.stride[k] = self.search.scale[k], 0
            self.search.scale[k] *= k < self.count and is_due(&self.states[k])
        self.replace_residual()
        for k in range(WIDTH):
            if self.search.scale[k]:
                norms[k] = sqrt(self.cycle.total(SQUARES, k))
                self.states[k].highest_norm, self.states[k].is_replaced = 0, True
            self.search.scale[k] = scales[k]
        self.cycle.smoother.pre_smooth(self.cycle)
