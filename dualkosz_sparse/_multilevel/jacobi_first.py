"""For a single solve on an expander, Jacobi iterations finish before a hierarchy is
built.

Every choice here rests on counts and never on clocks, so results are repeatable.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._core.method import Correction, Method, Progress, Workspace
from .._ext.core.graph import Graph
from .._ext.multilevel.forest_relaxation import ForestRelaxation
from .._ext.multilevel.network import ball_radius
from .._ext.multilevel.smoother import FoldedJacobi
from .._ext.system.matrix import Trait
from .._system.stored import StoredMatrix
from .._system.system import Kind, System
from .coarsening import build_levels
from .iteration import Multilevel, MultilevelWorkspace, Search
from .levels import network_level

# Smaller graphs may be eliminated exactly.
SMALLEST_SIZE = 400
# With a wider range of weights, vertices are relaxed along a forest of heavy edges.
FOREST_CONTRAST = 100
# That pays if a vertex's heaviest edge is on average this fraction of its diagonal.
HEAVIEST_EDGE, SAMPLED_ROWS = 0.7, 128
# With a wider range still, light edges are lost in the diagonal.
WIDEST_CONTRAST = 1e10
# Less ground, over the diagonal, is an eigenvalue that only a coarse level would find.
LEAST_GROUND = 1e-8
# An expander's balls reach this many vertices, or half of them all, ...
BALL = 2000
# ... growing by this factor at each step. A lattice's grow more slowly.
GROWTH = 2.5
SEEDS = 5
# With a smaller mean degree the graph is mostly trees, which are eliminated for less.
LEAST_DEGREE = 4.5
# With a larger one the eigenvalues gather at 1, and a second sweep gains nothing.
# Nor does float32, as the vectors are small beside the edges.
DENSE_DEGREE = 64
# A hierarchy and its solve cost about 160 iterations. More are borne, since conjugate
# gradients speeds up after a slow start.
PATIENCE = 200


def suits_jacobi(system: System) -> bool:
    graph, stored = system.graph, system.stored
    if (
        system.kind is not Kind.LAPLACIAN
        or graph.size < SMALLEST_SIZE
        or graph.entries < LEAST_DEGREE * graph.size
        or stored.traits & Trait.NEGATIVE_WEIGHT
        or stored.largest_weight > WIDEST_CONTRAST * stored.smallest_weight
    ):
        return False
    if not system.is_wholly_singular:
        totals = [
            np.bincount(system.labels, v) if len(system.statuses) > 1 else v.sum()
            for v in (graph.arrays()[3], stored.diagonal)
        ]
        if np.any((totals[0] != 0) & (totals[0] < LEAST_GROUND * totals[1])):
            return False
    return is_expander(graph) and (
        not _is_rough(stored) or _heaviest_fraction(stored) >= HEAVIEST_EDGE
    )


def is_expander(graph: Graph) -> bool:
    ball = min(BALL, graph.size // 2)
    votes = {True: 0, False: 0}
    for k in range(SEEDS):
        radius = ball_radius(graph, graph.size * (2 * k + 1) // (2 * SEEDS), ball)
        expands = 0 < radius <= math.log(ball, GROWTH)
        votes[expands] += 1
        if 2 * votes[expands] > SEEDS:
            break
    return votes[True] > votes[False]


def _is_rough(stored: StoredMatrix) -> bool:
    return stored.largest_weight > FOREST_CONTRAST * stored.smallest_weight


def _heaviest_fraction(stored: StoredMatrix) -> float:
    starts, _, weights, _ = stored.graph.arrays()
    rows = np.linspace(0, stored.graph.size - 1, SAMPLED_ROWS, dtype=int)
    heaviest = [weights[starts[row] : starts[row + 1]].max(initial=0) for row in rows]
    return float(np.mean(heaviest / stored.diagonal[rows].clip(stored.smallest_weight)))


class JacobiFirst(Method, Workspace):
    """A method and its only workspace. It builds the hierarchy if progress is slow."""

    name = "jacobi"

    def __init__(self, system: System, threads: int) -> None:
        graph, stored = system.graph, system.stored
        self.graph = graph
        self.threads = threads
        self.hierarchy: Multilevel | None = None
        is_uniform = stored.largest_weight == stored.smallest_weight
        weight = stored.largest_weight if is_uniform else 0.0
        level = network_level(graph, stored.diagonal, weight, threads)
        is_dense = graph.entries >= DENSE_DEGREE * graph.size
        if _is_rough(stored):
            forest = system.forest
            level.smoother = ForestRelaxation(forest, stored.diagonal, level.position)
        elif not is_dense:
            level.smoother = FoldedJacobi()
        self.iterates_cheaply = not _is_rough(stored)
        self._network: MultilevelWorkspace | None = MultilevelWorkspace(level, threads)
        self._network.tries_float32 &= not is_dense

    @contextmanager
    def workspace(self, threads: int) -> Iterator["JacobiFirst"]:
        yield self

    def correct(self, asked: list[Correction]) -> list[Progress]:
        search = Search(asked)
        if self._network is not None:
            progress = self._network.finish(search, PATIENCE)
            # Negative energy may be mere rounding here. The hierarchy can tell.
            may_go_on = progress[0].iterations < asked[0].goal.iterations
            if not (may_go_on and (search.is_slow or progress[0].met_negative_energy)):
                return progress
            self._network = None
            self.hierarchy = Multilevel(
                build_levels(self.graph, self.threads, is_signed=False)
            )
            self.name = self.hierarchy.name
        assert self.hierarchy is not None
        with self.hierarchy.workspace(self.threads) as workspace:
            return workspace.finish(search)
