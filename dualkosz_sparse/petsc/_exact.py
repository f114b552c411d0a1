"""Stages that eliminate vertices of low degree, exactly."""

import numpy as np

from .._core.types import Floats, Mask, Offsets, Vertices
from .._direct.low_degree import SLOW_TREE, SchurComplement, empty_tables
from .._ext.core.graph import Graph
from .._ext.direct.elimination import choose_low_degree, eliminate
from .._ext.direct.peeling import largest_hanging_tree, peel
from .._ext.multilevel.ghosts import renumber
from .._ext.system.components import label_components
from ._halo import Halo
from ._part import Part, with_ghosts
from ._steps import CycleStep
from ._team import Team

MAX_DEGREE = 3  # of a pivot


class Exact(CycleStep):
    """Its vectors hold our vertices that stay, ghosts that stay, and the eliminated."""

    border: Vertices

    def __init__(self, halo: Halo) -> None:
        self.halo = halo

    def _place(self, schur: SchurComplement, part: Part, kept: int) -> None:
        left = schur.graph.size
        position, self.pivots = schur.place(np.arange(left, dtype=np.int32), left, 1)
        self.position = position[: part.size].astype(np.intp)
        self.ghost_position = position[part.size : part.graph.size].astype(np.intp)
        self.kept = kept
        self.supply, self.potentials = np.zeros((2, left + self.pivots.count))

    def solve(self, supply: Floats, potentials: Floats) -> None:
        self.supply[self.position] = supply
        if self.exchanges:
            self.supply[self.ghost_position] = self.halo.fetch(supply)
        self.pivots.push(self.supply)
        self.below.solve(self.supply[: self.kept], self.potentials[: self.kept])
        self._substitute(potentials)

    def prolong(self, below: Floats) -> Floats:
        self.supply[:], self.potentials[: self.kept] = 0, below
        return self._substitute(np.empty(len(self.position)))

    def hand_down(self, is_corner: Mask) -> Mask:
        return np.isin(np.arange(self.kept), self.position[is_corner])

    def _substitute(self, out: Floats) -> Floats:
        if self.exchanges:
            self.halo.own[self.border] = self.potentials[self.position[self.border]]
            self.halo.exchange()
            self.potentials[self.ghost_position] = self.halo.far
        self.pivots.pull(self.supply, self.potentials)
        return self.potentials.take(self.position, out=out, mode="clip")


def is_worth_peeling(team: Team, part: Part, least: float) -> bool:
    """By the serial rule: `least` vertices would go, or one large hanging tree."""
    is_low = part.degrees <= 2
    is_low[part.border] = False
    count = np.count_nonzero(is_low)
    has_slow_tree = count and largest_hanging_tree(part.graph) >= SLOW_TREE
    return team.total(least if has_slow_tree else count) >= least


class Peeling(Exact):
    """The trees and chains that lie within one rank."""

    action, exchanges = "peeled exactly", 0

    def load(self, team: Team, part: Part) -> Part:
        pinned = np.arange(part.graph.size) >= part.size
        pinned[part.border] = True
        with team.alone():
            pivots, neighbours, factors = empty_tables(part.graph.size)
            left, names = peel(part.graph, pivots, neighbours, factors, 1, pinned)
        rows = slice(part.graph.size - left.size)
        schur = SchurComplement(
            left, names, pivots[rows], neighbours[rows], factors[rows]
        )
        # A singular block that is wholly eliminated ends in a zero pivot.
        ends = schur.eliminated[schur.factors[:, -1] == 0]
        self.singular = self.component_of = np.empty(0, np.intp)
        if len(ends):
            count, labels = label_components(part.graph, 1)
            is_singular = np.bincount(labels[ends], minlength=count) > 0
            self._note_components(labels[: part.size], is_singular)
        kept = names[: left.size - len(part.ghosts)]
        self._place(schur, part, len(kept))
        first, numbers = team.first(len(kept)), np.zeros(part.size)
        numbers[kept] = first + np.arange(len(kept))
        return Part(first, left, self.halo.fetch(numbers).astype(np.int64))


def choose_pivots(part: Part, halo: Halo) -> Mask:
    """Vertices of low degree, no two of them neighbours on any rank."""
    chosen = np.zeros(part.size, bool)
    found = choose_low_degree(part.graph)
    chosen[found[found < part.size]] = True
    is_rival = (halo.fetch(chosen) > 0) & (part.ghosts < part.first)
    chosen[part.near[is_rival[part.far]]] = False
    return chosen


class Elimination(Exact):
    """Each rank also eliminates the pivots among its ghosts, from their rows."""

    action, exchanges = "eliminated exactly", 2

    def __init__(self, halo: Halo, chosen: Mask) -> None:
        super().__init__(halo)
        self.chosen = chosen

    def load(self, team: Team, part: Part) -> Part:
        self._note_lone_vertices(part)
        self.border, kept = part.border, part.size - int(self.chosen.sum())
        first = team.first(kept)
        numbers = np.where(self.chosen, -1, first + (~self.chosen).cumsum() - 1)
        numbers = np.append(numbers, self.halo.fetch(numbers).astype(np.int64))
        graph, ghosts = self._with_ghost_pivots(part, numbers, first, kept)
        pivots = np.flatnonzero(numbers < 0).astype(np.int32)
        tables = empty_tables(len(pivots))[1:]
        names = np.arange(graph.size, dtype=np.int32)
        with team.alone():
            left, names = eliminate(graph, pivots, names, *tables, 1)
        self._place(SchurComplement(left, names, pivots, *tables), part, kept)
        starts, neighbours, weights, ground = left.arrays()
        arrays = starts[: kept + 1], neighbours, weights, ground[:kept]
        return Part(first, with_ghosts(*arrays, len(ghosts)), ghosts)

    def _with_ghost_pivots(
        self, part: Part, numbers: Offsets, first: int, kept: int
    ) -> tuple[Graph, Offsets]:
        """(the graph, the ghosts that will be left). `numbers` are those below."""
        is_pivot = numbers[part.size :] < 0
        sent = part.border[self.chosen[part.border]]
        columns, weights = np.empty((2, np.count_nonzero(is_pivot), MAX_DEGREE))
        for place in range(MAX_DEGREE):
            rows = sent[part.degrees[sent] > place]
            edges = part.starts[rows] + place
            for table, values in (
                (columns, numbers[part.neighbours[edges]]),
                (weights, part.weights[edges]),
            ):
                self.halo.own[sent], self.halo.own[rows] = -1, values
                self.halo.exchange()
                table[:, place] = self.halo.far[is_pivot]
        staying, is_edge = np.flatnonzero(numbers >= 0), columns >= 0
        known = numbers[staying[kept:]]
        slots, ghosts = renumber(
            np.append(known, columns[is_edge].astype(np.int64)), first, kept
        )
        added = len(ghosts) - len(known)
        vertex_of = np.append(staying, part.graph.size + np.arange(added))
        degrees = np.zeros(len(part.ghosts), np.int64)
        degrees[is_pivot] = is_edge.sum(1)
        graph = with_ghosts(
            np.append(part.starts, part.starts[-1] + degrees.cumsum()),
            np.append(part.neighbours, vertex_of[slots[len(known) :]].astype(np.int32)),
            np.append(part.weights, weights[is_edge]),
            np.append(part.ground, self.halo.fetch(part.ground)),
            added,
        )
        return graph, ghosts
