"""Whether rows sum to zero within their own rounding, so that a block is singular."""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport fabs, floor, sqrt
from libc.stdint cimport uint8_t, uint64_t

from ..core.graph cimport Graph, degree_of
from ..core.types cimport bits_of, offset_t, two_sum, vertex_t
from .precision cimport exact_slack, fits_single, uses_last_bits

import numpy as np

cpdef enum Status:  # of a component. The two in the middle are announced.
    SINGULAR = 0
    PROBABLY_SINGULAR = 1
    PROBABLY_GROUNDED = 2
    GROUNDED = 3

# In roundings of its diagonal, a row's sum may miss zero by this if its weights are
# rounded, and by one more for each term of a sum that rounds.
cdef double ROUNDED_SLACK = 4
# Misses that add up to this many standard deviations look like a shift.
cdef double SIGNIFICANT = 4
# Beside a smaller mean diagonal, an added eps is a real shift.
cdef double LEAST_MEAN_DIAGONAL = 0.0625


cdef struct Row:
    double size  # the diagonal, or the weights' magnitudes if they add up to more
    double total  # of the weights, added in order and in the matrix's precision
    bint adds_exactly
    uint64_t bits  # of all the weights together


cdef struct Component:
    double rows
    double diagonal
    double excess  # of the rows' sums over what one rounding of each entry explains
    double squares  # of the excesses
    uint8_t is_open  # some row misses zero, and none by far
    uint8_t is_rounded
    uint8_t has_deficit
    uint8_t is_beyond


COMPONENT = np.dtype("f8, f8, f8, f8, u1, u1, u1, u1", align=True)


cdef inline double rounded(double value, bint single) noexcept nogil:
    return <float>value if single else value


def shown_precision(Graph graph, const double[::1] diagonal, bint single):
    """(eps of the type that the matrix was built in, whether weights were rounded).

    A float64 matrix was built in float32 only if all its entries fit that type, give
    or take an added eps, and its weights need all of it. Small integers never do.
    """
    cdef uint64_t bits = 0
    cdef bint fits = True, are_whole = True
    cdef Py_ssize_t vertex
    cdef offset_t edge
    cdef double own
    with nogil:
        for vertex in range(graph.size):
            own = diagonal[vertex]
            fits &= fits_single(bits_of(own)) or (
                fabs(own - <float>own) <= min(1.5, 1e7 * fabs(own)) * DBL_EPSILON
            )
            are_whole &= fabs(own) * FLT_EPSILON < 2 or not degree_of(graph, vertex)
            for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
                bits |= bits_of(graph.weights[edge])
                if are_whole:
                    are_whole = graph.weights[edge] == floor(graph.weights[edge])
            if uses_last_bits(bits, False):
                break
    cdef bint shows_single = uses_last_bits(bits, True) and not are_whole
    if single or (fits and fits_single(bits) and shows_single):
        return FLT_EPSILON, shows_single
    return DBL_EPSILON, uses_last_bits(bits, False)


cdef Row inspect_row(
    Graph graph, Py_ssize_t vertex, double diagonal, bint single
) noexcept nogil:
    cdef Row row = Row(0, 0, True, 0)
    cdef double weight, lost, total
    cdef offset_t edge
    for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
        weight, lost = graph.weights[edge], 0
        total = two_sum(row.total, weight, &lost)
        row.total = rounded(total, single)
        row.adds_exactly &= lost == 0 and row.total == total
        row.size += fabs(weight)
        row.bits |= bits_of(weight)
    row.size = max(row.size, fabs(diagonal))
    return row


cdef inline void weigh_row(
    Graph graph,
    Py_ssize_t vertex,
    double diagonal,
    double added,
    bint single,
    Component* whole,
) noexcept nogil:
    """Note how far the row is from a Laplacian's with `added` on the diagonal."""
    cdef double eps = FLT_EPSILON if single else DBL_EPSILON
    cdef double miss = graph.ground[vertex] - added, slack
    # In float64 only a miss beyond the slack counts.
    cdef double harmless = eps * (1 if single else ROUNDED_SLACK)
    if whole.is_rounded and fabs(miss) <= harmless * fabs(diagonal):
        return
    cdef Row row = inspect_row(graph, vertex, diagonal, single)
    if rounded(row.total + added, single) == diagonal:
        return
    if whole.is_rounded:
        slack = ROUNDED_SLACK + (not row.adds_exactly) * degree_of(graph, vertex)
    else:
        slack = 0 if added else exact_slack()
    whole.is_beyond |= fabs(miss) > slack * eps * row.size
    whole.has_deficit |= miss < 0
    if whole.is_rounded:
        miss -= max(-eps * row.size, min(miss, eps * row.size))
    whole.excess += miss
    whole.squares += miss * miss


cdef inline Status conclude(Component* whole, bint single) noexcept nogil:
    """Within float64's rounding, not even a direct solver tells the two apart."""
    if whole.is_beyond:
        return GROUNDED
    if not single or whole.squares == 0:
        return SINGULAR
    if not whole.is_rounded:
        return PROBABLY_SINGULAR if whole.has_deficit else PROBABLY_GROUNDED
    if whole.excess > SIGNIFICANT * sqrt(whole.squares):
        return PROBABLY_GROUNDED
    return SINGULAR


cdef bint screen(
    Graph graph,
    const double[::1] diagonal,
    const vertex_t[::1] labels,
    uint8_t[::1] statuses,
) noexcept nogil:
    """Mark as probably singular what needs a closer look, and say if anything does."""
    cdef Py_ssize_t vertex, label, degree
    cdef double miss, near
    cdef bint found = False
    cdef Py_ssize_t first = 0
    while first < graph.size and graph.ground[first] == 0:
        first += 1
    for vertex in range(first, graph.size):
        miss, label = fabs(graph.ground[vertex]), labels[vertex]
        # No rounding that is allowed below comes near this.
        degree = degree_of(graph, vertex)
        near = 2 + 16 * (ROUNDED_SLACK + degree) * fabs(diagonal[vertex])
        if miss > (FLT_EPSILON * near if degree else 0):
            statuses[label] = GROUNDED
            if statuses.shape[0] == 1:
                break
        elif not statuses[label] and miss:
            statuses[label] = PROBABLY_SINGULAR
    for label in range(statuses.shape[0]):
        found |= statuses[label] == PROBABLY_SINGULAR
    return found


def classify_row_sums(
    Graph graph,
    const double[::1] diagonal,
    const vertex_t[::1] labels,
    Py_ssize_t count,
    precision,
):
    """(a `Status` for each component, whether float32 rounding made one singular).

    The graph's ground holds the rows' exact sums. `precision` is a function that
    gives the result of `shown_precision`, which most matrices do not need.
    """
    result = np.zeros(count, np.uint8)
    cdef uint8_t[::1] statuses = result
    cdef bint needs_look
    with nogil:
        needs_look = screen(graph, diagonal, labels, statuses)
    if not needs_look:
        return result, False
    cdef double eps
    cdef bint shows_rounding
    eps, shows_rounding = precision()
    cdef bint single = eps > DBL_EPSILON, is_float32 = False
    cdef Component[::1] components = np.zeros(count, COMPONENT)
    cdef Component* whole
    cdef Py_ssize_t vertex, label, adds_eps
    cdef Row row
    with nogil:
        for label in range(count):
            components[label].is_open = statuses[label] == PROBABLY_SINGULAR
            statuses[label] = GROUNDED if statuses[label] else SINGULAR
        for vertex in range(graph.size):
            whole = &components[labels[vertex]]
            if whole.is_open and not whole.is_rounded:
                row = inspect_row(graph, vertex, diagonal[vertex], single)
                whole.is_rounded = not row.adds_exactly or (
                    shows_rounding and uses_last_bits(row.bits, single)
                )
            elif count == 1:
                break
        for adds_eps in range(2):
            for vertex in range(graph.size if needs_look else 0):
                whole = &components[labels[vertex]]
                whole.rows += 1
                whole.diagonal += diagonal[vertex]
                if whole.is_open and not whole.is_beyond:
                    weigh_row(
                        graph, vertex, diagonal[vertex], adds_eps * eps, single, whole
                    )
            needs_look = False
            for label in range(count):
                whole = &components[label]
                if whole.is_open:
                    statuses[label] = min(statuses[label], conclude(whole, single))
                    is_float32 |= single and statuses[label] <= PROBABLY_SINGULAR
                    whole.is_open = statuses[label] != SINGULAR and (
                        whole.diagonal >= LEAST_MEAN_DIAGONAL * whole.rows
                    )
                    whole.excess = whole.squares = 0
                    whole.has_deficit = whole.is_beyond = False
                    needs_look |= whole.is_open
    return result, is_float32
