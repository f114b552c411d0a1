"""The one rule for a singular block: its lowest eigenvalue is 0, up to rounding in A.

Where the rows or the columns sum to zero, that eigenvector is constant, and the sums
decide. Where a scaling hides it, a search finds it, and its Rayleigh quotient decides.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.scaling import EPS
from .._core.types import Array, Floats, Indices, Mask, Vertices
from .._ext.core.graph import Graph
from .._ext.system.singularity import Status, classify_row_sums
from .stored import StoredMatrix

SINGULAR, PROBABLY_SINGULAR, PROBABLY_GROUNDED, GROUNDED = map(int, sorted(Status))
DOUBTFUL = PROBABLY_SINGULAR, PROBABLY_GROUNDED
# Eigenvalues are relative to the diagonal. A quotient carries so many roundings, ...
QUOTIENT_ROUNDING = 8 * EPS
# ... and below this, refinement in float64 cannot solve a block as it is stored.
LEAST_EIGENVALUE = 1e-22
# Roundings, at three standard deviations, in an entry that was built and then scaled.
LIKELY_ROUNDINGS = 3
# With rounded entries, a quotient hides a ground at a vertex of less than this share.
UNSEEN_SHARE = 1e-9


class Components(NamedTuple):
    labels: Vertices
    statuses: NDArray[np.uint8]  # a `Status` for each label
    is_float32: bool = False  # whether one is singular only up to float32's rounding

    @classmethod
    def all(cls, status: int, labels: Vertices, count: int = 1) -> "Components":
        return cls(labels, np.full(count, status, np.uint8))

    def is_singular(self) -> Mask:
        return self.statuses <= PROBABLY_SINGULAR

    def has(self, *statuses: int) -> bool:
        """On a small system, a byte search is several times as fast as NumPy's `==`."""
        return any(map(self.statuses.tobytes().__contains__, statuses))


def by_sums(
    stored: StoredMatrix, graph: Graph, diagonal: Floats, count: int, labels: Vertices
) -> Components:
    """`graph` has rows or columns of A, up to signs, with their exact sums."""
    found = classify_row_sums(graph, diagonal, labels, count, lambda: stored.precision)
    return Components(labels, *found)


def zero_eigenvalue(stored: StoredMatrix) -> float:
    """The most that the rounding of a quotient, or of A's entries, can explain."""
    eps, is_rounded = stored.precision
    return max(QUOTIENT_ROUNDING, 2 * eps * is_rounded)


def by_eigenvalues(
    stored: StoredMatrix,
    labels: Vertices,
    lowest: Floats,
    shares: Floats,
    error: Floats | float,
    is_symmetric: bool,
) -> Components:
    """`lowest` has each component's Rayleigh quotient, in which each vertex has one of
    `shares`. If the entries of A are exact, `error` is all that it may be off by."""
    (eps, is_rounded), count = stored.precision, len(lowest)
    totals = np.bincount(labels, shares, count)
    zero = zero_eigenvalue(stored) if is_rounded else error
    statuses = np.where(lowest <= zero, SINGULAR, GROUNDED).astype(np.uint8)
    if not is_rounded:
        is_close = (abs(lowest) > zero) & (lowest <= LEAST_EIGENVALUE)
        statuses[is_close] = PROBABLY_SINGULAR
    elif eps > EPS:
        likely = spread_of_totals(shares, stored.diagonal, labels, count) / totals
        is_unlikely = (lowest > LIKELY_ROUNDINGS * eps * likely) & (lowest <= zero)
        statuses[is_unlikely] = PROBABLY_GROUNDED
    if not is_symmetric:  # a drift can make some vertices very light
        least = totals * (UNSEEN_SHARE if is_rounded else 4 * error / EPS)
        unseen = labels[shares < least[labels]]
        statuses[unseen[statuses[unseen] == SINGULAR]] = PROBABLY_SINGULAR
    is_float32 = eps > EPS and is_rounded and bool((statuses < GROUNDED).any())
    return Components(labels, statuses, is_float32)


def heaviest(sizes: Floats, labels: Vertices, chosen: Mask) -> Indices:
    """The first vertex of the largest size, in each chosen component."""
    vertices = np.flatnonzero(chosen[labels])
    labels, sizes = labels[vertices], np.nan_to_num(sizes[vertices])
    largest, best = np.full(len(chosen), -np.inf), np.empty(len(chosen), np.intp)
    np.maximum.at(largest, labels, sizes)
    winners = np.flatnonzero(sizes == largest[labels])[::-1]
    best[labels[winners]] = vertices[winners]
    return best[chosen]


def root_ground(diagonal: Floats, roots: Indices, if_empty: float) -> Floats:
    """What doubles the diagonal at one vertex of each singular block, its *root*.

    That makes the block nonsingular. If b is consistent, no current takes that way, so
    the grounded matrix gives a solution of the singular one.
    """
    ground = np.zeros(len(diagonal))
    ground[roots] = np.where(diagonal[roots], diagonal[roots], if_empty or 1.0)
    return ground


def spread_of_totals(
    values: Floats, kinds: Array, labels: Vertices, count: int
) -> Floats:
    """The standard deviation of each component's total, if `values` are the sizes of
    errors that are equal within one kind, and otherwise independent."""
    keys = np.unique(kinds, return_inverse=True)[1] * count + labels
    keys, group = np.unique(keys, return_inverse=True)
    return np.sqrt(np.bincount(keys % count, np.bincount(group, values) ** 2, count))
