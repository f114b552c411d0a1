# The scalars of conjugate gradients for one right-hand side, and when it stops.

from libc.math cimport INFINITY, isfinite, sqrt
from libc.stdint cimport int64_t

cdef enum:
    # Edges to sweep between looks for Ctrl-C: some tens of milliseconds.
    WORK_BETWEEN_SIGNALS = 10000000


cdef struct CgState:
    double norm_goal
    double move_goal
    int64_t most_iterations
    double most_rise
    int64_t iterations
    double energy  # residual . preconditioned residual
    double first_energy
    double least_energy
    double norm
    bint usable
    bint indefinite
    bint finished


cdef inline CgState begin(goal) except *:
    cdef double rise = 1e5 if goal[3] else 1e12
    return CgState(
        goal[0], goal[1], goal[2], rise, 0, 0, 0, INFINITY, 0, False, False, False
    )


cdef inline double turn(CgState* state, double energy) noexcept nogil:
    """CG's beta, the new rᵀM r over the old. `energy` is the new rᵀM r."""
    if state.finished:
        return 0
    cdef double kept = energy / state.energy if state.energy > 0 else 0
    state.energy, state.first_energy = energy, max(state.first_energy, energy)
    state.least_energy = min(state.least_energy, energy)
    return kept


cdef inline double step_length(CgState* state, double curvature) noexcept nogil:
    if state.finished:
        return 0
    cdef double energy = state.energy
    state.usable = energy > 0 and curvature > 0 and isfinite(energy + curvature)
    state.indefinite = energy < 0 or curvature < 0
    return energy / curvature if state.usable else 0


cdef inline bint is_diverging(CgState* state) noexcept nogil:
    """Rounding leaves the residual of a singular system a part that no step removes.

    Once little else is left, the steps run off along a null vector, and the energy
    climbs for good. At high contrast that starts early, as weak edges amplify the
    rounding of strong ones. In a sound run it rises by the condition number at most,
    which only negative weights make large.
    """
    cdef bint is_late = state.least_energy < 1e-10 * state.first_energy
    return state.energy > (30 if is_late else state.most_rise) * state.least_energy


cdef inline void conclude(CgState* state, double squares, double move) noexcept nogil:
    # Past this fall in energy, twelve digits, the recurred residual is mostly rounding,
    # and the caller must restart from the true one.
    cdef double deepest_reduction = 1e-24
    if state.finished:
        return
    state.iterations += 1
    state.norm = sqrt(squares)
    state.finished = not (
        state.usable
        and state.energy > deepest_reduction * state.first_energy
        and not is_diverging(state)
        and state.norm > state.norm_goal
        and move > state.move_goal
        and state.iterations < state.most_iterations
    )
