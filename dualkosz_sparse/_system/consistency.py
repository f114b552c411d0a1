"""A column of b, made consistent on the singular blocks, and doubts about those."""

import math
from typing import NamedTuple

import numpy as np

from .._core.scaling import EPS, ldexp, norm, rescale
from .._core.types import Array, Floats
from .._ext.core import arena
from .singularity import PROBABLY_GROUNDED, PROBABLY_SINGULAR
from .system import Kind, ResidualNorms, System

# Roundings that each entry of b may carry before an imbalance counts as meant.
BALANCE_ROUNDINGS = 8
# A doubt is harmless if its two answers differ by this fraction at most.
SAME_ANSWER = 1e-5
SINGLE_EPS = float(np.finfo(np.float32).eps)
# A supply within this many binary orders of 1 is left in its own unit.
PLAIN_EXPONENT = 32
# The rows of a general matrix may have any sizes, so b keeps more room below.
GENERAL_EXPONENT = 200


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


class Supply:
    """b over 2**exponent, so that nothing overflows, and without its imbalance.

    The potentials that meet it are x over 2**unit.
    """

    def __init__(self, system: System, b: Array, has_rtol: bool) -> None:
        self.system, self.b = system, b
        self.exponent = system.supply_exponent(b)
        if not system.exponent and abs(self.exponent) < PLAIN_EXPONENT:
            self.exponent = 0  # which saves a pass, and changes no bit
        elif system.kind is Kind.GENERAL and system.stored.is_too_wide:
            self.exponent = min(self.exponent + 500, 0)  # x may need all the range
        elif system.kind is Kind.GENERAL:
            self.exponent -= GENERAL_EXPONENT
        self.unit = self.exponent - system.exponent
        # Residuals are taken against `values`. A method is only given `consistent`.
        self.values = self.consistent = self.whole()
        self.norm = norm(self.values)
        eps = max(float(np.finfo(b.dtype).eps), EPS) if b.dtype.kind == "f" else EPS
        self.imbalance = _remove_imbalance(system, self.consistent, eps, self.exponent)
        # So small an imbalance may be the rounding of our own sum. Taking it from a b
        # that is consistent would load light rows with the rounding of heavy ones.
        if not has_rtol and 0 < self.imbalance.norm <= EPS * self.norm:
            self.keep_imbalance()

    def whole(self) -> Floats:
        return rescale(self.b, -self.exponent, arena.empty(len(self.b)))

    def keep_imbalance(self) -> None:
        self.values, self.imbalance = self.whole(), Imbalance(0.0, None)

    @property
    def rounding(self) -> float:
        """The norm of an imbalance that gives no warning. It counts as residual."""
        return 0.0 if self.imbalance.complaint else self.imbalance.norm

    def relative(self, residual: float) -> float:
        """What the caller's b - A x comes to, from the norm of ours."""
        return math.hypot(residual, self.imbalance.norm) / (self.norm or 1.0)

    def may_be_consistent(self, found: ResidualNorms) -> bool:
        """Despite a complaint. A b that was formed as A @ x carries the rounding of
        terms far larger than itself, and asymmetry bends the null vectors."""
        is_rounding = self.imbalance.norm <= BALANCE_ROUNDINGS * EPS * found.term_norm
        return is_rounding or self.system.mapping.is_skewed


def _remove_imbalance(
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
    is_rounding = norm(supply) <= BALANCE_ROUNDINGS * EPS * unreachable
    if is_rounding and system.kind is Kind.DIRECTED:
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
    is_consistent = np.abs(total(left * supply)) <= allowed
    is_consistent |= system.kind is Kind.DIRECTED
    has_moved = drift > SAME_ANSWER**2 * total(potentials**2)
    in_doubt |= (statuses == PROBABLY_GROUNDED) & is_consistent & has_moved
    for label in np.flatnonzero(in_doubt)[:1]:
        members = np.flatnonzero(labels == label)
        is_singular = bool(statuses[label] == PROBABLY_SINGULAR)
        return Doubt(len(members), int(members[0]), is_singular)
    return None
