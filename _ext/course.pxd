# The scalars of conjugate gradients for one right-hand side, and when it stops.

from libc.math cimport isfinite, sqrt
from libc.stdint cimport int64_t

cdef enum:
    # Edges to sweep between looks for Ctrl-C: some tens of milliseconds.
    WORK_BETWEEN_SIGNALS = 10000000


cdef struct Course:
    double norm_goal
    double move_goal
    int64_t most_iterations
    int64_t iterations
    double energy  # residual . preconditioned residual
    double first_energy
    double norm
    bint usable
    bint indefinite
    bint finished


cdef inline Course begin(goal) except *:
    return Course(goal[0], goal[1], goal[2], 0, 0, 0, 0, False, False, False)


cdef inline double turn(Course* course, double energy) noexcept nogil:
    """The share of the old direction that the new one keeps."""
    if course.finished:
        return 0
    cdef double kept = energy / course.energy if course.energy > 0 else 0
    course.energy, course.first_energy = energy, max(course.first_energy, energy)
    return kept


cdef inline double step_length(Course* course, double curvature) noexcept nogil:
    if course.finished:
        return 0
    cdef double energy = course.energy
    course.usable = energy > 0 and curvature > 0 and isfinite(energy + curvature)
    course.indefinite = energy < 0 or curvature < 0
    return energy / curvature if course.usable else 0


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
        and course.norm > course.norm_goal
        and move > course.move_goal
        and course.iterations < course.most_iterations
    )
