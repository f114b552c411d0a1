"""One caller's vectors for solves with a whole graph's exact elimination."""

cimport cython

from ..core.types cimport WIDTH

from ..core import arena


cdef class Substitution:
    """Solves in place in `vector`, where each vertex has a `position`."""

    cdef void substitute(self) noexcept nogil:
        pass

    def apply(self, list supplies, list results):
        """Up to `width` of each, in the graph's own order."""
        self.load(supplies)
        with nogil:
            self.substitute()
        self.store(results)

    def load(self, list supplies):
        cdef const double[::1] supply
        cdef Py_ssize_t column, vertex
        for column in range(self.width):
            supply = supplies[column % len(supplies)]
            with nogil:
                for vertex in range(self.position.shape[0]):
                    self.vector[self.width * self.position[vertex] + column] = (
                        supply[vertex]
                    )

    def store(self, list results):
        cdef double[::1] result
        cdef Py_ssize_t column, vertex
        for column in range(len(results)):
            result = results[column]
            with nogil:
                for vertex in range(self.position.shape[0]):
                    result[vertex] = (
                        self.vector[self.width * self.position[vertex] + column]
                    )


@cython.final
cdef class ExactSolve(Substitution):
    """A vector holds the factor's rows, its spills, and then the low-degree pivots."""

    def __init__(
        self,
        Factor factor,
        Pivots pivots,
        const vertex_t[::1] position,
        bint is_block,
        int workers,
    ):
        self.factor, self.pivots, self.position = factor, pivots, position
        self.width = WIDTH if is_block else 1
        self.team = max(1, min(workers, factor.structure.tasks.shape[0] - 1))
        self.is_mostly_serial = 2 * pivots.count > position.shape[0]
        cdef Py_ssize_t length = self.width * (pivots.first + pivots.count + 1)
        self.vector = arena.aligned(length + factor.room_for(self.width, self.team))
        self.room = self.vector[length:]

    cdef void substitute(self) noexcept nogil:
        self.pivots.push_supply(&self.vector[0], self.width, False)
        self.factor.solve(&self.vector[0], &self.room[0], self.width, self.team)
        self.pivots.back_substitute(&self.vector[0], &self.vector[0], self.width, False)


@cython.final
cdef class PairedSolve(Substitution):
    """Each pair of entries is multiplied by one 2 x 2 matrix before the solve, and by
    another after it: to turn a complex number's phase, or to swap two rows."""

    cdef Substitution inner
    cdef const vertex_t[:, ::1] pairs
    cdef const double[:, ::1] before, after

    def __init__(self, Substitution inner, pairs, before, after):
        self.inner, self.pairs, self.before, self.after = inner, pairs, before, after
        self.position, self.width = inner.position, inner.width
        self.vector = inner.vector

    cdef void substitute(self) noexcept nogil:
        self.multiply(self.before)
        self.inner.substitute()
        self.multiply(self.after)

    cdef void multiply(self, const double[:, ::1] by) noexcept nogil:
        cdef Py_ssize_t width = self.width, pair, k
        cdef double a = by[0, 0], b = by[0, 1], c = by[1, 0], d = by[1, 1], real
        cdef double* first
        cdef double* second
        if a == d == 1 and b == c == 0:
            return
        for pair in range(self.pairs.shape[0]):
            first = &self.vector[width * self.position[self.pairs[pair, 0]]]
            second = &self.vector[width * self.position[self.pairs[pair, 1]]]
            for k in range(width):
                real = first[k]
                first[k] = a * real + b * second[k]
                second[k] = c * real + d * second[k]
