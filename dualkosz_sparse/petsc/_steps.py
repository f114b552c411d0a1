"""The stages of a cycle. Each passes a supply down, and potentials back up."""

from abc import ABC, abstractmethod

import numpy as np

from .._core.types import Floats, Mask, Offsets, Vertices
from .._direct.factorization import SHIFTS, despite_rounding
from .._direct.fill import Size
from .._direct.low_degree import eliminate_low_degrees
from .._direct.plan import Budget
from .._ext.core.graph import Graph
from .._ext.multilevel.cycle import Cycle
from .._ext.multilevel.ghosts import renumber
from .._ext.system.components import label_components
from .._multilevel.coarsening import Slivers, build_levels, factored
from .._multilevel.iteration import SINGLE
from .._multilevel.levels import Level
from .._multilevel.reweighing import Reweigher
from .._multilevel.w_cycle import Visit
from ._halo import Halo, pull
from ._part import Part, with_ghosts
from ._team import Team


class CycleStep(ABC):
    """The constructor fixes its structure, and `load` gives it weights."""

    action: str  # for the table of levels
    exchanges: int  # in one visit
    below: "CycleStep"
    # The vertices of the singular blocks that end here, and which is whose.
    singular = component_of = np.empty(0, np.intp)

    @abstractmethod
    def load(self, team: Team, part: Part) -> Part | None:
        """Returns the level below, or None if the structure no longer suits."""

    @abstractmethod
    def solve(self, supply: Floats, potentials: Floats) -> None:
        """Estimate the potentials. The two may be one array."""

    @abstractmethod
    def prolong(self, below: Floats) -> Floats:
        """The potentials that follow from those below, if there is no supply."""

    @abstractmethod
    def hand_down(self, is_corner: Mask) -> Mask:
        """Which of our vertices below are these corners of slivers."""

    def _note_lone_vertices(self, part: Part) -> None:
        self.singular = part.lone_singular()
        self.component_of = np.arange(len(self.singular))

    def _note_components(self, labels: Vertices, is_singular: Mask) -> None:
        self.singular = np.flatnonzero(is_singular[labels])
        self.component_of = (is_singular.cumsum() - 1)[labels[self.singular]]


class Move(CycleStep):
    """The same vertices in the same order, on fewer ranks."""

    action, exchanges = "moved to fewer ranks", 2

    def __init__(self, team: Team, part: Part, new_rows: Offsets) -> None:
        self.first = int(new_rows[: team.rank].sum())
        self.halo = Halo(team, part.size, self.first + np.arange(new_rows[team.rank]))

    def load(self, team: Team, part: Part) -> Part:
        starts = np.append(0, self.halo.fetch(part.degrees).astype(np.int64).cumsum())
        ground, count = self.halo.fetch(part.ground), int(starts[-1])
        places = team.first(count) + np.arange(count)
        columns = part.numbers()[part.neighbours]
        columns, weights = pull(team, places, columns, part.weights)
        neighbours, ghosts = renumber(columns, self.first, len(ground))
        graph = with_ghosts(starts, neighbours, weights, ground, len(ghosts))
        return Part(self.first, graph, ghosts)

    def solve(self, supply: Floats, potentials: Floats) -> None:
        self.halo.own[:] = supply
        self.halo.exchange()
        self.below.solve(self.halo.far, self.halo.far)
        potentials[:] = self._bring_back()

    def prolong(self, below: Floats) -> Floats:
        self.halo.far[:] = below
        return self._bring_back().copy()

    def hand_down(self, is_corner: Mask) -> Mask:
        return self.halo.fetch(is_corner) > 0

    def _bring_back(self) -> Floats:
        self.halo.own[:] = 0
        self.halo.collect()
        return self.halo.own


class Serial(CycleStep):
    """The last stage: one rank has every row, and runs the serial cycle."""

    action, exchanges = "the serial cycle", 0

    def __init__(self, part: Part, limit: Size | None, slivers: Slivers | None) -> None:
        """It is solved exactly if its factor is within the `limit`."""
        self.size, self.limit, self.slivers = part.size, limit, slivers
        self.levels: list[Level] = []
        self.reweigher: Reweigher | None = None

    def load(self, team: Team, part: Part) -> Part:
        with team.alone():
            if part.size:
                count, labels = label_components(part.graph, 1)
                grounds = np.bincount(labels, part.ground != 0, count)
                self._note_components(labels, grounds == 0)
                shifts = SHIFTS[:1] if part.weights.min(initial=0) < 0 else ()
                self.levels = despite_rounding(self._levels, part.graph, shifts)
        return part

    def _levels(self, graph: Graph) -> list[Level]:
        budget = Budget(self.limit) if self.limit else None
        if budget and (
            level := factored(graph, eliminate_low_degrees(graph, 1), budget)
        ):
            return [level]
        levels = self.reweigher.levels(graph, 1) if self.reweigher else None
        if levels is None:
            levels = build_levels(graph, 1, slivers=self.slivers)
            self.reweigher = Reweigher(levels)
        return levels

    def follow(self, plan: list[Visit]) -> None:
        for level, visit in zip(self.levels, plan, strict=False):
            level.steps, level.gain = visit
        if self.levels:
            self.cycle = Cycle(self.levels[0], self.levels[0].length, SINGLE, 1)

    def solve(self, supply: Floats, potentials: Floats) -> None:
        if self.levels:
            self.cycle.apply([supply], [potentials])

    def prolong(self, below: Floats) -> Floats:
        return np.zeros(self.size)

    def hand_down(self, is_corner: Mask) -> Mask:
        return is_corner[:0]
