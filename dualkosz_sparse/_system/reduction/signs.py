"""Signs: negated rows, and positive entries off the diagonal."""

import numpy as np

from ..._core.errors import UnsupportedMatrixError, not_semidefinite, refusal
from ..._core.types import Indices, Mask
from ..._ext.core.graph import Graph
from ..._ext.system.matrix import NEGLIGIBLE_WEIGHT, Trait
from ..._ext.system.rows import row_sums
from ..validation import MAX_VERTICES
from .scaled import ScaledMatrix


def make_diagonal_positive(
    matrix: ScaledMatrix, may_negate: bool
) -> UnsupportedMatrixError | None:
    """Returns why that cannot be done, if so."""
    stored, diagonal = matrix.stored, matrix.diagonal
    if not stored.traits & Trait.WEAK_DIAGONAL:
        return None
    is_faulty = (diagonal == 0) & (matrix.starts[1:] > matrix.starts[:-1])
    for row in np.flatnonzero(is_faulty | ((diagonal < 0) & (not may_negate)))[:1]:
        cause = not_semidefinite(stored.symmetric) + stored.adjacency_hint()
        return refusal(cause, stored.describe(row, row))
    signs = np.where(diagonal < 0, -1.0, 1.0)
    if stored.symmetric and (diagonal > 0).any():
        for edge in np.flatnonzero(signs[matrix.tails] != signs[matrix.heads])[:1]:
            ends = matrix.tails[edge], matrix.heads[edge]
            first, second = map(stored.describe, ends, ends)
            return refusal("A is indefinite", f"{first}, but {second}")
    matrix.scale(signs, np.ones(matrix.size))
    return None


def flip_signs(matrix: ScaledMatrix) -> None:
    """Negate unknowns so that all weights are positive, in components that allow it."""
    if not matrix.weights.min(initial=0) < 0:
        return
    (count, labels), profile = matrix.components, matrix.profile
    candidates = profile.signed & ~profile.plain
    if not candidates.any() or (count == 1 and matrix.stored.signs.is_frustrated):
        return
    signs = matrix.spread(np.abs(matrix.weights), np.sign(matrix.weights))
    lighter = np.minimum(matrix.diagonal[matrix.tails], matrix.diagonal[matrix.heads])
    clashes = matrix.scaled(matrix.weights, signs, signs) < -NEGLIGIBLE_WEIGHT * lighter
    candidates[labels[matrix.tails[clashes]]] = False
    signs[~candidates[labels]] = 1
    matrix.scale(signs, signs)


def add_twins(matrix: ScaledMatrix, is_doubled: Mask) -> None:
    """Gremban's reduction: each of those vertices gets a twin of opposite potential.

    A negative edge to a vertex is then a positive edge to its twin.
    """
    twins = np.flatnonzero(is_doubled)
    if (size := matrix.size + len(twins)) > MAX_VERTICES:
        raise ValueError(
            f"A's signs need {size:,} vertices; the limit is {MAX_VERTICES:,}"
        )
    twin_of = np.zeros(matrix.size, np.int32)
    twin_of[twins] = np.arange(matrix.size, size)
    copied = is_doubled[matrix.tails]
    crosses = copied & (matrix.weights < 0)
    heads = np.where(crosses, twin_of[matrix.heads], matrix.heads)
    twin_heads = np.where(crosses, matrix.heads, twin_of[matrix.heads])[copied]
    weights = np.where(crosses, -matrix.weights, matrix.weights)
    twin_ends = matrix.starts[-1] + np.cumsum(np.diff(matrix.starts)[twins])
    matrix.set_edges(
        np.r_[matrix.starts, twin_ends],
        np.r_[heads, twin_heads],
        np.r_[weights, weights[copied]],
    )
    matrix.diagonal = np.r_[matrix.diagonal, matrix.diagonal[twins]]
    matrix.noise = np.r_[matrix.noise, matrix.noise[twins]]


def without_twins(doubled: Graph, twins: Indices) -> Graph:
    """The graph with negative weights, from which `add_twins` made this one."""
    starts, heads, weights, ground = doubled.arrays()
    size = doubled.size - len(twins)
    starts, heads = starts[: size + 1], heads[: starts[size]].copy()
    crosses = heads >= size
    heads[crosses] = twins[heads[crosses] - size]
    weights = np.where(crosses, -1, 1) * weights[: len(heads)]
    # The diagonal stays, so each negative weight adds twice its size to the row's sum.
    ground = row_sums(starts, 2 * crosses * weights, ground[:size])
    return Graph(starts, heads, weights, ground)
