"""The order in which the strong components are solved, and where each lies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.types import Indices, Vertices
from .._direct.low_degree import SMALL_SIZE
from .._ext.core import arena
from .._ext.core.contraction import sort_by_label
from .._ext.core.graph import Graph
from .._ext.direct.factor import Factor
from .._ext.direct.minimum_degree import Ordering
from .._ext.direct.structure import Structure
from .._ext.directed.arcs import take_rows
from .._ext.directed.stages import first_columns
from .block import Block
from .cycle import DirectedCycle
from .digraph import Digraph

# Gives a large component its solver, or None to give up.
Choose = Callable[[Block], Factor | DirectedCycle | None]


class Schedule(NamedTuple):
    """What `StagedSolve` reads. stages.pyx describes the stages, and their table."""

    position: Vertices  # of each vertex in the vector
    length: int
    pulls: Graph
    places: Vertices  # of the rows of `pulls`
    stages: Indices


class Iterated(NamedTuple):
    """A component that has no factor."""

    stage: int
    offset: int
    cycle: DirectedCycle


class Scheduler:
    """Components of a few vertices share one factor. Each large one has a solver."""

    def __init__(self, digraph: Digraph, choose: Choose, threads: int) -> None:
        self.digraph, self.size = digraph, digraph.whole.size
        self.factors: list[Factor] = []
        self.iterated: list[Iterated] = []
        self.position, self.length = arena.empty(self.size, np.int32), 0
        self.starts, self.members = sort_by_label(digraph.count, digraph.labels)
        self.sizes = np.diff(self.starts)
        # Each component of several vertices has a stage. One more takes the last pulls.
        self.staged = np.flatnonzero(self.sizes > 1)
        self.stages = np.full((len(self.staged) + 1, 5), -1, np.intp)
        self._alone = self.members[self.starts[:-1][self.sizes == 1]]
        self._place(self._alone)
        is_large = self.sizes[self.staged] > SMALL_SIZE
        if not is_large.all():
            self._add_small(np.flatnonzero(~is_large), threads)
        large = np.flatnonzero(is_large).tolist()
        self.is_complete = all(self._add_large(stage, choose) for stage in large)

    def schedule(self) -> Schedule:
        digraph, couplings = self.digraph, self.digraph.couplings
        rows = self._alone
        if couplings is None:
            nothing = np.empty(0, np.int32), np.empty(0)
            couplings = Graph(
                arena.zeros(self.size + 1, "i8"), *nothing, digraph.inner.diagonal
            )
        else:
            starts = couplings.arrays()[0]
            is_pulled = starts[1:] > starts[:-1]
            is_pulled[rows] = True
            rows = self.members[is_pulled[self.members]]
        labels = digraph.labels[rows]
        divisors = np.where(self.sizes[labels] == 1, digraph.inner.diagonal[rows], 1.0)
        ends = np.searchsorted(labels, self.staged, side="right")
        self.stages[:, 0] = *ends, len(rows)
        pulls = take_rows(couplings, rows, self.position, divisors)
        places = self.position[rows]
        return Schedule(self.position, self.length, pulls, places, self.stages)

    def _place(self, vertices: Vertices, structure: Structure | None = None) -> int:
        """Give them the next part of the vector, and return where it begins."""
        offset = self.length
        if structure is None:
            self.length += len(vertices)
            self.position[vertices] = np.arange(offset, self.length, dtype=np.int32)
        else:
            self.length += structure.length
            self.position[vertices] = offset + structure.position
        return offset

    def _block(self, vertices: Vertices) -> Block:
        if len(vertices) == self.size and self.digraph.count == 1:
            return self.digraph.inner
        self.position[vertices] = np.arange(len(vertices), dtype=np.int32)  # for now
        return self.digraph.inner.part(vertices, self.position)

    def _add_large(self, stage: int, choose: Choose) -> bool:
        label = self.staged[stage]
        vertices = self.members[self.starts[label] : self.starts[label + 1]]
        solver = choose(self._block(vertices))
        if isinstance(solver, DirectedCycle):
            self.iterated.append(Iterated(stage, self._place(vertices), solver))
        elif solver:
            offset = self._place(vertices, solver.structure)
            self.stages[stage, 1:3] = len(self.factors), offset
            self.factors.append(solver)
        return solver is not None

    def _add_small(self, stages: Indices, threads: int) -> None:
        """Each is one tree of the shared factor, and so one range of its supernodes."""
        sizes = self.sizes[self.staged[stages]]
        is_small = (self.sizes > 1) & (self.sizes <= SMALL_SIZE)
        vertices = self.members[is_small.repeat(self.sizes)]
        block = self._block(vertices)
        both = block.both_ways()
        pattern = both.undirected(threads)
        ordering = Ordering(pattern, np.inf, np.inf, np.inf, has_hubs=False)
        if not ordering.is_complete:
            raise MemoryError("A's small components have too many entries to order")
        structure = Structure(pattern, *ordering.tree(), False)
        firsts = np.minimum.reduceat(structure.position, np.cumsum(sizes) - sizes)
        nodes = np.searchsorted(first_columns(structure), [firsts, firsts + sizes])
        self.stages[stages, 1:3] = len(self.factors), self._place(vertices, structure)
        self.stages[stages, 3:] = nodes.T
        self.factors.append(
            both.factor(structure, block.by_columns, 1, block.has_diagonal)
        )
