"""Signs: negated rows, and positive entries off the diagonal."""

import numpy as np

from ..._core.errors import not_semidefinite, refusal
from ..._core.types import Indices, Mask
from ..._ext.core.graph import Graph
from ..._ext.system.matrix import NEGLIGIBLE_WEIGHT, Trait
from ..._ext.system.rows import row_sums
from ..validation import MAX_VERTICES
from .scaled import ScaledMatrix


def make_diagonal_positive(matrix: ScaledMatrix, allow_negative: bool = True) -> None:
    stored = matrix.stored
    if not stored.traits & Trait.WEAK_DIAGONAL:
        return
    faulty = (matrix.diagonal == 0) & (matrix.starts[1:] > matrix.starts[:-1])
    if not allow_negative:
        faulty |= matrix.diagonal < 0
    if faulty.any():
        row = int(np.argmax(faulty))
        cause = not_semidefinite(stored.symmetric)
        if not stored.symmetric and stored.diagonal[row] == 0:
            cause = "A is not symmetric, and has zeros on its diagonal"
        raise refusal(cause + stored.adjacency_hint(), stored.describe(row, row))
    signs = np.where(matrix.diagonal < 0, -1.0, 1.0)
    if matrix.is_symmetric and (matrix.diagonal > 0).any():
        clashes = np.flatnonzero(signs[matrix.tails] != signs[matrix.heads])
        if len(clashes):
            row, other = int(matrix.tails[clashes[0]]), int(matrix.heads[clashes[0]])
            raise refusal(
                "A is indefinite",
                f"{stored.describe(row, row)}, but {stored.describe(other, other)}",
            )
    matrix.scale(signs, np.ones(matrix.size))


def flip_balanced(matrix: ScaledMatrix) -> None:
    """Negate unknowns so that all weights are positive, in components that allow it."""
    if not matrix.weights.min(initial=0) < 0:
        return
    (count, labels), profile = matrix.components, matrix.profile()
    candidates = profile.signed & ~profile.plain
    for vertex in range(matrix.size // 9, matrix.size, 1 + matrix.size // 4):
        if candidates[labels[vertex]] and _is_in_odd_triangle(matrix, vertex):
            candidates[labels[vertex]] = False  # which saves the search
    if not candidates.any():
        return
    signs = matrix.spread(np.abs(matrix.weights), np.sign(matrix.weights))
    lighter = np.minimum(matrix.diagonal[matrix.tails], matrix.diagonal[matrix.heads])
    clashes = matrix.scaled(matrix.weights, signs, signs) < -NEGLIGIBLE_WEIGHT * lighter
    balanced = np.bincount(labels[matrix.tails[clashes]], minlength=count) == 0
    signs[~(balanced & candidates)[labels]] = 1
    matrix.scale(signs, signs)


def _is_in_odd_triangle(matrix: ScaledMatrix, vertex: int) -> bool:
    """Through its strongest edge, with a product of weights that is truly negative."""
    own = slice(*matrix.starts[vertex : vertex + 2])
    strongest = own.start + np.argmax(np.abs(matrix.weights[own]))
    other = slice(*matrix.starts[matrix.heads[strongest] :][:2])
    shared, here, there = np.intersect1d(
        matrix.heads[own], matrix.heads[other], assume_unique=True, return_indices=True
    )
    sides = matrix.weights[own][here], matrix.weights[other][there]
    is_odd = np.prod(np.sign(sides), axis=0) * np.sign(matrix.weights[strongest]) < 0
    is_real = np.abs(sides).min(axis=0) > NEGLIGIBLE_WEIGHT * matrix.diagonal[shared]
    return bool((is_odd & is_real).any())


def cover_twice(matrix: ScaledMatrix, covered: Mask) -> None:
    """Gremban's double cover: each covered vertex gets a twin of opposite potential.

    A negative edge to a vertex is then a positive edge to its twin.
    """
    twins = np.flatnonzero(covered)
    if not len(twins):
        return
    size = matrix.size + len(twins)
    if size > MAX_VERTICES:
        raise ValueError(
            f"A's signs need {size:,} vertices; the limit is {MAX_VERTICES:,}"
        )
    twin_of = np.zeros(matrix.size, np.int32)
    twin_of[twins] = np.arange(matrix.size, size)
    copied = covered[matrix.tails]
    crosses = copied & (matrix.weights < 0)
    heads = np.where(crosses, twin_of[matrix.heads], matrix.heads)
    twin_heads = np.where(crosses, matrix.heads, twin_of[matrix.heads])[copied]
    weights = np.where(crosses, -matrix.weights, matrix.weights)
    twin_ends = matrix.starts[-1] + np.cumsum(np.diff(matrix.starts)[twins])
    matrix.set_edges(
        np.concatenate([matrix.starts, twin_ends]),
        np.concatenate([heads, twin_heads]),
        np.concatenate([weights, weights[copied]]),
    )
    matrix.twins = twins
    matrix.diagonal = np.concatenate([matrix.diagonal, matrix.diagonal[twins]])
    matrix.noise = np.concatenate([matrix.noise, matrix.noise[twins]])
    matrix.is_exact = np.concatenate([matrix.is_exact, matrix.is_exact[twins]])
    matrix.ground = np.concatenate([matrix.ground, matrix.ground[twins]])
    matrix.readings = np.concatenate([matrix.readings, matrix.readings[twins]])


def fold_cover(cover: Graph, twins: Indices) -> Graph:
    """The graph with negative weights, from which `cover_twice` made this one."""
    starts, heads, weights, ground = cover.arrays()
    size = cover.size - len(twins)
    starts, heads = starts[: size + 1], heads[: starts[size]].copy()
    crosses = heads >= size
    heads[crosses] = twins[heads[crosses] - size]
    weights = np.where(crosses, -1, 1) * weights[: len(heads)]
    # The diagonal stays, so each negative weight adds twice its size to the row's sum.
    ground = row_sums(starts, 2 * crosses * weights, ground[:size])
    return Graph(starts, heads, weights, ground)
