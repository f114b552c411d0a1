"""Refuse matrices whose negative weights are no small blemish, such as biharmonics."""

import numpy as np
import scipy.sparse as sp

from .._errors import refusal
from .._types import Mask
from .draft import Draft

# So few rows cost conjugate gradients little, however bad they are.
HARMLESS_ROWS = 64
SMOOTHING_SWEEPS = 40
# A Laplacian keeps a fixed share of its positive edges' energy on smooth vectors. A
# fourth-order operator keeps a share that falls as one over the sweeps.
LEAST_SHARE = 0.06


def require_laplacian_like(draft: Draft, covered: Mask) -> None:
    if not draft.weights.min(initial=0) < 0:
        return
    tally = draft.tally()
    suspects = tally.many_negatives[draft.components[1]] & ~covered
    if suspects.sum() <= HARMLESS_ROWS:
        return
    arrays = draft.weights, draft.heads, draft.starts
    signed = sp.csr_array(arrays, shape=(draft.size, draft.size), copy=True)
    positive = signed.maximum(0)
    volumes = positive @ np.ones(draft.size) + np.abs(draft.row_sums())
    units = np.where(volumes > 0, volumes, 1.0)
    smooth = np.random.default_rng(0).standard_normal(draft.size)
    smooth *= suspects / np.sqrt(units)
    for _ in range(SMOOTHING_SWEEPS):
        smooth = (smooth + 2 * (positive @ smooth) / units) / 3
    energy = smooth @ (draft.diagonal * smooth - signed @ smooth)
    if energy < LEAST_SHARE * (smooth @ (volumes * smooth - positive @ smooth)):
        kind = "indefinite" if energy < 0 else "far from a Laplacian"
        worst = np.argmin(np.where(suspects[draft.tails], draft.weights, 0))
        entry = draft.given.describe(int(draft.tails[worst]), int(draft.heads[worst]))
        raise refusal(
            f"A is {kind}: too many entries have the sign of the diagonal, as in a "
            "biharmonic operator",
            entry,
        )
