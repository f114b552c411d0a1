"""How often a cycle visits each level, and by how much it enlarges the shifts."""

import math
from collections.abc import Container
from typing import NamedTuple

# A vertex costs a visit about as much as this many stored edges.
VERTEX_WORK = 4
# All visits to a level may cost this fraction of those to the level above.
WORK_DECAY = 0.75
# Piecewise-constant prolongation makes the coarse correction too small, so the
# correction is multiplied by up to this factor.
OVERCORRECTION = 1.35
# Two visits are tuned for eigenvalues down to this fraction of the largest.
SPECTRUM_FLOOR = 0.12


class Visit(NamedTuple):
    steps: tuple[float, ...] = (1.0,)  # x += step * visit(b - A x), once or twice
    gain: float = 1.0  # multiplies the result on its way up


def sweep_work(vertices: int, entries: int) -> float:
    return entries + VERTEX_WORK * vertices


def visited_twice(
    works: list[float], single: Container[int] = (), decay: float = WORK_DECAY
) -> list[bool]:
    """For each level, whether the work allows it. Those in `single` get one visit."""
    visits, twice = 1, [False]
    for depth in range(1, len(works)):
        is_cheap = 2 * visits * works[depth] <= decay**depth * works[0]
        twice.append(is_cheap and depth not in single)
        visits *= 1 + twice[-1]
    return twice


def plan_visits(
    works: list[float], single: Container[int] = (), decay: float = WORK_DECAY
) -> list[Visit]:
    """Visit a level twice where work allows, and keep the whole cycle positive.

    An infinite work stands for a level that is solved exactly, and the levels in
    `single` get one visit. `bound` is a proved bound on the eigenvalues of
    (cycle * matrix) at each level. Two Chebyshev steps are positive up to it, and never
    multiply it further.
    """
    twice = visited_twice(works, single, decay)
    plan, bound = [Visit()] * len(works), 1.0
    for depth in range(len(works) - 1, 0, -1):
        if math.isinf(works[depth]):
            plan[depth], bound = Visit(gain=OVERCORRECTION), OVERCORRECTION
        elif twice[depth]:
            middle = bound * (1 + SPECTRUM_FLOOR) / 2
            reach = bound * (1 - SPECTRUM_FLOOR) / 2
            steps = tuple(1 / (middle + s * reach / math.sqrt(2)) for s in (1, -1))
            ripple = reach**2 / (2 * middle**2 - reach**2)
            plan[depth] = Visit(steps, OVERCORRECTION / (1 + ripple))
            bound = OVERCORRECTION
    return plan
