"""Entries far below the largest, made right relative to themselves, scale by scale.

An iteration leaves an error of one size everywhere. Rows for which that is rounding
are settled, and their residual is dropped. Solving for the rest lowers the error by
some twelve decades, and disturbs nothing that was settled.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._core.method import Goal, Round, Workspace
from .._core.scaling import exponent_of, norm, rescale
from .._core.types import Floats
from .._ext.core.vectors import largest_magnitude
from .._ext.solve.unsettled import keep_unsettled
from .._system.system import System
from .stopping import DIRECT_CORRECTION

# Componentwise backward errors: a row is left alone under the first, and the answer is
# good under the second.
SETTLED, GOOD = 1e-13, 1e-10
# Each round aims to shrink the residual by the first, and must by the second.
DEPTH, LEAST_GAIN = 1e-12, 0.01
# Subnormal numbers have lost digits, so potentials count as at least this many `tiny`.
UNDERFLOW_MARGIN = 1e3


def has_unsettled_rows(
    system: System, supply: Floats, potentials: Floats, residual: Floats, tiny: float
) -> bool:
    """Leaves only their residual. A floating component has no small entries to keep,
    since its mean is removed."""
    nulls = system.null_space
    if nulls.dimension == system.component_count:
        return False
    if nulls.dimension:
        residual[system.floating_rows] = 0
    stored, floor = system.stored, UNDERFLOW_MARGIN * tiny
    vectors = supply, potentials, residual
    return (
        keep_unsettled(stored.graph, stored.diagonal, *vectors, SETTLED, floor) > GOOD
    )


def settle_by_scales(
    workspace: Workspace,
    potentials: Floats,
    residual: Floats,
    remeasure: Callable[[], bool],
    most_iterations: int,
    report: Callable[[Floats], None] | None,
) -> tuple[int, bool]:
    """(iterations, whether all rows settled).

    `remeasure` renews `residual`, and returns what `has_unsettled_rows` does.
    """
    iterations, last_size, correction = 0, math.inf, np.empty(len(potentials))
    largest_allowed = DIRECT_CORRECTION * largest_magnitude(potentials)
    while iterations < most_iterations:
        size, exponent = norm(residual), exponent_of(residual)
        if not size < LEAST_GAIN * last_size:
            break
        rescale(residual, -exponent, residual)
        goal = Goal(DEPTH * norm(residual), 0.0, most_iterations - iterations)
        observe = report and partial(_report_scaled, report, correction, exponent)
        (progress,) = workspace.correct([Round(residual, goal, correction, observe)])
        iterations, last_size = iterations + progress.iterations, size
        # Near singularity, the residual that was dropped mattered to all entries.
        rescale(correction, exponent, correction)
        if not largest_magnitude(correction) <= largest_allowed:
            break
        potentials += correction
        if not remeasure():
            return iterations, True
    return iterations, False


def _report_scaled(
    report: Callable[[Floats], None], correction: Floats, exponent: int
) -> None:
    report(rescale(correction, exponent, np.empty_like(correction)))
