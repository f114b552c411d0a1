"""A whole solve in one call, for a matrix so small that calls would cost the most.

It eliminates by minimum degree, in a dense table. A Laplacian gets its pivots without
subtraction, and may be singular. Any other matrix has them on its diagonal. The call
declines whatever is ill-conditioned, or would get a warning or an error.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memset

from ..core.lanes cimport add_product, lanes, load, multiply, repeat, store
from ..core.types cimport bits_of, lowest_bit, two_sum
from ..system.precision cimport exact_slack, fits_single, uses_last_bits
from .acceptance cimport (
    ACCEPTED, Evidence, accept, error_without_subtraction, is_consistent, is_safe,
    may_have_underflowed, rounding_of_a_factor,
)

from ..core import arena

cpdef enum:
    LARGEST_SIZE = 512

cdef enum:
    WORDS = 8  # in a set of vertices
    DENSE_DEGREE = 64  # from this on, the supernodal factor is faster

cdef enum:  # the right-hand sides that are solved together
    SUPPLY
    MAGNITUDES  # |b|, whose solution bounds a Laplacian's error
    SIZES  # those of the rows, whose solution gives the condition number

# Up to this condition number, the rounding of A's diagonal cannot decide the answer.
cdef double WELL_CONDITIONED = 1e7
# A Laplacian's row may lack so many roundings of its diagonal, and one for each entry.
cdef double DEFICIT = 4
# A pivot under this fraction of its diagonal entry waits for its neighbours.
cdef double LEAST_PIVOT = 1e-6


cdef struct Vertex:
    uint64_t neighbours[WORDS]
    double sides[4]  # the right-hand sides, and in the end the solutions
    double diagonal
    double row_sum
    double size  # the sum of its row's magnitudes
    double ground  # of a Laplacian, as elimination goes on
    double inverse  # of its pivot
    double rest  # its row's residual
    int degree
    int listed  # the set in `by_degree` that holds it
    int root  # the first vertex of its component
    # The rest is read only at a root, and is about its component.
    int members
    bint is_grounded
    double total
    double lost


cdef struct Multipliers:  # between a pivot and one of its neighbours
    double values[2]  # in the pivot's column, and in its row
    Py_ssize_t neighbour


cdef struct Small:
    Py_ssize_t size
    const Py_ssize_t* indptr
    const Py_ssize_t* indices
    const double* data
    bint by_columns  # whether the arrays, and so the table, hold the transpose
    bint is_laplacian
    Vertex* vertices
    # Minus the entries, row by row. One is valid only on the diagonal, or if its row
    # has that neighbour, so the table is never cleared.
    double* weights
    Multipliers* factor
    int order[LARGEST_SIZE]
    int starts[LARGEST_SIZE + 1]  # of each step's multipliers
    uint64_t by_degree[DENSE_DEGREE + 1][WORDS]


def solve_small(
    const Py_ssize_t[::1] indptr,
    const Py_ssize_t[::1] indices,
    const double[::1] data,
    bint by_columns,
    const double[:] b,
    double[::1] x,
):
    """(the relative residual, whether A is singular), or None unless x is accepted.

    The arrays of A need not be valid.
    """
    cdef Py_ssize_t size = b.shape[0], row
    cdef Py_ssize_t length = min(indices.shape[0], data.shape[0])
    if not (0 < size <= LARGEST_SIZE and length) or indptr.shape[0] != size + 1:
        return None
    for row in range(size):
        if indptr[0] or not indptr[row] <= indptr[row + 1] <= length:
            return None
    cdef Py_ssize_t each = min(size, DENSE_DEGREE) * sizeof(Multipliers)
    cdef double[::1] room = arena.empty(size * (size + (sizeof(Vertex) + each) // 8))
    cdef Small system
    system.size, system.by_columns, system.weights = size, by_columns, &room[0]
    system.indptr, system.indices, system.data = &indptr[0], &indices[0], &data[0]
    system.vertices = <Vertex*>&room[size * size]
    system.factor = <Multipliers*>&system.vertices[size]
    memset(system.vertices, 0, size * sizeof(Vertex))
    if not read(&system):
        return None
    find_components(&system)
    if not eliminate(&system):
        return None
    cdef Evidence found
    if not solve(&system, b, x, &found) or accept(found, 0, True, False) != ACCEPTED:
        return None
    cdef bint is_singular = False
    for row in range(size):
        is_singular |= not is_grounded(&system, row)
    return found.residual, is_singular


cdef bint solve(
    Small* system, const double[:] b, double[::1] x, Evidence* found
) noexcept nogil:
    """Returns False for a system whose evidence would mean nothing."""
    cdef Py_ssize_t size = system.size, row
    cdef Vertex* vertices = system.vertices
    cdef double b_squares = 0, condition = 0, reach = 0, largest = 0, least = INFINITY
    cdef double squares, scaled, signed
    if not system.is_laplacian:  # a step of Hager's estimate finds the worst signs
        for row in range(size):
            store(vertices[row].sides, repeat((row * row * 40503 + row) % 1021 - 510.3))
        substitute(system, not system.by_columns)
    for row in range(size):
        b_squares += b[row] * b[row]
        signed = copysign(vertices[row].size / 2, vertices[row].sides[SIZES])
        store(vertices[row].sides, lanes(b[row], fabs(b[row]), signed, 0))
        vertices[row].rest = signed
    cdef double b_norm = sqrt(b_squares)
    if not (is_safe(b_norm) and is_consistent(remove_means(system), b_norm)):
        return False
    substitute(system, system.by_columns)
    remove_means(system)
    for row in range(size):
        x[row] = vertices[row].sides[SUPPLY]
        reach = max(reach, vertices[row].sides[MAGNITUDES])
        if is_grounded(system, row):
            if not fabs(vertices[row].sides[SIZES]) <= WELL_CONDITIONED:
                return False
            condition = max(condition, fabs(vertices[row].sides[SIZES]))
    # That is A's condition number only if the factor is stable enough to solve for it.
    if not (system.is_laplacian or measure(system, SIZES, &squares) <= 1e-2):
        return False
    for _ in range(1 if system.is_laplacian else 3):
        for row in range(size):
            vertices[row].sides[SUPPLY], vertices[row].rest = x[row], b[row]
            largest = max(largest, fabs(x[row]))
        scaled = measure(system, SUPPLY, &squares)
        if system.is_laplacian or scaled <= 4 * DBL_EPSILON * largest or _ == 2:
            break
        for row in range(size):  # iterative refinement makes up for small pivots
            store(vertices[row].sides, repeat(vertices[row].rest))
        substitute(system, system.by_columns)
        for row in range(size):
            x[row] += vertices[row].sides[SUPPLY]
        largest = 0
    for row in range(size):
        least = min(least, fabs(x[row]))
    found.residual, found.largest = sqrt(squares) / b_norm, largest
    found.backward_error = scaled / largest / rounding_of_a_factor(size)
    found.error = error_without_subtraction(reach / largest)
    found.may_be_singular = True
    if not system.is_laplacian:
        found.error = condition * (scaled / largest + DBL_EPSILON)
    return is_safe(largest) and not may_have_underflowed(least, largest)


cdef double measure(Small* system, int side, double* squares) noexcept nogil:
    """Take A times a side from each `rest`. Returns the largest over its row's size.

    A Laplacian's is taken edge by edge, so that a shared potential cancels exactly.
    """
    cdef Vertex* vertices = system.vertices
    cdef Py_ssize_t line, entry, other
    cdef double own, rest, scaled = 0
    for line in range(system.size):
        own, rest = vertices[line].sides[side], 0
        if system.is_laplacian:
            rest = vertices[line].row_sum * own
        elif not system.by_columns:
            own = 0
        for entry in range(system.indptr[line], system.indptr[line + 1]):
            other = system.indices[entry]
            if system.by_columns and not system.is_laplacian:
                vertices[other].rest -= system.data[entry] * own
            else:
                rest += system.data[entry] * (vertices[other].sides[side] - own)
        vertices[line].rest -= rest
    squares[0] = 0
    for line in range(system.size):
        rest = vertices[line].rest
        squares[0] += rest * rest
        if vertices[line].size:
            scaled = max(scaled, 2 * fabs(rest) / vertices[line].size)
    return scaled if squares[0] < INFINITY else INFINITY


cdef inline uint64_t bit(Py_ssize_t vertex) noexcept nogil:
    return <uint64_t>1 << (vertex % 64)


cdef inline bint is_grounded(Small* system, Py_ssize_t row) noexcept nogil:
    cdef Vertex* root = &system.vertices[system.vertices[row].root]
    return root.is_grounded or not system.is_laplacian


cdef inline int list_members(const uint64_t* words, int* members) noexcept nogil:
    """Writes them in rising order, and returns their count."""
    cdef int count = 0, word
    cdef uint64_t rest
    for word in range(WORDS):
        rest = words[word]
        while rest:
            members[count] = 64 * word + lowest_bit(rest)
            count, rest = count + 1, rest & (rest - 1)
    return count


cdef bint read(Small* system) noexcept nogil:
    cdef Py_ssize_t size = system.size, line, entry, other
    cdef uint64_t bits = 0
    cdef double weight, total, lost, rounding
    cdef Vertex* vertex
    system.is_laplacian = True
    for line in range(size):
        vertex, total, lost = &system.vertices[line], 0, 0
        for entry in range(system.indptr[line], system.indptr[line + 1]):
            other, weight = system.indices[entry], -system.data[entry]
            if not 0 <= other < size or (weight != 0 and not is_safe(fabs(weight))):
                return False
            if weight == 0:
                continue
            system.vertices[other if system.by_columns else line].size += fabs(weight)
            if other == line and not vertex.diagonal:
                vertex.diagonal = -weight
                continue
            if other == line or vertex.neighbours[other // 64] & bit(other):
                return False
            vertex.neighbours[other // 64] |= bit(other)
            system.weights[size * line + other] = weight
            system.is_laplacian &= weight > 0
            vertex.degree += 1
            total, bits = two_sum(total, weight, &lost), bits | bits_of(weight)
        system.weights[size * line + line] = -vertex.diagonal
        vertex.row_sum = vertex.ground = (vertex.diagonal - total) - lost
        rounding = DBL_EPSILON * vertex.diagonal
        system.is_laplacian &= vertex.row_sum >= -(DEFICIT + vertex.degree) * rounding
        vertex.is_grounded = (
            total != vertex.diagonal and fabs(vertex.row_sum) > exact_slack() * rounding
        )
        vertex.root = -1
    # A matrix that was built in float32 has far coarser rounding in its row sums.
    return not (fits_single(bits) and uses_last_bits(bits, True))


cdef void find_components(Small* system) noexcept nogil:
    """It also gives each entry a mirror image, which is 0 where none is stored."""
    cdef int neighbours[LARGEST_SIZE]
    cdef int* queue = system.order
    cdef int root, head = 0, tail = 0, own, other, k
    cdef Vertex* vertices = system.vertices
    cdef double* mirror
    for root in range(system.size):
        if vertices[root].root < 0:
            vertices[root].root, queue[tail], tail = root, root, tail + 1
        while head < tail:
            own, head = queue[head], head + 1
            vertices[root].members += 1
            vertices[root].is_grounded |= vertices[own].is_grounded
            for k in range(list_members(vertices[own].neighbours, neighbours)):
                other = neighbours[k]
                mirror = &system.weights[system.size * other + own]
                if not vertices[other].neighbours[own // 64] & bit(own):
                    vertices[other].neighbours[own // 64] |= bit(own)
                    vertices[other].degree, mirror[0] = vertices[other].degree + 1, 0
                if mirror[0] != system.weights[system.size * own + other]:
                    system.is_laplacian = False
                if vertices[other].root < 0:
                    vertices[other].root, queue[tail], tail = root, other, tail + 1
    for own in range(system.size):
        vertices[own].ground *= is_grounded(system, own)


cdef double remove_means(Small* system) noexcept nogil:
    """From the first side, on singular components. Returns the norm of what left."""
    cdef Py_ssize_t row
    cdef Vertex* root
    cdef double mean, squares = 0
    for row in range(system.size):
        root = &system.vertices[system.vertices[row].root]
        if root == &system.vertices[row]:
            root.total = root.lost = 0
        root.total = two_sum(root.total, system.vertices[row].sides[SUPPLY], &root.lost)
    for row in range(system.size):
        root = &system.vertices[system.vertices[row].root]
        if not is_grounded(system, row):
            mean = (root.total + root.lost) / root.members
            system.vertices[row].sides[SUPPLY] -= mean
            squares += mean * mean
    return sqrt(squares)


cdef inline void enlist(Small* system, int own) noexcept nogil:
    """A vertex that is no pivot yet joins the last set, from which none is taken."""
    cdef Vertex* vertex = &system.vertices[own]
    cdef double pivot = fabs(system.weights[system.size * own + own])
    vertex.listed = min(vertex.degree, <int>DENSE_DEGREE)
    if not (system.is_laplacian or pivot > LEAST_PIVOT * fabs(vertex.diagonal)):
        vertex.listed = DENSE_DEGREE
    system.by_degree[vertex.listed][own // 64] ^= bit(own)


cdef inline void delist(Small* system, int own) noexcept nogil:
    system.by_degree[system.vertices[own].listed][own // 64] ^= bit(own)


cdef inline int of_least_degree(Small* system, int degree) noexcept nogil:
    """None has a lower degree than the one given. -1, if no pivot is left."""
    cdef int word
    for degree in range(degree, DENSE_DEGREE):
        for word in range(WORDS):
            if system.by_degree[degree][word]:
                return 64 * word + lowest_bit(system.by_degree[degree][word])
    return -1


cdef bint eliminate(Small* system) noexcept nogil:
    """Of a Laplacian's table, only the upper triangle is kept up to date."""
    cdef int neighbours[DENSE_DEGREE]
    cdef double weights[DENSE_DEGREE]
    cdef Py_ssize_t size = system.size
    cdef bint is_laplacian = system.is_laplacian
    cdef int step, own, other, degree, lowest = 0, k, j
    cdef double pivot, multiplier
    cdef double* row
    cdef Multipliers* factor
    cdef Vertex* vertex
    memset(system.by_degree, 0, sizeof(system.by_degree))
    system.starts[0] = 0
    for own in range(size):
        enlist(system, own)
    for step in range(size):
        own = system.order[step] = of_least_degree(system, lowest)
        if own < 0:
            return False
        delist(system, own)
        vertex, factor = &system.vertices[own], &system.factor[system.starts[step]]
        degree = lowest = list_members(vertex.neighbours, neighbours)
        system.starts[step + 1] = system.starts[step] + degree
        pivot = vertex.ground if is_laplacian else -system.weights[size * own + own]
        for k in range(degree):
            other = neighbours[k]
            if is_laplacian:
                weights[k] = system.weights[size * min(own, other) + max(own, other)]
                pivot += weights[k]
            else:
                weights[k] = system.weights[size * own + other]
        if is_laplacian and degree and not pivot > 0:
            return False
        # The last vertex of a singular component has pivot 0, and gets potential 0.
        vertex.inverse = 1 / pivot if pivot > 0 or not is_laplacian else 0
        for k in range(degree):
            other, row = neighbours[k], &system.weights[size * neighbours[k]]
            multiplier = factor[k].values[1] = weights[k] / pivot
            if not is_laplacian:
                multiplier = row[own] / pivot
            factor[k].values[0], factor[k].neighbour = multiplier, other
            system.vertices[other].ground += multiplier * vertex.ground
            delist(system, other)
            inherit_neighbours(system, other, own)
            for j in range(k + 1 if is_laplacian else 0, degree):
                row[neighbours[j]] += multiplier * weights[j]
            enlist(system, other)
            lowest = min(lowest, system.vertices[other].listed)
    return True


cdef inline void inherit_neighbours(Small* system, int heir, int gone) noexcept nogil:
    """New edges begin with weight 0."""
    cdef Vertex* vertex = &system.vertices[heir]
    cdef uint64_t fresh
    cdef int word
    vertex.neighbours[heir // 64] ^= bit(heir)  # so that it is not new to itself
    for word in range((system.size + 63) // 64):
        fresh = system.vertices[gone].neighbours[word] & ~vertex.neighbours[word]
        vertex.neighbours[word] |= fresh
        while fresh:
            system.weights[system.size * heir + 64 * word + lowest_bit(fresh)] = 0
            vertex.degree, fresh = vertex.degree + 1, fresh & (fresh - 1)
    vertex.neighbours[heir // 64] ^= bit(heir)
    vertex.neighbours[gone // 64] ^= bit(gone)
    vertex.degree -= 1


cdef void substitute(Small* system, bint is_transposed) noexcept nogil:
    """Solve for all the sides, with the table's matrix or with its transpose."""
    cdef int step, k
    cdef double* own
    cdef double* other
    cdef Multipliers* factor = system.factor
    for step in range(system.size):
        own = system.vertices[system.order[step]].sides
        for k in range(system.starts[step], system.starts[step + 1]):
            other = system.vertices[factor[k].neighbour].sides
            store(other, add_product(
                load(other), repeat(factor[k].values[is_transposed]), load(own)
            ))
        store(own, multiply(
            load(own), repeat(system.vertices[system.order[step]].inverse)
        ))
    for step in range(system.size - 1, -1, -1):
        own = system.vertices[system.order[step]].sides
        for k in range(system.starts[step], system.starts[step + 1]):
            other = system.vertices[factor[k].neighbour].sides
            store(own, add_product(
                load(own), repeat(factor[k].values[not is_transposed]), load(other)
            ))
