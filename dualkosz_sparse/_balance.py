"""Supplies that do not balance on a floating component."""

import math
from typing import NamedTuple

import numpy as np

from ._scaling import EPS, ldexp, norm, rescale
from ._system import System
from ._types import Floats

# Roundings that each entry of b may carry before an imbalance counts as meant.
BALANCE_ROUNDINGS = 8


class Imbalance(NamedTuple):
    norm: float  # of the part of the supply that no potentials can meet
    complaint: str | None  # if that is more than rounding


def remove_imbalance(
    system: System, supply: Floats, precision: float, exponent: int
) -> Imbalance:
    """`supply` is b / 2**exponent, and each entry of b was rounded to `precision`."""
    nulls = system.left_null_space
    if not nulls.dimension:
        return Imbalance(0.0, None)
    if system.is_rough:
        precision = max(precision, float(np.finfo(np.float32).eps))
    free = supply if system.held is None else np.delete(supply, system.held)
    allowed = BALANCE_ROUNDINGS * precision * norm(free)
    means = nulls.remove(supply)
    totals, misses = means * nulls.sizes, np.abs(means) * np.sqrt(nulls.sizes)
    unreachable, is_unbalanced = norm(misses), misses > allowed
    if not is_unbalanced.any():
        return Imbalance(unreachable, None)
    nulls.remove(supply)  # what rounding left of a large mean
    if _is_all_rounding(system, means, supply, exponent):
        return Imbalance(unreachable, None)
    unbalanced = np.flatnonzero(is_unbalanced)
    worst = unbalanced[np.argmax(np.abs(totals[unbalanced]))]
    vertex = np.argmax(system.labels == nulls.components[worst])
    weighting = "" if system.is_graph else ", weighted by the null vector,"
    others = f", and on {len(unbalanced) - 1} more" if len(unbalanced) > 1 else ""
    return Imbalance(
        unreachable,
        f"sums{weighting} to {ldexp(totals[worst], exponent):.3g}, not 0, on the "
        f"floating component of size {math.floor(nulls.sizes[worst]):,} that holds "
        f"vertex {vertex}{others}",
    )


def _is_all_rounding(
    system: System, means: Floats, balanced: Floats, exponent: int
) -> bool:
    """Whether b is the noise that A @ ones leaves, which stands for 0."""
    if system.leaks is None:
        return False
    b = balanced.copy()
    system.left_null_space.remove(b, means)
    sizes = np.abs(rescale(b, exponent - system.exponent, b))
    roundings = np.diff(system.graph.arrays()[0]) * EPS * system.given.diagonal
    return bool(
        (sizes <= roundings + EPS * sizes.max()).all()
        and np.count_nonzero(sizes > EPS * sizes.max()) > 2
        and BALANCE_ROUNDINGS * norm(sizes) >= norm(system.leaks)
    )
