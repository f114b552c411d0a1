# The scalars of conjugate gradients for one right-hand side, and when it stops.

from libc.math cimport INFINITY, isfinite, sqrt
from libc.stdint cimport int64_t

cdef enum:
    # Edges to sweep between looks for Ctrl-C: some tens of milliseconds.
    WORK_BETWEEN_SIGNALS = 10000000


cdef struct Course:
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


cdef inline Course begin(goal) except *:
    cdef double rise = 1e5 if goal[3] else 1e12
    return Course(
        goal[0], goal[1], goal[2], rise, 0, 0, 0, INFINITY, 0, False, False, False
    )


cdef inline double turn(Course* course, double energy) noexcept nogil:
    """The share of the old direction that the new one keeps."""
    if course.finished:
        return 0
    cdef double kept = energy / course.energy if course.energy > 0 else 0
    course.energy, course.first_energy = energy, max(course.first_energy, energy)
    course.least_energy = min(course.least_energy, energy)
    return kept


cdef inline double step_length(Course* course, double curvature) noexcept nogil:
    if course.finished:
        return 0
    cdef double energy = course.energy
    course.usable = energy > 0 and curvature > 0 and isfinite(energy + curvature)
    course.indefinite = energy < 0 or curvature < 0
    return energy / curvature if course.usable else 0


cdef inline bint is_diverging(Course* course) noexcept nogil:
    """Rounding leaves the residual of a singular system a part that no step removes.

    Once little else is left, the steps run off along a null vector, and the energy
    climbs for good. At high contrast that starts early, as weak edges amplify the
    rounding of strong ones. In a sound run it rises by the condition number at most,
    which only negative weights make large.
    """
    cdef bint is_late = course.least_energy < 1e-10 * course.first_energy
    return course.energy > (30 if is_late else course.most_rise) * course.least_energy


cdef inline void conclude(Course* course, double squares, double move) noexcept nogil:
    # Past this fall in energy, twelve digits, the recurred residual is mostly rounding,
    # and the caller must restart from the true one.
    cdef double deepest_reduction = 1e-24
    if course.finished:
        return
    course.iterations += 1
    course.norm = sqrt(squares)
    course.finished = not (
        course.usable
        and course.energy > deepest_reduction * course.first_energy
        and not is_diverging(course)
        and course.norm > course.norm_goal
        and move > course.move_goal
        and course.iterations < course.most_iterations
    )
