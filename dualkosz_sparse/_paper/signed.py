"""Negative weights, which the paper does not allow, by flexible conjugate gradients.

The paper's algorithm solves roughly on the positive edges, and that preconditions the
true matrix.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from .._core.method import Goal, Progress
from .._core.types import Floats
from .._ext.core.graph import Graph, Indefinite
from .._ext.system.residual import residual

# The gap to which each inner solve runs, as a share of its energy.
INNER_GAP = 1e-2
# The inner solves are random, so each direction is made conjugate to many before it.
REMEMBERED = 30
# Past this fall in energy, the caller must restart from the true residual.
DEEPEST_REDUCTION = 1e-20

InnerSolve = Callable[[Floats, Goal, Floats, None, float], Progress]


def correct_signed(
    graph: Graph,
    inner: InnerSolve,
    supply: Floats,
    goal: Goal,
    out: Floats,
    observe: Callable[[], None] | None,
) -> Progress:
    out[:] = 0
    residuals, nothing = supply, np.zeros_like(supply)
    earlier: deque[tuple[Floats, Floats, float]] = deque(maxlen=REMEMBERED)
    iterations, norms, total_gain = 0, [], 0.0
    while True:
        direction = np.empty_like(supply)
        budget = Goal(0.0, 0.0, goal.iterations - iterations)
        progress = inner(residuals, budget, direction, None, INNER_GAP)
        iterations += max(1, progress.iterations)
        for old, old_outflow, old_curvature in earlier:
            direction -= (direction @ old_outflow) / old_curvature * old
        outflow = -residual(graph, nothing, direction)
        curvature = float(direction @ outflow)
        if curvature < 0:
            raise Indefinite("the iteration met a direction of negative energy")
        length = float(direction @ residuals) / curvature if curvature > 0 else 0.0
        out += length * direction
        residuals = residual(graph, supply, out)
        norms.append(math.sqrt(residuals @ residuals))
        if observe:
            observe()
        earlier.append((direction, outflow, curvature))
        gain = length**2 * curvature
        total_gain += gain
        if (
            iterations >= goal.iterations
            or not norms[-1] > goal.norm
            or abs(length) * np.abs(direction).max() <= goal.move
            or gain <= DEEPEST_REDUCTION * total_gain
        ):
            return Progress(iterations, norms)
