"""Supplies that are inconsistent on a singular block, or on a doubtful one."""

from typing import NamedTuple

import numpy as np

from .._core.scaling import EPS, ldexp, norm, rescale
from .._core.types import Floats
from .singularity import PROBABLY_GROUNDED, PROBABLY_SINGULAR
from .system import Kind, System

# Roundings that each entry of b may carry before an imbalance counts as meant.
BALANCE_ROUNDINGS = 8
# A doubt is harmless if its two answers differ by this fraction at most.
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
    """A component that may or may not be singular, where that changes the answer."""

    size: int | None  # None for a cluster that rounding ties to the ground
    vertex: int | None  # None if a null vector is known only to exist
    is_singular: bool  # as it was taken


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
    if system.components.is_float32:
        precision = max(precision, SINGLE_EPS)
    free = supply if system.dirichlet is None else np.delete(supply, system.dirichlet)
    allowed = BALANCE_ROUNDINGS * precision * norm(free)
    means = nulls.remove(supply)
    totals, misses = means * nulls.sizes, np.abs(means) * np.sqrt(nulls.sizes)
    unreachable, is_unbalanced = norm(misses), misses > allowed
    if not is_unbalanced.any():
        return Imbalance(unreachable, None)
    nulls.remove(supply)  # what rounding left of a large mean
    if (system.kind is Kind.DIRECTED) and norm(
        supply
    ) <= BALANCE_ROUNDINGS * EPS * unreachable:
        supply[:] = 0  # b was a null vector, and only the projection's rounding is left
    if _is_all_rounding(system, means, supply, exponent):
        return Imbalance(unreachable, None)
    unbalanced = np.flatnonzero(is_unbalanced)
    worst = unbalanced[np.argmax(np.abs(totals[unbalanced]))]
    vertex = int(np.argmax(system.labels == nulls.components[worst]))
    total, size = ldexp(totals[worst], exponent), int(nulls.sizes[worst])
    is_weighted = not system.is_plain
    return Imbalance(unreachable, Unbalanced(total, size, vertex, is_weighted))


def _is_all_rounding(
    system: System, means: Floats, consistent: Floats, exponent: int
) -> bool:
    """Whether b is the noise that A @ ones leaves, which stands for 0."""
    if system.sum_errors is None or system.kind is not Kind.LAPLACIAN:
        return False
    b = consistent.copy()
    system.left_null_space.remove(b, means)
    sizes = np.abs(rescale(b, exponent - system.exponent, b))
    roundings = np.diff(system.graph.arrays()[0]) * EPS * system.stored.diagonal
    return bool(
        (sizes <= roundings + EPS * sizes.max()).all()
        and np.count_nonzero(sizes > EPS * sizes.max()) > 2
        and BALANCE_ROUNDINGS * norm(sizes) >= norm(system.sum_errors)
    )


def find_doubt(system: System, supply: Floats, potentials: Floats) -> Doubt | None:
    """A block that was solved as stored is in doubt only if b is consistent there.

    Otherwise it has no solution as a singular block. The two answers differ by the
    null vector that it would have.
    """
    if not system.has_doubts:
        return None
    labels, statuses = system.labels, system.statuses
    left, right = system.mapping.scalings(system.size)

    def total(values: Floats) -> Floats:
        return np.bincount(labels, values, len(statuses)).astype(np.float64)

    allowed = BALANCE_ROUNDINGS * SINGLE_EPS * total(np.abs(left * supply))
    drift = total(right * potentials) ** 2 / total(right**2)
    in_doubt = (statuses == PROBABLY_SINGULAR) & (allowed > 0)
    # A directed graph's left null vector is known only on a singular block.
    may_balance = (np.abs(total(left * supply)) <= allowed) | (
        system.kind is Kind.DIRECTED
    )
    in_doubt |= (
        (statuses == PROBABLY_GROUNDED)
        & may_balance
        & (drift > SAME_ANSWER**2 * total(potentials**2))
    )
    for label in np.flatnonzero(in_doubt)[:1]:
        members = np.flatnonzero(labels == label)
        is_singular = bool(statuses[label] == PROBABLY_SINGULAR)
        return Doubt(len(members), int(members[0]), is_singular)
    return None
