"""Exact elimination of the trees and chains that lie within one rank."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._core.types import Floats, Vertices
from .._direct.low_degree import Thinned, empty_tables
from .._ext.direct.peeling import peel
from .._multilevel.coarsening import assemble
from ._part import Part
from ._steps import CycleStep
from ._team import Halo, Rows, Team, as_indices


def count_peelable(part: Part) -> int:
    is_thin = part.degrees <= 2
    is_thin[part.near] = False
    return int(is_thin.sum())


class Peeling(CycleStep):
    """Its vectors hold our vertices that stay, the ghosts, and the eliminated."""

    action = "peeled exactly"

    def __init__(self, team: Team, part: Part) -> None:
        super().__init__(team, part)
        pinned = np.arange(part.graph.size) >= part.size
        pinned[part.near] = True
        with team.alone():
            eliminated, neighbours, factors = empty_tables(part.graph.size)
            left, names = peel(part.graph, eliminated, neighbours, factors, 1, pinned)
            rows = slice(part.graph.size - left.size)
            thinned = Thinned(
                left, names, eliminated[rows], neighbours[rows], factors[rows]
            )
            places = np.arange(left.size, dtype=np.int32)
            level = assemble(part.graph, thinned, places, None, None, 1)
        self.left, self.kept = left, names[: left.size - len(part.ghosts)]
        self.pivots = level.pivots
        self.position = level.position[: part.size].astype(int)
        self.placed_supply, self.placed_potentials = np.zeros((2, level.length))
        self._find_floating(part, thinned.eliminated[thinned.factors[:, -1] == 0])

    def _find_floating(self, part: Part, ends: Vertices) -> None:
        """A floating component that is wholly eliminated ends in a zero pivot."""
        self.floating = self.component_of = np.empty(0, np.intp)
        if len(ends):
            arrays = part.weights, part.neighbours, part.starts
            edges = sp.csr_array(arrays, shape=(part.graph.size,) * 2)
            labels = connected_components(edges, directed=False)[1]
            self.floating = np.flatnonzero(np.isin(labels, labels[ends]))
            self.component_of = np.unique(labels[self.floating], return_inverse=True)[1]

    def take_rows(self, team: Team, halo: Halo) -> tuple[Rows, Floats]:
        """The matrix that is left, with zeros on its diagonal, and its ground."""
        size, numbers = len(self.kept), np.zeros(len(self.position))
        own = numbers[self.kept] = team.first(size) + np.arange(size)
        starts, neighbours, weights, ground = self.left.arrays()
        del self.left
        columns = np.append(own, halo.fetch(numbers))[neighbours]
        return Rows(
            as_indices(starts[: size + 1] + np.arange(size + 1)),
            as_indices(np.insert(columns, starts[:size], own)),
            np.insert(-weights, starts[:size], 0),
        ), ground[:size]

    def solve(self) -> None:
        self.placed_supply[self.position] = self.supply.array_r
        self.pivots.push(self.placed_supply)
        self.below.supply.array[:] = self.placed_supply[: len(self.kept)]
        self.below.solve()
        self._substitute()

    def lift(self) -> None:
        self.placed_supply[:] = 0
        self._substitute()

    def _substitute(self) -> None:
        self.placed_potentials[: len(self.kept)] = self.below.potentials.array_r
        self.pivots.pull(self.placed_supply, self.placed_potentials)
        self.potentials.array[:] = self.placed_potentials[self.position]
