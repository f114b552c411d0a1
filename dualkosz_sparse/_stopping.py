"""When a solve is done: the caller's limits, and what "as good as direct" means."""

import math
import numbers
from typing import NamedTuple

from ._scaling import EPS
from ._system import Measures

# With no tolerance: the backward error of a good direct solve, ...
DIRECT_RESIDUAL = 32 * EPS
# ... and a last correction this small, since a residual can hide a large error.
DIRECT_CORRECTION = 1e-10
# An error that is proved this small, or a correction that stalls here, is enough too.
DIRECT_ERROR = 1e-9
# Row sums rounded in float32, or over a hub's many edges, leave a higher floor.
LEVEL_RESIDUAL = 1e-6


class Limits(NamedTuple):
    """The caller's stopping rule. With `rtol` None, match a direct solve."""

    rtol: float | None
    atol: float
    maxiter: int
    maxiter_is_ours: bool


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


def is_at_floor(now: Measures) -> bool:
    """Whether rounding the potentials to float64 could explain the residual's norm."""
    return now.norm <= DIRECT_RESIDUAL * now.term_norm < math.inf


def looks_direct(now: Measures, change: float, is_level: bool, stalled: bool) -> bool:
    """Scaled residuals watch the light rows, and the norm watches the heavy ones.

    `is_level` says that the norm has stopped falling, and `stalled` that the
    corrections have too.
    """
    largest = now.largest_potential
    if not change <= (DIRECT_ERROR if stalled else DIRECT_CORRECTION) * largest:
        return False
    if is_level:
        return now.norm <= LEVEL_RESIDUAL * now.term_norm
    return is_at_floor(now) and now.largest_scaled <= DIRECT_RESIDUAL * largest
