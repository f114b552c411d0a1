"""For a single solve on an expander, Jacobi iterations finish before a hierarchy is
built.

Every choice here rests on counts and never on clocks, so results are repeatable.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._core.method import Correction, Method, Progress, Workspace
from .._core.scaling import norm
from .._core.types import Floats
from .._ext.core import arena
from .._ext.core.graph import Graph
from .._ext.multilevel.forest_relaxation import ForestRelaxation
from .._ext.multilevel.jacobi import JacobiIteration, ball_radius
from .._ext.system.matrix import Trait
from .._system.stored import StoredMatrix
from .._system.system import Kind, System
from .iteration import Multilevel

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
DENSE_DEGREE = 64
# At a slower rate, in digits for each iteration, a hierarchy repays its cost. That is
# below break-even, since conjugate gradients speeds up after a slow start.
SLOWEST_RATE = 0.1
# The rate is taken over this many iterations. A slow one is borne if it will reach the
# goal in twice as many.
RATE_WINDOW = 6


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
        is_rough = _is_rough(stored)
        self._iteration: JacobiIteration | None = JacobiIteration(
            graph,
            stored.diagonal,
            stored.largest_weight if is_uniform else 0.0,
            graph.entries < DENSE_DEGREE * graph.size and not is_rough,
            ForestRelaxation(system.forest, stored.diagonal) if is_rough else None,
            threads,
        )

    @contextmanager
    def workspace(self, threads: int) -> Iterator["JacobiFirst"]:
        yield self

    def correct(self, asked: list[Correction]) -> list[Progress]:
        (wanted,), norms = asked, []
        if self._iteration is not None:
            norms = _iterate_while_fast(self._iteration, wanted)
            # Negative energy may be mere rounding here. The hierarchy can tell.
            is_suspect = (
                self._iteration.indefinite and len(norms) < wanted.goal.iterations
            )
            if self._iteration.finished and not is_suspect:
                return [Progress(len(norms), norms)]
            left, self._iteration = self._iteration.left, None
            self.hierarchy = Multilevel.of(self.graph, self.threads)
            self.name = self.hierarchy.name
            wanted = _continued(wanted, left, len(norms))
        assert self.hierarchy is not None
        with self.hierarchy.workspace(self.threads) as workspace:
            (progress,) = workspace.correct([wanted])
        norms += progress.norms
        if wanted is not asked[0] and not wanted.observe:
            asked[0].out[:] += wanted.out
        return [Progress(len(norms), norms, progress.met_negative_energy)]


def _iterate_while_fast(iteration: JacobiIteration, wanted: Correction) -> list[float]:
    norms, best = [], [norm(wanted.residual)]
    iteration.start(wanted.residual, wanted.goal, wanted.out)
    while not iteration.finished:
        norms.append(iteration.step())
        best.append(min(best[-1], norms[-1]))
        if wanted.observe:
            wanted.observe()
        if len(norms) >= RATE_WINDOW and best[-1]:
            gain = best[-1 - RATE_WINDOW] / best[-1]
            is_near = best[-1] <= wanted.goal.norm * gain**2
            if gain < 10 ** (SLOWEST_RATE * RATE_WINDOW) and not is_near:
                break
    return norms


def _continued(wanted: Correction, left: Floats, spent: int) -> Correction:
    """The correction for what is left. Its observer sees the sum of the two."""
    further = arena.empty(len(left))
    goal = wanted.goal._replace(iterations=wanted.goal.iterations - spent)
    if wanted.observe is None:
        return Correction(left, goal, further, None)
    found, observe = wanted.out.copy(), wanted.observe

    def observe_sum() -> None:
        np.add(found, further, out=wanted.out)
        observe()

    return Correction(left, goal, further, observe_sum)
