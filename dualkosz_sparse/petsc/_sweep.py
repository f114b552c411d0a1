"""A swept level: Gauss-Seidel within a rank and Jacobi between ranks."""

import numpy as np

from .._core.types import Floats, Mask, Vertices
from .._direct.low_degree import untouched
from .._ext.multilevel.colouring import sweep_order
from .._ext.multilevel.cycle import Cycle
from .._ext.multilevel.reweighing import edge_places, reweigh
from .._ext.multilevel.slices import SlicedGraph, length_of
from .._ext.multilevel.sweeper import Sweeper
from .._multilevel.iteration import SINGLE
from .._multilevel.levels import GAUSS_SEIDEL, smoothed_level
from .._multilevel.reweighing import MOST_PLACES, MOST_WEAKENED
from .._multilevel.w_cycle import Visit
from ._aggregates import contract_across, cut_across
from ._halo import Halo
from ._part import Part
from ._steps import CycleStep
from ._team import Team


class Sweep(CycleStep):
    def __init__(self, team: Team, part: Part, halo: Halo, is_corner: Mask) -> None:
        self.halo, self.aggregates = halo, cut_across(team, part, halo, is_corner)
        self.halo_below = Halo(team, self.aggregates.size, self.aggregates.ghosts)
        self.exchanges = 2 + self.aggregates.span_ranks
        self.visit, self.gain_below = Visit(), 1.0
        self.basis: SlicedGraph | None = None
        self._maps: tuple[Vertices, Vertices] | None = None  # made by the first update

    @property
    def action(self) -> str:  # type: ignore[override]
        return "visited twice" if len(self.visit.steps) > 1 else "visited once"

    def load(self, team: Team, part: Part) -> Part | None:
        self._note_lone_vertices(part)
        # Contraction's spare room is given back before the slices take theirs.
        below = contract_across(team, part, self.aggregates)
        with team.alone():
            sliced = self._reweighed(part) if self.basis else self._sliced(part)
        if team.total(sliced is None):
            return None
        graph, position = part.own_graph(), self.position[: part.size]
        assert sliced is not None
        level = smoothed_level(
            graph, untouched(graph), position, sliced, GAUSS_SEIDEL, 1
        )
        buffers = self.halo.values, self.halo_below.values
        cycle = Cycle(level, level.length, SINGLE, 1)
        self.sweeper = Sweeper(cycle, part.border, self.aggregates.slots, *buffers)
        return below

    def _sliced(self, part: Part) -> SlicedGraph:
        graph = part.own_graph()
        order, position, keys = sweep_order(graph, 1)
        ghosts = length_of(part.size) + np.arange(len(part.ghosts), dtype=np.int32)
        self.position = np.append(position, ghosts)
        self.basis = SlicedGraph(graph, order, self.position, keys, False, 1)
        return self.basis

    def _reweighed(self, part: Part) -> SlicedGraph | None:
        """By the rule of the serial solver's `update`."""
        graph, basis, slots = part.own_graph(), self.basis, self.aggregates.slots
        assert basis is not None
        if 2 * basis.stored + basis.rows > MOST_PLACES:
            return None
        if self._maps is None:
            own = slots[: part.size].repeat(part.degrees)
            is_inside = (own == slots[part.neighbours]) & (own >= 0)
            places = edge_places(graph, basis, self.position, 1)
            self._maps = places, -is_inside.astype(np.int32)
        places, targets = self._maps
        found = reweigh(graph, basis, self.position, places, slots, targets, False, 1)
        if found is None or found[1] > MOST_WEAKENED * part.size:
            return None
        return found[0]

    def solve(self, supply: Floats, potentials: Floats) -> None:
        """With B for a visit, steps s and t give B ((s + t) b - s t A B b)."""
        self.sweeper.start(supply)
        self._finish_visit()
        if len(self.visit.steps) > 1:
            self.halo.exchange()
            self.sweeper.start_again(*self.visit.steps)
            self._finish_visit()
        self.sweeper.finish(potentials)

    def _finish_visit(self) -> None:
        """The paper's recursive step, and the backward sweep."""
        below = self.halo_below
        self.halo.exchange()
        self.sweeper.descend()
        if self.aggregates.span_ranks:
            below.collect()
        self.below.solve(below.own, below.own)
        below.exchange()
        self.sweeper.ascend(self.gain_below)

    def hand_down(self, is_corner: Mask) -> Mask:
        below = np.zeros(self.aggregates.size, bool)
        below[self.aggregates.slots[np.flatnonzero(is_corner)]] = True
        return below

    def prolong(self, below: Floats) -> Floats:
        self.halo_below.fetch(below)
        self.halo_below.values[-1] = 0
        return self.halo_below.values[self.aggregates.slots[: len(self.halo.own)]]
