"""Symmetry: missed by rounding, or hidden by a scaling of the rows or the columns."""

import numpy as np
import scipy.sparse as sp

from ..._core.errors import UnsupportedMatrixError, refusal
from ..._core.scaling import EPS
from ..._core.types import Floats, Indices
from ..._ext.system.components import label_components
from ..._ext.system.rows import mirror_weights
from .scaled import ScaledMatrix

# Mirrored entries may differ by this fraction of their diagonals: a few float32
# roundings.
SYMMETRY_SLACK = 1e-6
# Gaps of this many roundings, in A's own type, are not worth a search for a scaling.
ROUNDINGS = 8
# Entries that were sums of larger terms may differ by this fraction of their diagonals.
CANCELLED_GAP = 1e-11
# A recovered scaling gathers such roundings along the paths of its tree.
SCALED_SLACK = 1e-4
# Within the slack, a scaling must shrink the gaps this much to count as meant.
REAL_GAIN = 100
# Wider scalings, as along a chain with a drift, would overflow when squared.
WIDEST_SCALING = 1e60
# A light edge's two directions can differ much, and yet be within those slacks. This
# fraction of its weight is not rounding: after a scaling, and without one.
UNEQUAL = 2e-6, 1e-3
# Averaging such an edge is harmless if other edges, this many times as heavy as the
# gap, join its ends. Gaps within the second ratio share a search.
FIRM, SHARED_SEARCH = 1e3, 32


def symmetrise(matrix: ScaledMatrix, may_scale: bool) -> UnsupportedMatrixError | None:
    """Returns why that cannot be done, if so."""
    matrix.raw_weights = matrix.weights
    if matrix.stored.symmetric:
        return None
    mirrored = _mirror(matrix)
    matrix.raw_weights = matrix.weights
    gaps = _gaps(matrix, matrix.weights, mirrored, matrix.diagonal)
    is_close = gaps.max(initial=0) <= SYMMETRY_SLACK
    # The gaps of light edges are small beside the diagonals, even if they are real.
    suspects = np.flatnonzero(gaps > 4 * EPS)
    slack = ROUNDINGS * np.finfo(matrix.stored.dtype).eps
    if gaps.max(initial=0) <= CANCELLED_GAP:
        slack = max(slack, SYMMETRY_SLACK)
    is_rounding = is_close and np.allclose(
        matrix.weights[suspects], mirrored[suspects], rtol=slack, atol=0
    )
    scaling = None
    if may_scale and not is_rounding:
        scaling = _find_scaling(matrix, mirrored, gaps if is_close else None)
    if scaling is None and not is_close:
        why = f"no scaling within {WIDEST_SCALING:g} mends it"
        return _not_symmetric(matrix, int(np.argmax(gaps)), why)
    flipped = matrix.left[matrix.tails] != matrix.left[matrix.heads]
    matrix.is_symmetric = is_close and not matrix.has_one_way_pins and not flipped.any()
    if scaling is not None:
        left, right = _share_out(matrix, mirrored, scaling)
        mirrored = matrix.scaled(mirrored, right, left)
        matrix.scale(left, right)
    units = np.where(matrix.diagonal > 0, matrix.diagonal, 1.0)
    misses = np.abs(matrix.weights - mirrored)
    matrix.noise = matrix.noise + matrix.totals(misses) / units
    fraction = UNEQUAL[1 if matrix.is_symmetric else 0]
    unequal = np.flatnonzero(misses > fraction * np.abs(matrix.weights))
    matrix.weights = 0.5 * matrix.weights + 0.5 * mirrored
    if not len(unequal):
        return None
    matrix.largest_gap = (misses[unequal] / units[matrix.tails[unequal]]).max()
    return _hanging_cluster(matrix, unequal, FIRM * misses[unequal])


def _hanging_cluster(
    matrix: ScaledMatrix, edges: Indices, needed: Floats
) -> UnsupportedMatrixError | None:
    """One that hangs on such an edge: none of the needed weight join its ends.

    However light that edge is, its direction decides the cluster's potential, and the
    residual need not show the error.
    """
    graph = matrix.graph(np.abs(matrix.weights), matrix.diagonal)
    while firm := needed.max(initial=0):
        clusters = label_components(graph, matrix.threads, firm)[1]
        is_apart = clusters[matrix.tails[edges]] != clusters[matrix.heads[edges]]
        edges, needed = edges[is_apart], needed[is_apart]
        for edge in edges[SHARED_SEARCH * needed >= firm][:1]:
            return _not_symmetric(matrix, edge, "a cluster hangs on that edge")
    return None


def _not_symmetric(matrix: ScaledMatrix, edge: int, why: str) -> UnsupportedMatrixError:
    ends = matrix.tails[edge], matrix.heads[edge]
    forth, back = map(matrix.stored.describe, ends, ends[::-1])
    return refusal("A is not symmetric", f"{forth}, but {back}, and {why}")


def _mirror(matrix: ScaledMatrix) -> Floats:
    """The weight opposite each edge. Where none is stored, a zero is added first."""
    mirrored = mirror_weights(matrix.starts, matrix.heads, matrix.weights)
    if mirrored is not None:
        return mirrored
    places = np.r_[matrix.tails, matrix.heads], np.r_[matrix.heads, matrix.tails]
    weights = np.r_[matrix.weights, np.zeros_like(matrix.weights)]
    padded = sp.csr_array((weights, places), shape=(matrix.size, matrix.size))
    padded.sum_duplicates()
    matrix.set_edges(
        padded.indptr.astype(np.int64), padded.indices.astype(np.int32), padded.data
    )
    return _mirror(matrix)


def _gaps(
    matrix: ScaledMatrix, weights: Floats, mirrored: Floats, diagonal: Floats
) -> Floats:
    """|A[i, j] - A[j, i]| / sqrt(A[i, i] A[j, j]), or huge beside an empty row."""
    # Applied twice, since the product of two inverse square roots could overflow.
    half = 1 / np.sqrt(np.sqrt(np.maximum(diagonal, np.finfo(float).tiny)))
    with np.errstate(all="ignore"):
        gaps = matrix.scaled(np.abs(weights - mirrored), half, half)
        return matrix.scaled(gaps, half, half)


def _find_scaling(
    matrix: ScaledMatrix, mirrored: Floats, gaps_to_beat: Floats | None
) -> Floats | None:
    """Row factors that make the matrix symmetric, read off a tree and then verified."""
    ones = np.ones(matrix.size)
    with np.errstate(all="ignore"):
        ratios = mirrored / matrix.weights
        inverse = 1 / matrix.diagonal
        fractions = np.abs(matrix.scaled(matrix.weights, inverse, ones))
        strengths = fractions * np.abs(matrix.scaled(mirrored, ones, inverse))
        strengths[~((ratios > 0) & np.isfinite(ratios + strengths))] = 0
        scaling = matrix.spread(strengths, ratios)
    if not ((scaling < WIDEST_SCALING) & (scaling > 1 / WIDEST_SCALING)).all():
        return None
    gaps = _gaps(
        matrix,
        matrix.scaled(matrix.weights, scaling, ones),
        matrix.scaled(mirrored, ones, scaling),
        scaling * matrix.diagonal,
    )
    if gaps_to_beat is not None and REAL_GAIN * gaps.sum() > gaps_to_beat.sum():
        return None
    return scaling if gaps.max() <= SCALED_SLACK else None


def _share_out(
    matrix: ScaledMatrix, mirrored: Floats, scaling: Floats
) -> tuple[Floats, Floats]:
    """(left, right). Dividing the columns is as symmetric as multiplying the rows.

    The first keeps the sums of the columns, and the second those of the rows. Each
    component takes the one whose sums lack less.
    """
    count, labels = matrix.components
    units = np.where(matrix.diagonal > 0, matrix.diagonal, 1.0)

    def lack(weights: Floats) -> Floats:
        pulls = np.stack([matrix.totals(weights), matrix.totals(np.abs(weights))])
        shortfall = np.maximum(pulls / units - 1, 0).sum(axis=0)
        return np.bincount(labels, shortfall, count).astype(np.float64)

    by_rows = (lack(matrix.weights) <= lack(mirrored))[labels]
    return np.where(by_rows, scaling, 1.0), np.where(by_rows, 1.0, 1 / scaling)
