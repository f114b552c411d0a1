"""When iterative refinement stops, and what "as good as direct" means."""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from .._core.scaling import EPS
from .._system.system import DIRECT_RESIDUAL, ResidualNorms

# With no tolerance, the last correction must be this small: a residual can hide error.
DIRECT_CORRECTION = 1e-10
# An error that is proved this small, or a correction that stalls here, is enough too.
DIRECT_ERROR = 1e-9
# A singular system's b, being long sums, is consistent only to this fraction of itself.
CONSISTENT = 1e-11
# The first step aims a little under the tolerance, as its residual is an estimate.
AIM = 0.95
# Rounding x to float64 leaves a residual near 0.2 eps |terms|. No step aims lower.
LOWEST_AIM = 0.06 * EPS
# A step that does not shrink the residual, or the correction, by this has stalled.
STALL = 0.5
# A deep correction shrinks the residual by this, to bring out an error that it hides.
DEEP_CORRECTION = 1e-5
NEGATIVE_ENERGY = "the iteration met a direction of negative energy"


class Target(NamedTuple):
    """The limits for one right-hand side, in its own unit."""

    allowed: float  # for the norm of the whole residual
    tolerance: float  # for the part of it that an iteration can shrink
    is_default_accuracy: bool  # no rtol: match a direct solve, unless atol is met first
    # If A may hide a null vector, corrections along it never shrink. A solve that
    # stalls with a residual under this norm then counts as converged.
    consistent_norm: float


class LastStep(NamedTuple):
    change: float = math.inf  # the largest entry of its correction
    is_level: bool = False  # the residual's norm stopped falling
    has_stalled: bool = False  # and so did the corrections
    was_deep: bool = False
    indefinite: str | None = None  # the evidence, if it showed that A is

    def looks_direct(self, now: ResidualNorms) -> bool:
        """Whether x seems as accurate as a direct solver's. If the residual has only
        stopped falling, `conclude` checks it row by row."""
        fraction = DIRECT_ERROR if self.has_stalled else DIRECT_CORRECTION
        is_settled = self.change <= fraction * now.largest_potential
        return is_settled and (self.is_level or now.is_backward_stable)


class Next(Enum):
    CORRECT = auto()
    CORRECT_DEEPLY = auto()
    CONVERGED = auto()
    OUT_OF_ITERATIONS = auto()
    AT_FLOOR = auto()
    STALLED = auto()
    INDEFINITE = auto()


def decide(
    now: ResidualNorms,
    last: LastStep,
    target: Target,
    iterations_left: int,
    is_trusted: Callable[[], bool],
) -> Next:
    """The stopping rule. `is_trusted` says whether no large error can be hiding."""
    if last.indefinite:
        return Next.INDEFINITE
    # A norm of zero may have underflowed.
    if now.norm <= target.tolerance and (target.tolerance or not now.largest_scaled):
        return Next.CONVERGED
    if target.is_default_accuracy and last.looks_direct(now):
        if last.was_deep or is_trusted():
            return Next.CONVERGED
        return Next.CORRECT_DEEPLY if iterations_left else Next.OUT_OF_ITERATIONS
    if last.has_stalled and target.is_default_accuracy:
        return Next.CONVERGED if now.norm < target.consistent_norm else Next.STALLED
    if not iterations_left:
        return Next.OUT_OF_ITERATIONS
    if last.has_stalled:
        return Next.AT_FLOOR if now.is_at_floor else Next.STALLED
    return Next.CORRECT


def aims(
    now: ResidualNorms, step: Next, target: Target, is_first: bool
) -> tuple[float, float]:
    """The residual's norm, and the last move, at which the next step may stop."""
    aim = (AIM if is_first else STALL) * target.tolerance
    if not target.is_default_accuracy:
        return max(aim, LOWEST_AIM * now.term_norm), 0.0
    if step is Next.CORRECT_DEEPLY:
        return DEEP_CORRECTION * now.norm, 0.0
    if not now.is_at_floor:
        return max(aim, EPS * now.term_norm), 0.0
    return aim, DIRECT_RESIDUAL * now.largest_potential
