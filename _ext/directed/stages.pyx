"""Block substitution over the strong components of a directed graph.

A *stage* first *pulls* some rows: each adds what its edges bring from the components
that are solved already. A vertex that is a component by itself is then solved by one
division. After that the stage solves one larger component, with a factor. If it has
none, the caller iterates there.
"""

cimport cython

from ..core.graph cimport Graph
from ..core.types cimport WIDTH, add_row, offset_t, scale_row, vertex_t
from ..direct.exact cimport Substitution
from ..direct.factor cimport Factor
from ..direct.structure cimport Structure

import numpy as np

from ..core import arena

cdef enum:  # the columns of the table of stages
    LAST_PULL = 0
    FACTOR = 1  # its number, or -1
    OFFSET = 2  # of the factor's rows in the vector
    FIRST_NODE = 3  # of the component's supernodes, or -1 for the whole factor
    LAST_NODE = 4


def first_columns(Structure structure):
    """Of each supernode, and then their number."""
    result = np.empty(structure.count + 1, np.int32)
    cdef vertex_t[::1] firsts = result
    cdef Py_ssize_t node
    for node in range(structure.count + 1):
        firsts[node] = structure.nodes[node].first
    return result


@cython.final
cdef class StagedSolve(Substitution):
    """One caller's vector. The transposed solve takes the same steps backwards."""

    cdef Graph pulls  # a row for each pull. Its ground is the divisor.
    cdef const vertex_t[::1] places  # of those rows in the vector
    cdef const Py_ssize_t[:, ::1] stages
    cdef list factors
    cdef size_t[::1] addresses  # of the factors, for use without the GIL
    cdef bint is_transposed
    cdef readonly Py_ssize_t length

    def __init__(
        self, schedule, list factors, bint is_transposed, bint is_block, int workers
    ):
        """`schedule` is a `Schedule`. The factors come transposed, if the solve is."""
        cdef Py_ssize_t room = 1
        cdef Factor factor
        self.position, self.length, self.pulls, self.places, self.stages = schedule
        self.factors, self.is_transposed = factors, is_transposed
        self.addresses = np.array([<size_t><void*>each for each in factors], np.uintp)
        self.width, self.team = WIDTH if is_block else 1, 1
        for factor in factors:
            tasks = factor.structure.tasks.shape[0] - 1
            self.team = max(self.team, min(workers, tasks))
        for factor in factors:
            room = max(room, factor.room_for(self.width, self.team))
        self.vector = arena.aligned(self.width * (self.length + 1) + room)
        self.room = self.vector[self.width * (self.length + 1):]

    def window(self, Py_ssize_t offset, Py_ssize_t size):
        """The part of a single vector in which one component lies."""
        return np.asarray(self.vector)[offset:offset + size]

    def run(self, Py_ssize_t first, Py_ssize_t last):
        """The stages from `first` up to `last`, or for the transpose the same down."""
        with nogil:
            self.run_stages(first, last)

    cdef void substitute(self) noexcept nogil:
        self.run_stages(0, self.stages.shape[0])

    cdef void run_stages(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t step, stage, first_pull, last_pull
        for step in range(last - first):
            stage = last - 1 - step if self.is_transposed else first + step
            first_pull = self.stages[stage - 1, LAST_PULL] if stage else 0
            last_pull = self.stages[stage, LAST_PULL]
            if not self.is_transposed:
                pull(self, first_pull, last_pull)
            if self.stages[stage, FACTOR] >= 0:
                self.solve_component(stage)
            if self.is_transposed:
                push(self, first_pull, last_pull)

    cdef inline void solve_component(self, Py_ssize_t stage) noexcept nogil:
        cdef void* factor = <void*>self.addresses[self.stages[stage, FACTOR]]
        cdef double* vector = &self.vector[self.width * self.stages[stage, OFFSET]]
        if self.stages[stage, FIRST_NODE] < 0:
            (<Factor>factor).solve(vector, &self.room[0], self.width, self.team)
        else:
            (<Factor>factor).solve_trees(
                self.stages[stage, FIRST_NODE], self.stages[stage, LAST_NODE],
                vector, &self.room[0], self.width,
            )


# These are inlined for each width, so that their inner loops vanish.
cdef void pull(StagedSolve solve, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    if solve.width == 1:
        pull_rows(solve, first, last, 1)
    else:
        pull_rows(solve, first, last, WIDTH)


cdef void push(StagedSolve solve, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    if solve.width == 1:
        push_rows(solve, first, last, 1)
    else:
        push_rows(solve, first, last, WIDTH)


cdef inline void pull_rows(
    StagedSolve solve, Py_ssize_t first, Py_ssize_t last, Py_ssize_t width
) noexcept nogil:
    cdef double* vector = &solve.vector[0]
    cdef double* own
    cdef double total[WIDTH]
    cdef Py_ssize_t row, k
    cdef offset_t edge
    for row in range(first, last):
        own = &vector[width * solve.places[row]]
        scale_row(total, 1, own, width)
        for edge in range(solve.pulls.starts[row], solve.pulls.starts[row + 1]):
            add_row(
                total, solve.pulls.weights[edge],
                &vector[width * solve.pulls.neighbours[edge]], width,
            )
        for k in range(width):
            own[k] = total[k] / solve.pulls.ground[row]


cdef inline void push_rows(
    StagedSolve solve, Py_ssize_t first, Py_ssize_t last, Py_ssize_t width
) noexcept nogil:
    cdef double* vector = &solve.vector[0]
    cdef double* own
    cdef double total[WIDTH]
    cdef Py_ssize_t row, k
    cdef offset_t edge
    for row in range(last - 1, first - 1, -1):
        own = &vector[width * solve.places[row]]
        for k in range(width):
            own[k] = total[k] = own[k] / solve.pulls.ground[row]
        for edge in range(solve.pulls.starts[row], solve.pulls.starts[row + 1]):
            add_row(
                &vector[width * solve.pulls.neighbours[edge]],
                solve.pulls.weights[edge], total, width,
            )
