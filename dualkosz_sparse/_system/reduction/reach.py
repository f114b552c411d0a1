"""Refuse matrices whose negative weights are no small blemish, such as biharmonics."""

import numpy as np
import scipy.sparse as sp

from ..._core.errors import refusal
from ..._core.types import Mask
from ..._ext.system.rows import negative_totals
from .scaled import ScaledMatrix

# So few rows cost conjugate gradients little, however bad they are.
HARMLESS_ROWS = 64
SMOOTHING_SWEEPS, SWEEPS_BETWEEN_LOOKS = 40, 8
# A Laplacian keeps a fixed fraction of its positive edges' energy on smooth vectors. A
# fourth-order operator keeps a fraction that falls as one over the sweeps.
LEAST_FRACTION = 0.06
# A graph forms its diagonal from its weights. Negative ones of this many times the
# diagonal would leave too few of its digits.
MOST_LOAD = 1e3


def require_laplacian_like(matrix: ScaledMatrix, covered: Mask) -> None:
    if not matrix.weights.min(initial=0) < 0:
        return
    loads = negative_totals(matrix.starts, matrix.weights)
    for row in np.flatnonzero(loads > MOST_LOAD * matrix.diagonal)[:1]:
        raise refusal(
            "A is far from a Laplacian: positive entries dwarf their row's diagonal",
            matrix.stored.describe(row, row),
        )
    profile = matrix.profile()
    suspects = profile.many_negatives[matrix.components[1]] & ~covered
    if suspects.sum() <= HARMLESS_ROWS:
        return
    if (fraction := _fraction_of_energy(matrix, suspects)) < LEAST_FRACTION:
        is_indefinite = fraction < 0 and matrix.is_symmetric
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


def _fraction_of_energy(matrix: ScaledMatrix, suspects: Mask) -> float:
    """That a smooth vector keeps. It returns once more sweeps could not matter."""
    starts = matrix.starts  # of the type of `heads`, or SciPy would widen those
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    signed, positive = (
        sp.csr_array((weights, matrix.heads, starts), (matrix.size,) * 2)
        for weights in (matrix.weights, np.maximum(matrix.weights, 0))
    )
    volumes = positive @ np.ones(matrix.size) + np.abs(matrix.row_sums())
    units = np.where(volumes > 0, volumes, 1.0)
    smooth = np.random.default_rng(0).standard_normal(matrix.size)
    smooth *= suspects / np.sqrt(units)
    steps, pulls = 2 / units, positive @ smooth
    for sweeps in range(1, SMOOTHING_SWEEPS + 1):
        smooth = (smooth + steps * pulls) / 3
        pulls = positive @ smooth
        if sweeps % SWEEPS_BETWEEN_LOOKS:
            continue
        # Not BLAS's product, whose threads would go on spinning on our cores.
        kept = np.einsum("i,i", smooth, matrix.diagonal * smooth - signed @ smooth)
        fraction = float(kept / np.einsum("i,i", smooth, volumes * smooth - pulls))
        if not LEAST_FRACTION <= fraction < LEAST_FRACTION * SMOOTHING_SWEEPS / sweeps:
            break
    return fraction
