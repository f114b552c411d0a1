"""A whole solve in one call, for a Laplacian so small that calls would cost the most.

It takes only the plainest case, and declines all else: a symmetric matrix with positive
weights, in which each component is clearly singular or clearly well conditioned. On
such a matrix the general path would give the same answer, and no warning.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memset

from ..core.lanes cimport add_product, lanes, load, multiply, repeat, store
from ..core.types cimport bits_of, lowest_bit, two_sum
from ..system.precision cimport fits_single, uses_last_bits

from ..core import arena

cpdef enum:
    TINY_SIZE = 512

cdef enum:
    WORDS = 8  # in a set of vertices
    DENSE_DEGREE = 64  # from this on, the general path's dense kernels are faster

cdef enum:  # the right-hand sides that are eliminated together
    SUPPLY
    MAGNITUDES  # |b|, whose solution bounds the error
    DIAGONAL  # whose solution bounds the condition number
    GROUND  # the row sums, which give the pivots without subtraction
    COLUMNS

# Within this range, squares neither under- nor overflow.
cdef double LEAST = 1e-100, MOST = 1e100
# Up to this condition number, the rounding of A's diagonal cannot decide the answer.
cdef double WELL_CONDITIONED = 1e7
# In roundings of its diagonal: a row sum that counts as zero, and the most that a row
# may lack beside one rounding for each entry.
cdef double ZERO_SUM = 1.5, DEFICIT = 4


cdef struct Vertex:
    uint64_t neighbours[WORDS]  # once it is eliminated, those that it had then
    double sides[COLUMNS]  # the right-hand sides, and in the end the solutions
    double diagonal
    double row_sum
    int degree
    int root  # the first vertex of its component
    # The rest is read only at a root, and is about its component.
    int members
    bint is_grounded
    double total
    double lost


cdef struct Tiny:
    Py_ssize_t size
    Vertex* vertices
    # Row by row. An entry is valid only if its row has that neighbour, so the table is
    # never cleared. An eliminated vertex's row holds its multipliers.
    double* weights
    int order[TINY_SIZE]
    uint64_t by_degree[DENSE_DEGREE + 1][WORDS]


def solve_tiny(
    const Py_ssize_t[:] indptr,
    const Py_ssize_t[:] indices,
    const double[:] data,
    const double[:] b,
    double[::1] x,
):
    """None, or the evidence on x. The index arrays need not be valid.

    The evidence is the norms of b, of its imbalance and of the residual; the largest
    residual over its diagonal; the largest entries of x and of A⁻¹|b|; and whether A is
    singular.
    """
    cdef Py_ssize_t size = b.shape[0], row
    cdef Py_ssize_t length = min(indices.shape[0], data.shape[0])
    if not 0 < size <= TINY_SIZE or indptr.shape[0] != size + 1 or indptr[0] != 0:
        return None
    for row in range(size):
        if not indptr[row] <= indptr[row + 1] <= length:
            return None
    cdef double[::1] room = arena.empty(size * (size + sizeof(Vertex) // 8))
    cdef Tiny system
    system.size, system.weights = size, &room[0]
    system.vertices = <Vertex*>&room[size * size]
    memset(system.vertices, 0, size * sizeof(Vertex))
    if not (read(&system, indptr, indices, data) and find_components(&system)):
        return None
    cdef Vertex* vertex
    cdef double b_squares = 0, squares = 0, scaled = 0, largest = 0, reach = 0, rest
    for row in range(size):
        vertex, b_squares = &system.vertices[row], b_squares + b[row] * b[row]
        rest = vertex.row_sum if system.vertices[vertex.root].is_grounded else 0
        store(vertex.sides, lanes(b[row], fabs(b[row]), vertex.diagonal, rest))
    cdef double imbalance = remove_means(&system)
    if not (LEAST < sqrt(b_squares) < MOST and eliminate(&system)):
        return None
    substitute_back(&system)
    remove_means(&system)
    cdef bint is_singular = False
    for row in range(size):
        vertex = &system.vertices[row]
        x[row] = vertex.sides[SUPPLY]
        if not system.vertices[vertex.root].is_grounded:
            is_singular = True
        elif not 0 < vertex.sides[DIAGONAL] <= WELL_CONDITIONED:
            return None
        largest = max(largest, fabs(x[row]))
        reach = max(reach, vertex.sides[MAGNITUDES])
    cdef Py_ssize_t entry
    for row in range(size):  # edge by edge, so that a shared potential cancels exactly
        rest = b[row] - system.vertices[row].row_sum * x[row]
        for entry in range(indptr[row], indptr[row + 1]):
            rest -= data[entry] * (x[indices[entry]] - x[row])
        squares += rest * rest
        if system.vertices[row].diagonal:
            scaled = max(scaled, fabs(rest) / system.vertices[row].diagonal)
    if not LEAST < largest < MOST:
        return None
    evidence = sqrt(b_squares), imbalance, sqrt(squares), scaled, largest, reach
    return evidence + (is_singular,)


cdef inline uint64_t bit(Py_ssize_t vertex) noexcept nogil:
    return <uint64_t>1 << (vertex % 64)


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


cdef bint read(
    Tiny* system,
    const Py_ssize_t[:] indptr,
    const Py_ssize_t[:] indices,
    const double[:] data,
) noexcept nogil:
    cdef Py_ssize_t size = system.size, row, entry, column
    cdef uint64_t bits = 0
    cdef double weight, total, lost, slack
    cdef Vertex* vertex
    for row in range(size):
        vertex, total, lost = &system.vertices[row], 0, 0
        for entry in range(indptr[row], indptr[row + 1]):
            column, weight = indices[entry], -data[entry]
            if not 0 <= column < size:
                return False
            if weight == 0:
                continue
            if column == row and not vertex.diagonal and LEAST < -weight < MOST:
                vertex.diagonal = -weight
                continue
            if column == row or vertex.neighbours[column // 64] & bit(column):
                return False
            if not LEAST < weight < MOST:
                return False
            vertex.neighbours[column // 64] |= bit(column)
            system.weights[size * row + column] = weight
            vertex.degree += 1
            total, bits = two_sum(total, weight, &lost), bits | bits_of(weight)
        vertex.row_sum = (vertex.diagonal - total) - lost
        slack = DBL_EPSILON * vertex.diagonal
        if vertex.row_sum < -(DEFICIT + vertex.degree) * slack:
            return False
        vertex.is_grounded = (
            total != vertex.diagonal and fabs(vertex.row_sum) > ZERO_SUM * slack
        )
        vertex.root = -1
    # A matrix that was built in float32 has far coarser rounding in its row sums.
    return not (fits_single(bits) and uses_last_bits(bits, True))


cdef bint find_components(Tiny* system) noexcept nogil:
    """Returns whether each edge has its mirror image."""
    cdef int neighbours[TINY_SIZE]
    cdef int* queue = system.order
    cdef int root, head = 0, tail = 0, own, other, k
    cdef Vertex* vertices = system.vertices
    for root in range(system.size):
        if vertices[root].root < 0:
            vertices[root].root, queue[tail], tail = root, root, tail + 1
        while head < tail:
            own, head = queue[head], head + 1
            vertices[root].members += 1
            vertices[root].is_grounded |= vertices[own].is_grounded
            for k in range(list_members(vertices[own].neighbours, neighbours)):
                other = neighbours[k]
                if not vertices[other].neighbours[own // 64] & bit(own) or (
                    system.weights[system.size * other + own]
                    != system.weights[system.size * own + other]
                ):
                    return False
                if vertices[other].root < 0:
                    vertices[other].root, queue[tail], tail = root, other, tail + 1
    return True


cdef double remove_means(Tiny* system) noexcept nogil:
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
        if not root.is_grounded:
            mean = (root.total + root.lost) / root.members
            system.vertices[row].sides[SUPPLY] -= mean
            squares += mean * mean
    return sqrt(squares)


cdef inline void toggle_listing(Tiny* system, int vertex) noexcept nogil:
    cdef int degree = min(system.vertices[vertex].degree, <int>DENSE_DEGREE)
    system.by_degree[degree][vertex // 64] ^= bit(vertex)


cdef inline int of_least_degree(Tiny* system, int degree) noexcept nogil:
    """None has a lower degree than the one given. -1, if the rest is dense."""
    cdef int word
    for degree in range(degree, DENSE_DEGREE):
        for word in range(WORDS):
            if system.by_degree[degree][word]:
                return 64 * word + lowest_bit(system.by_degree[degree][word])
    return -1


cdef bint eliminate(Tiny* system) noexcept nogil:
    """By minimum degree. Only the table's upper triangle is kept up to date."""
    cdef int neighbours[DENSE_DEGREE]
    cdef double weights[DENSE_DEGREE]
    cdef Py_ssize_t size = system.size
    cdef int step, own, degree = 0, k, j
    cdef double pivot, multiplier
    cdef double* row
    cdef Vertex* vertex
    cdef Vertex* other
    memset(system.by_degree, 0, sizeof(system.by_degree))
    for own in range(size):
        toggle_listing(system, own)
    for step in range(size):
        own = system.order[step] = of_least_degree(system, degree - (degree > 0))
        if own < 0:
            return False
        toggle_listing(system, own)
        vertex = &system.vertices[own]
        degree = list_members(vertex.neighbours, neighbours)
        pivot = vertex.sides[GROUND]
        for k in range(degree):
            j = neighbours[k]
            weights[k] = system.weights[size * min(own, j) + max(own, j)]
            pivot += weights[k]
        if degree and not pivot > 0:
            return False
        for k in range(degree):
            other, multiplier = &system.vertices[neighbours[k]], weights[k] / pivot
            system.weights[size * own + neighbours[k]] = multiplier
            store(
                other.sides,
                add_product(load(other.sides), repeat(multiplier), load(vertex.sides)),
            )
            inherit_neighbours(system, neighbours[k], own)
            row = &system.weights[size * neighbours[k]]
            for j in range(k + 1, degree):
                row[neighbours[j]] += multiplier * weights[j]
        # The last vertex of a singular component has pivot 0, and gets potential 0.
        multiplier = 1 / pivot if pivot > 0 else 0
        store(vertex.sides, multiply(load(vertex.sides), repeat(multiplier)))
    return True


cdef inline void inherit_neighbours(Tiny* system, int heir, int gone) noexcept nogil:
    """New edges begin with weight 0."""
    cdef Vertex* vertex = &system.vertices[heir]
    cdef uint64_t fresh
    cdef int word
    toggle_listing(system, heir)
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
    toggle_listing(system, heir)


cdef void substitute_back(Tiny* system) noexcept nogil:
    cdef int neighbours[DENSE_DEGREE]
    cdef int step, own, k
    cdef double* sides
    for step in range(system.size - 1, -1, -1):
        own = system.order[step]
        sides = system.vertices[own].sides
        for k in range(list_members(system.vertices[own].neighbours, neighbours)):
            store(sides, add_product(
                load(sides),
                repeat(system.weights[system.size * own + neighbours[k]]),
                load(system.vertices[neighbours[k]].sides),
            ))
