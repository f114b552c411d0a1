"""Refuse matrices whose negative weights are no small blemish, such as biharmonics."""

import numpy as np
import scipy.sparse as sp

from ..._core.errors import refusal
from ..._core.types import Mask
from .scaled import ScaledMatrix

# So few rows cost conjugate gradients little, however bad they are.
HARMLESS_ROWS = 64
SMOOTHING_SWEEPS = 40
# A Laplacian keeps a fixed fraction of its positive edges' energy on smooth vectors. A
# fourth-order operator keeps a fraction that falls as one over the sweeps.
LEAST_FRACTION = 0.06


def require_laplacian_like(matrix: ScaledMatrix, covered: Mask) -> None:
    if not matrix.weights.min(initial=0) < 0:
        return
    profile = matrix.profile()
    suspects = profile.many_negatives[matrix.components[1]] & ~covered
    if suspects.sum() <= HARMLESS_ROWS:
        return
    arrays = matrix.weights, matrix.heads, matrix.starts
    signed = sp.csr_array(arrays, shape=(matrix.size, matrix.size), copy=True)
    positive = signed.maximum(0)
    volumes = positive @ np.ones(matrix.size) + np.abs(matrix.row_sums())
    units = np.where(volumes > 0, volumes, 1.0)
    smooth = np.random.default_rng(0).standard_normal(matrix.size)
    smooth *= suspects / np.sqrt(units)
    for _ in range(SMOOTHING_SWEEPS):
        smooth = (smooth + 2 * (positive @ smooth) / units) / 3
    energy = smooth @ (matrix.diagonal * smooth - signed @ smooth)
    if energy < LEAST_FRACTION * (smooth @ (volumes * smooth - positive @ smooth)):
        is_indefinite = energy < 0 and matrix.is_symmetric
        kind = "indefinite" if is_indefinite else "far from a Laplacian"
        worst = np.argmin(np.where(suspects[matrix.tails], matrix.weights, 0))
        entry = matrix.stored.describe(
            int(matrix.tails[worst]), int(matrix.heads[worst])
        )
        raise refusal(
            f"A is {kind}: too many entries have the sign of the diagonal, as in a "
            "biharmonic operator",
            entry,
        )
