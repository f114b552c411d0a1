"""The stages of a cycle. Each passes a supply down, and potentials back up."""

import math
from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from .._core.types import Floats, Mask
from .._direct.low_degree import untouched
from .._ext.core.graph import Graph
from .._ext.multilevel.colouring import sweep_order
from .._ext.multilevel.cycle import Cycle
from .._ext.multilevel.slices import SlicedGraph
from .._ext.multilevel.sweeper import Sweeper
from .._ext.system.components import label_components
from .._ext.system.matrix import survey
from .._multilevel.coarsening import Level, assemble, build_levels
from .._multilevel.iteration import SINGLE
from .._multilevel.w_cycle import Visit
from ._part import Part
from ._team import Mat, Rows, Shift, Team, Vec, as_indices, triple_product


class CycleStep(ABC):
    """It estimates `potentials` from `supply`, which may be used up."""

    action: str  # for the table of levels
    below: "CycleStep"

    def __init__(self, team: Team, part: Part) -> None:
        self.supply, self.potentials = team.vector(part.size), team.vector(part.size)
        # The vertices of the floating components that end here, and which is whose.
        self.floating = part.lone_floating()
        self.component_of = np.arange(len(self.floating))

    @abstractmethod
    def solve(self) -> None: ...

    @abstractmethod
    def lift(self) -> None:
        """Set `potentials` from those below, as if there were no supply."""


class Coarsened(CycleStep):
    def __init__(self, team: Team, part: Part, prolongation: Mat) -> None:
        super().__init__(team, part)
        self.prolongation = prolongation

    def lift(self) -> None:
        self.prolongation.mult(self.below.potentials, self.potentials)

    def project(
        self, matrix: Mat, ground: Floats, is_large: bool
    ) -> tuple[Rows, Floats]:
        """The rows and the ground below."""
        product = triple_product(matrix, self.prolongation, saves_memory=is_large)
        total = product.createVecRight()
        self.supply.array[:] = ground
        self.prolongation.multTranspose(self.supply, total)
        below = Rows(*product.getValuesCSR()), np.array(total.array_r)
        product.destroy()  # it holds much work space
        total.destroy()
        return below

    def add_shifts(self, excess: Vec, gain: float = 1.0) -> None:
        """The paper's recursive step."""
        self.prolongation.multTranspose(excess, self.below.supply)
        self.below.solve()
        self.below.potentials.scale(gain)
        self.prolongation.multAdd(
            self.below.potentials, self.potentials, self.potentials
        )


class Elimination(Coarsened):
    action = "thinned exactly"

    def __init__(self, team: Team, part: Part, prolongation: Mat, chosen: Mask) -> None:
        super().__init__(team, part, prolongation)
        self.inverse_pivots = team.vector(part.size)
        pivots = np.where(chosen & (part.diagonal > 0), part.diagonal, math.inf)
        self.inverse_pivots.array[:] = 1 / pivots

    def solve(self) -> None:
        self.potentials.pointwiseMult(self.inverse_pivots, self.supply)
        self.add_shifts(self.supply)


class Sweep(Coarsened):
    """Gauss-Seidel within a rank and Jacobi between ranks, around the recursive step.

    A is split as (our own block) - `pull`, which holds the edges between ranks.
    """

    def __init__(self, team: Team, part: Part, prolongation: Mat, matrix: Mat) -> None:
        super().__init__(team, part, prolongation)
        self.matrix, self.visit, self.gain_below = matrix, Visit(), 1.0

    def take_edges(self, team: Team, part: Part) -> None:
        """Uses up `part`. Coming after `project`, it reuses that work space."""
        self.excess = team.vector(part.size)
        weights = part.weights[part.crossing]
        # As between chunks: with over half its diagonal across, a vertex overshoots.
        across = np.bincount(part.near, np.abs(weights), part.size)
        damping = np.maximum(across - part.diagonal / 2, 0) / 2
        self.pull = Pull(team, part, damping, self.potentials)
        with team.alone():
            ground = part.ground + np.bincount(part.near, weights, part.size) + damping
            self.sweeper = _sweeper(part.give_up_block(ground)) if part.size else None

    @property
    def action(self) -> str:  # type: ignore[override]
        return "visited twice" if len(self.visit.steps) > 1 else "visited once"

    def solve(self) -> None:
        """With B for a visit, steps s and t give B ((s + t) b - s t A B b)."""
        self._visit()
        if len(steps := self.visit.steps) > 1:
            self.matrix.mult(self.potentials, self.excess)
            self.supply.axpby(-math.prod(steps), sum(steps), self.excess)
            self._visit()

    def _visit(self) -> None:
        if self.sweeper:
            self.sweeper.forward(self.supply.array_r, self.potentials.array)
        self.excess.set(0)
        self.pull.add_to(self.excess)
        if self.sweeper:
            self.sweeper.add_excess(self.excess.array)
        self.add_shifts(self.excess, self.gain_below)
        self.supply.copy(self.excess)
        self.pull.add_to(self.excess)
        if self.sweeper:
            self.sweeper.backward(self.excess.array_r, self.potentials.array)


class Pull:
    """The edges between ranks, and the damping, times the current `potentials`.

    Only the rows that have any are stored. A PETSc matrix takes 50 bytes for each.
    """

    def __init__(
        self, team: Team, part: Part, damping: Floats, potentials: Vec
    ) -> None:
        damped = np.flatnonzero(damping)
        sources = np.append(part.ghosts, part.first + damped)
        self.potentials = potentials
        self.scatter, self.fetched = team.gather(potentials, sources)
        self.rows, places = np.unique(np.append(part.near, damped), return_inverse=True)
        columns = np.append(part.far, np.arange(len(part.ghosts), len(sources)))
        values = np.append(part.weights[part.crossing], damping[damped])
        entries = values, (places.astype(np.int32), columns.astype(np.int32))
        self.weights = sp.csr_array(entries, shape=(len(self.rows), len(sources)))

    def add_to(self, total: Vec) -> None:
        self.scatter.scatter(self.potentials, self.fetched)
        total.array[self.rows] += self.weights @ self.fetched.array_r


def _sweeper(graph: Graph) -> Sweeper:
    order, position = sweep_order(graph, 1)
    core = SlicedGraph(graph, order, position, False, 1)
    level = assemble(graph, untouched(graph), position, None, core, 1)
    return Sweeper(Cycle(level, level.length, SINGLE, 1), order)


class Move(CycleStep):
    """The same vertices in the same order, on fewer ranks."""

    action = "moved to fewer ranks"

    def __init__(self, team: Team, rows: int, new_rows: int) -> None:
        self.team, self.shift = team, Shift(team, rows, new_rows)
        self.supply, self.potentials = self.shift.old, team.vector(rows)
        self.floating = self.component_of = np.empty(0, np.intp)

    def moved(self, rows: Rows, ground: Floats) -> tuple[Rows, Floats]:
        indptr = as_indices(
            np.append(0, self.shift.move(np.diff(rows.indptr)).cumsum())
        )
        entries = Shift(self.team, len(rows.data), int(indptr[-1]))
        indices, data = as_indices(entries.move(rows.indices)), entries.move(rows.data)
        entries.release()
        return Rows(indptr, indices, data), self.shift.move(ground)

    def solve(self) -> None:
        self.shift.scatter.scatter(self.supply, self.below.supply)
        self.below.solve()
        self.lift()

    def lift(self) -> None:
        self.shift.scatter.scatter(self.below.potentials, self.potentials, mode=True)


class Serial(CycleStep):
    """The last stage: one rank has every row, and runs the serial cycle."""

    action = "the serial cycle"

    def __init__(self, team: Team, part: Part) -> None:
        super().__init__(team, part)
        self.levels: list[Level] = []
        self.cycle: Cycle | None = None
        with team.alone():
            if part.size:
                graph = _with_both_directions(part)
                self._find_floating(graph)
                self.levels = build_levels(graph, 1)

    def _find_floating(self, graph: Graph) -> None:
        count, labels = label_components(graph, 1)
        floats = np.bincount(labels, graph.arrays()[3] != 0, count) == 0
        self.floating = np.flatnonzero(floats[labels])
        self.component_of = (floats.cumsum() - 1)[labels[self.floating]]

    def follow(self, plan: list[Visit]) -> None:
        for level, visit in zip(self.levels, plan, strict=False):
            level.steps, level.gain = visit
        if self.levels:
            self.cycle = Cycle(self.levels[0], self.levels[0].length, SINGLE, 1)

    def solve(self) -> None:
        if self.cycle is not None:
            self.cycle.apply([self.supply.array_r], [self.potentials.array])

    def lift(self) -> None:
        self.potentials.set(0)


def _with_both_directions(part: Part) -> Graph:
    """Rounding may have left an edge in only one row, which elimination cannot take."""
    if part.is_symmetric:
        return part.graph
    starts, ones = as_indices(part.starts), np.ones(len(part.weights))
    if survey(starts, as_indices(part.neighbours), ones, 1).symmetric:
        return part.graph
    arrays = part.weights, part.neighbours, part.starts
    weights = sp.csr_array(arrays, shape=(part.size, part.size))
    weights = weights + weights.T
    starts = weights.indptr.astype(np.int64)
    neighbours = weights.indices.astype(np.int32)
    return Graph(starts, neighbours, weights.data / 2, part.ground)
