"""The Laplacians that an interior-point method for least-cost flow must solve."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._core.types import Floats
from .._solve.path import set_up
from .._solve.settings import check_settings
from ._edges import Edges
from ._grids import lattice

STEPS = 10  # by which the weights span about ten decades
CENTRING = 0.2  # each step aims at this fraction of the present gap
TO_THE_BOUND = 0.95


def interior_point(size: int, rng: np.random.Generator) -> Edges:
    return next(islice(barrier_steps(lattice(size, 2), rng), STEPS, None))


def barrier_steps(graph: Edges, rng: np.random.Generator) -> Iterator[Edges]:
    """Primal-dual Newton steps for a circulation with random costs and capacities."""
    count, sides = len(graph.weights), np.array([[1.0], [-1.0]])
    costs, capacities = rng.standard_normal(count), rng.uniform(1, 10, count)
    flows, prices = np.zeros(count), np.ones((2, count))
    while not count:
        yield graph
    while True:
        slacks = capacities - sides * flows
        graph = graph._replace(weights=1 / (prices / slacks).sum(axis=0))
        yield graph
        barrier = CENTRING * np.mean(prices * slacks) / slacks
        wanted = -graph.weights * (costs + barrier[0] - barrier[1])
        change = wanted - _electrical_part(graph, wanted)
        tightening = sides * change / slacks
        repricing = barrier - prices + prices * tightening
        flows += change / max(1, tightening.max() / TO_THE_BOUND)
        prices += repricing / max(1, (-repricing / prices).max() / TO_THE_BOUND)


def _electrical_part(graph: Edges, flows: Floats) -> Floats:
    """What is left of the flows without it is a circulation."""
    out, back = (np.bincount(v, flows, graph.size) for v in (graph.tails, graph.heads))
    settings = check_settings("direct", 0, None, {})
    solver = set_up(graph.laplacian(), settings, solves=1)
    x = solver.solve(out - back, may_refuse=False).x
    return np.asarray(graph.weights * (x[graph.tails] - x[graph.heads]))
