"""Supplies that do not balance on a singular block, or on a doubtful one."""

from typing import NamedTuple

import numpy as np

from .._core.scaling import EPS, ldexp, norm, rescale
from .._core.types import Floats
from .._ext.system.singularity import Reading
from .system import System

# Roundings that each entry of b may carry before an imbalance counts as meant.
BALANCE_ROUNDINGS = 8
# Two readings of a component agree if their answers differ by this fraction at most.
SAME_ANSWER = 1e-5
SINGLE_EPS = float(np.finfo(np.float32).eps)


class Unbalanced(NamedTuple):
    """A component on which no exact solution exists."""

    total: float
    size: int
    vertex: int
    is_weighted: bool  # by a null vector that is not constant
    is_decisive: bool = True  # whether the residual that it leaves misses the tolerance


class Doubt(NamedTuple):
    """A component that may or may not float, where that changes the answer."""

    size: int | None  # None for a cluster that rounding ties to the ground
    vertex: int | None  # None if a null vector is known only to exist
    floats: bool  # the reading that was taken


class Imbalance(NamedTuple):
    norm: float  # of the part of the supply that no potentials can meet
    complaint: Unbalanced | None  # if that is more than rounding


def remove_imbalance(
    system: System, supply: Floats, precision: float, exponent: int
) -> Imbalance:
    """`supply` is b / 2**exponent, and each entry of b was rounded to `precision`."""
    nulls = system.left_null_space
    if not nulls.dimension:
        return Imbalance(0.0, None)
    if system.is_rough:
        precision = max(precision, SINGLE_EPS)
    free = supply if system.held is None else np.delete(supply, system.held)
    allowed = BALANCE_ROUNDINGS * precision * norm(free)
    means = nulls.remove(supply)
    totals, misses = means * nulls.sizes, np.abs(means) * np.sqrt(nulls.sizes)
    unreachable, is_unbalanced = norm(misses), misses > allowed
    if not is_unbalanced.any():
        return Imbalance(unreachable, None)
    nulls.remove(supply)  # what rounding left of a large mean
    if (
        system.mapping.is_directed
        and norm(supply) <= BALANCE_ROUNDINGS * EPS * unreachable
    ):
        supply[:] = 0  # b was a null vector, and only the projection's rounding is left
    if _is_all_rounding(system, means, supply, exponent):
        return Imbalance(unreachable, None)
    unbalanced = np.flatnonzero(is_unbalanced)
    worst = unbalanced[np.argmax(np.abs(totals[unbalanced]))]
    vertex = int(np.argmax(system.labels == nulls.components[worst]))
    total, size = ldexp(totals[worst], exponent), int(nulls.sizes[worst])
    is_weighted = not system.mapping.is_identity
    return Imbalance(unreachable, Unbalanced(total, size, vertex, is_weighted))


def _is_all_rounding(
    system: System, means: Floats, balanced: Floats, exponent: int
) -> bool:
    """Whether b is the noise that A @ ones leaves, which stands for 0."""
    if system.leaks is None or system.mapping.is_directed:
        return False
    b = balanced.copy()
    system.left_null_space.remove(b, means)
    sizes = np.abs(rescale(b, exponent - system.exponent, b))
    roundings = np.diff(system.graph.arrays()[0]) * EPS * system.stored.diagonal
    return bool(
        (sizes <= roundings + EPS * sizes.max()).all()
        and np.count_nonzero(sizes > EPS * sizes.max()) > 2
        and BALANCE_ROUNDINGS * norm(sizes) >= norm(system.leaks)
    )


def find_doubt(system: System, supply: Floats, potentials: Floats) -> Doubt | None:
    """Solved as stored, a component is in doubt only if the supply balances there.

    Otherwise the floating reading has no solution. The two answers differ by a null
    vector of that reading.
    """
    if not system.has_doubts:
        return None
    labels, readings = system.labels, system.readings
    left, right = system.mapping.scalings(system.size)

    def total(values: Floats) -> Floats:
        return np.bincount(labels, values, len(readings)).astype(np.float64)

    allowed = BALANCE_ROUNDINGS * SINGLE_EPS * total(np.abs(left * supply))
    drift = total(right * potentials) ** 2 / total(right**2)
    in_doubt = (readings == Reading.PROBABLY_FLOATING) & (allowed > 0)
    # A directed graph's left null vector is known only where a component floats.
    may_balance = (np.abs(total(left * supply)) <= allowed) | system.mapping.is_directed
    in_doubt |= (
        (readings == Reading.PROBABLY_GROUNDED)
        & may_balance
        & (drift > SAME_ANSWER**2 * total(potentials**2))
    )
    for label in np.flatnonzero(in_doubt)[:1]:
        members = np.flatnonzero(labels == label)
        floats = bool(readings[label] == Reading.PROBABLY_FLOATING)
        return Doubt(len(members), int(members[0]), floats)
    return None
