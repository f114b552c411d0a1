"""When a solve stops: the caller's limits, and what "as good as direct" means."""

import math
import numbers
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from .._core.scaling import EPS, ldexp
from .._system.supply import Supply
from .._system.system import ResidualNorms

# With no tolerance: the backward error of a good direct solve, ...
DIRECT_RESIDUAL = 32 * EPS
# ... and a last correction this small, since a residual can hide a large error.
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
# A probing step shrinks the residual by this.
PROBE_DEPTH = 1e-5
NEGATIVE_ENERGY = "the iteration met a direction of negative energy"


class Limits(NamedTuple):
    """The caller's stopping rule. With `rtol` None, match a direct solve."""

    rtol: float | None
    atol: float
    maxiter: int
    maxiter_is_ours: bool

    @property
    def must_be_right(self) -> bool:
        """With no limit from the caller, an answer that falls short is an error."""
        return self.rtol is None and not self.atol and self.maxiter_is_ours

    def allowed(self, supply: Supply) -> float:
        """The norm of the residual, in the supply's unit."""
        return max((self.rtol or 0) * supply.norm, ldexp(self.atol, -supply.exponent))


class Target(NamedTuple):
    """The limits for one right-hand side, in its own unit."""

    allowed: float  # for the norm of the whole residual
    tolerance: float  # for the part of it that an iteration can shrink
    is_default_accuracy: bool  # no rtol: match a direct solve, unless atol is met first
    # If A may hide a null vector, corrections along it never shrink. A solve that
    # stalls with a residual under this norm then counts as converged. Otherwise it is
    # 0.
    consistent_norm: float

    @classmethod
    def of(cls, limits: Limits, supply: Supply, cold: float) -> "Target":
        """`cold` is the residual's norm at the start from zero."""
        allowed = tolerance = limits.allowed(supply)
        if spent := supply.rounding:
            tolerance *= math.sqrt(max(0, 1 - (spent / (allowed or spent)) ** 2))
        if supply.system.held is not None:  # their part of b must not excuse the rest
            atol = ldexp(limits.atol, -supply.exponent)
            tolerance = min(tolerance, max((limits.rtol or 0) * cold, atol))
        consistent = supply.system.may_hide_null_vectors * CONSISTENT * cold
        return cls(allowed, tolerance, limits.rtol is None, consistent)


class LastStep(NamedTuple):
    change: float = math.inf  # the largest entry of its correction
    is_level: bool = False  # the residual's norm stopped falling
    has_stalled: bool = False  # and so did the corrections
    was_probe: bool = False
    indefinite: str | None = None  # the evidence, if it showed that A is


class Next(Enum):
    CORRECT = auto()
    PROBE = auto()  # solve for the residual in depth, to bring out what it hides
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
    if target.is_default_accuracy and looks_direct(now, last):
        if last.was_probe or is_trusted():
            return Next.CONVERGED
        return Next.PROBE if iterations_left else Next.OUT_OF_ITERATIONS
    if last.has_stalled and target.is_default_accuracy:
        return Next.CONVERGED if now.norm < target.consistent_norm else Next.STALLED
    if not iterations_left:
        return Next.OUT_OF_ITERATIONS
    if last.has_stalled:
        return Next.AT_FLOOR if is_at_floor(now) else Next.STALLED
    return Next.CORRECT


def aims(
    now: ResidualNorms, step: Next, target: Target, is_first: bool
) -> tuple[float, float]:
    """The residual's norm, and the last move, at which the next step may stop."""
    aim = (AIM if is_first else STALL) * target.tolerance
    if not target.is_default_accuracy:
        return max(aim, LOWEST_AIM * now.term_norm), 0.0
    if step is Next.PROBE:
        return PROBE_DEPTH * now.norm, 0.0
    if not is_at_floor(now):
        return max(aim, EPS * now.term_norm), 0.0
    return aim, DIRECT_RESIDUAL * now.largest_potential


def is_at_floor(now: ResidualNorms) -> bool:
    """Whether rounding the potentials to float64 could explain the residual's norm."""
    return now.norm <= DIRECT_RESIDUAL * now.term_norm < math.inf


def is_backward_stable(now: ResidualNorms) -> bool:
    """Whether rounding explains the residual, both in norm and row by row.

    Rows with large entries dominate the norm, so each row is also tested at its scale.
    """
    largest_allowed = DIRECT_RESIDUAL * now.largest_potential
    return is_at_floor(now) and now.largest_scaled <= largest_allowed


def looks_direct(now: ResidualNorms, last: LastStep) -> bool:
    """Whether x seems as accurate as a direct solver's.

    The last correction must be negligible. The residual must show backward stability,
    or have stopped falling, in which case `conclude` checks it row by row.
    """
    fraction = DIRECT_ERROR if last.has_stalled else DIRECT_CORRECTION
    is_settled = last.change <= fraction * now.largest_potential
    return is_settled and (last.is_level or is_backward_stable(now))


def check_limits(
    rtol: float | None, atol: float, maxiter: int | None, default_maxiter: int
) -> Limits:
    for name, value in (("rtol", 0.0 if rtol is None else rtol), ("atol", atol)):
        if not isinstance(value, float | numbers.Real):
            raise TypeError(f"{name} must be a number, got {value!r}")
        if not 0 <= value < math.inf:
            raise ValueError(f"{name} must be finite and at least 0, got {value}")
    if maxiter is not None and not isinstance(maxiter, numbers.Integral):
        raise TypeError(f"maxiter must be an integer or None, got {maxiter!r}")
    if maxiter is not None and maxiter < 0:
        raise ValueError(f"maxiter must be at least 0, got {maxiter}")
    return Limits(
        None if rtol is None else float(rtol),
        float(atol),
        min(default_maxiter if maxiter is None else int(maxiter), 2**62),
        maxiter is None,
    )
