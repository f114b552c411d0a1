"""Symmetry: missed by rounding, or hidden by a scaling of the rows or the columns."""

import numpy as np
import scipy.sparse as sp

from .._errors import refusal
from .._ext.rows import mirror_weights
from .._scaling import EPS
from .._types import Floats
from .draft import Draft

# Mirrored entries may differ by this share of their diagonals: a few float32 roundings.
SYMMETRY_SLACK = 1e-6
# Gaps of this many roundings, in A's own type, are not worth a search for a scaling.
ROUNDINGS = 8
# A recovered scaling gathers such roundings along the paths of its tree.
SCALED_SLACK = 1e-4
# Within the slack, a scaling must shrink the gaps this much to count as meant.
REAL_GAIN = 100
# Wider scalings, as along a chain with a drift, would overflow when squared.
WIDEST_SCALING = 1e60


def symmetrise(draft: Draft, allow_scaling: bool = True) -> None:
    draft.stored = draft.weights
    if draft.given.symmetric:
        return
    mirrored = _mirror(draft)
    draft.stored = draft.weights
    gaps = _gaps(draft, draft.weights, mirrored, draft.diagonal)
    is_close = gaps.max(initial=0) <= SYMMETRY_SLACK
    # The gaps of weak edges are small beside the diagonals, even if they are real.
    suspects = np.flatnonzero(gaps > 4 * EPS)
    slack = ROUNDINGS * np.finfo(draft.given.dtype).eps
    is_rounding = is_close and np.allclose(
        draft.weights[suspects], mirrored[suspects], rtol=slack, atol=0
    )
    scaling = None
    if allow_scaling and not is_rounding:
        scaling = _find_scaling(draft, mirrored, gaps if is_close else None)
    if scaling is None and not is_close:
        worst = np.argmax(gaps)
        row, column = int(draft.tails[worst]), int(draft.heads[worst])
        raise refusal(
            "A is not symmetric",
            f"{draft.given.describe(row, column)}, "
            f"but {draft.given.describe(column, row)}, and no scaling within "
            f"{WIDEST_SCALING:g} mends it",
        )
    flipped = draft.left[draft.tails] != draft.left[draft.heads]
    draft.is_symmetric = is_close and not draft.has_one_way_pins and not flipped.any()
    if scaling is not None:
        left, right = _share_out(draft, mirrored, scaling)
        mirrored = draft.scaled(mirrored, right, left)
        draft.scale(left, right)
    units = np.where(draft.diagonal > 0, draft.diagonal, 1.0)
    draft.noise = draft.noise + draft.totals(np.abs(draft.weights - mirrored)) / units
    draft.weights = 0.5 * draft.weights + 0.5 * mirrored


def _mirror(draft: Draft) -> Floats:
    """The weight opposite each edge. Where none is stored, a zero is added first."""
    mirrored = mirror_weights(draft.starts, draft.heads, draft.weights)
    if mirrored is not None:
        return mirrored
    places = np.r_[draft.tails, draft.heads], np.r_[draft.heads, draft.tails]
    weights = np.r_[draft.weights, np.zeros_like(draft.weights)]
    padded = sp.csr_array((weights, places), shape=(draft.size, draft.size))
    padded.sum_duplicates()
    draft.set_edges(
        padded.indptr.astype(np.int64), padded.indices.astype(np.int32), padded.data
    )
    return _mirror(draft)


def _gaps(draft: Draft, weights: Floats, mirrored: Floats, diagonal: Floats) -> Floats:
    """|A[i, j] - A[j, i]| / sqrt(A[i, i] A[j, j]), or huge beside an empty row."""
    # Applied twice, since the product of two inverse square roots could overflow.
    half = 1 / np.sqrt(np.sqrt(np.maximum(diagonal, np.finfo(float).tiny)))
    with np.errstate(all="ignore"):
        gaps = draft.scaled(np.abs(weights - mirrored), half, half)
        return draft.scaled(gaps, half, half)


def _find_scaling(
    draft: Draft, mirrored: Floats, gaps_to_beat: Floats | None
) -> Floats | None:
    """Row factors that make the matrix symmetric, read off a tree and then verified."""
    ones = np.ones(draft.size)
    with np.errstate(all="ignore"):
        ratios = mirrored / draft.weights
        inverse = 1 / draft.diagonal
        shares = np.abs(draft.scaled(draft.weights, inverse, ones))
        strengths = shares * np.abs(draft.scaled(mirrored, ones, inverse))
        strengths[~((ratios > 0) & np.isfinite(ratios + strengths))] = 0
        scaling = draft.spread(strengths, ratios)
    if not ((scaling < WIDEST_SCALING) & (scaling > 1 / WIDEST_SCALING)).all():
        return None
    gaps = _gaps(
        draft,
        draft.scaled(draft.weights, scaling, ones),
        draft.scaled(mirrored, ones, scaling),
        scaling * draft.diagonal,
    )
    if gaps_to_beat is not None and REAL_GAIN * gaps.sum() > gaps_to_beat.sum():
        return None
    return scaling if gaps.max() <= SCALED_SLACK else None


def _share_out(
    draft: Draft, mirrored: Floats, scaling: Floats
) -> tuple[Floats, Floats]:
    """(left, right). Dividing the columns is as symmetric as multiplying the rows.

    The first keeps the sums of the columns, and the second those of the rows. Each
    component takes the one whose sums lack less.
    """
    count, labels = draft.components
    units = np.where(draft.diagonal > 0, draft.diagonal, 1.0)

    def lack(weights: Floats) -> Floats:
        pulls = np.stack([draft.totals(weights), draft.totals(np.abs(weights))])
        shortfall = np.maximum(pulls / units - 1, 0).sum(axis=0)
        return np.bincount(labels, shortfall, count).astype(np.float64)

    by_rows = (lack(draft.weights) <= lack(mirrored))[labels]
    return np.where(by_rows, scaling, 1.0), np.where(by_rows, 1.0, 1 / scaling)
