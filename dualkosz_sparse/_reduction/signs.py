"""Signs: negated rows, and positive entries off the diagonal."""

import numpy as np

from .._errors import refusal
from .._ext.matrix import NEGLIGIBLE_WEIGHT, Trait
from .._input import MAX_VERTICES
from .._types import Mask
from .draft import Draft


def make_diagonal_positive(draft: Draft, allow_negative: bool = True) -> None:
    given = draft.given
    if not given.traits & Trait.WEAK_DIAGONAL:
        return
    faulty = (draft.diagonal == 0) & (draft.starts[1:] > draft.starts[:-1])
    if not allow_negative:
        faulty |= draft.diagonal < 0
    if faulty.any():
        row = int(np.argmax(faulty))
        cause = "A is not positive semidefinite"
        few_loops = 2 * faulty.sum() >= np.count_nonzero(draft.diagonal)
        if few_loops and (draft.weights <= 0).all():
            cause += (
                ", and looks like an adjacency matrix, whose Laplacian is "
                "scipy.sparse.csgraph.laplacian(A)"
            )
        raise refusal(cause, given.describe(row, row))
    signs = np.where(draft.diagonal < 0, -1.0, 1.0)
    if draft.is_symmetric and (draft.diagonal > 0).any():
        clashes = np.flatnonzero(signs[draft.tails] != signs[draft.heads])
        if len(clashes):
            row, other = int(draft.tails[clashes[0]]), int(draft.heads[clashes[0]])
            raise refusal(
                "A is indefinite",
                f"{given.describe(row, row)}, but {given.describe(other, other)}",
            )
    draft.scale(signs, np.ones(draft.size))


def flip_balanced(draft: Draft) -> None:
    """Negate unknowns so that all weights are positive, in components that allow it."""
    if not draft.weights.min(initial=0) < 0:
        return
    (count, labels), tally = draft.components, draft.tally()
    candidates = tally.signed & ~tally.plain
    if not candidates.any():
        return
    signs = draft.spread(np.abs(draft.weights), np.sign(draft.weights))
    lighter = np.minimum(draft.diagonal[draft.tails], draft.diagonal[draft.heads])
    clashes = draft.scaled(draft.weights, signs, signs) < -NEGLIGIBLE_WEIGHT * lighter
    balanced = np.bincount(labels[draft.tails[clashes]], minlength=count) == 0
    signs[~(balanced & candidates)[labels]] = 1
    draft.scale(signs, signs)


def cover_twice(draft: Draft, covered: Mask) -> None:
    """Gremban's double cover: each covered vertex gets a twin of opposite potential.

    A negative edge to a vertex is then a positive edge to its twin.
    """
    twins = np.flatnonzero(covered)
    if not len(twins):
        return
    size = draft.size + len(twins)
    if size > MAX_VERTICES:
        raise ValueError(
            f"A's signs need {size:,} vertices; the limit is {MAX_VERTICES:,}"
        )
    twin_of = np.zeros(draft.size, np.int32)
    twin_of[twins] = np.arange(draft.size, size)
    copied = covered[draft.tails]
    crosses = copied & (draft.weights < 0)
    heads = np.where(crosses, twin_of[draft.heads], draft.heads)
    twin_heads = np.where(crosses, draft.heads, twin_of[draft.heads])[copied]
    weights = np.where(crosses, -draft.weights, draft.weights)
    twin_ends = draft.starts[-1] + np.cumsum(np.diff(draft.starts)[twins])
    draft.set_edges(
        np.concatenate([draft.starts, twin_ends]),
        np.concatenate([heads, twin_heads]),
        np.concatenate([weights, weights[copied]]),
    )
    draft.twins = twins
    draft.diagonal = np.concatenate([draft.diagonal, draft.diagonal[twins]])
    draft.noise = np.concatenate([draft.noise, draft.noise[twins]])
    draft.is_exact = np.concatenate([draft.is_exact, draft.is_exact[twins]])
    draft.ground = np.concatenate([draft.ground, draft.ground[twins]])
    draft.readings = np.concatenate([draft.readings, draft.readings[twins]])
