"""Refuse matrices whose negative weights are no small blemish, such as biharmonics."""

import numpy as np
import scipy.sparse as sp

from ..._core.errors import refusal
from ..._core.types import Mask
from ..system import most_negative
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


def require_laplacian_like(matrix: ScaledMatrix, is_doubled: Mask) -> None:
    if not matrix.weights.min(initial=0) < 0:
        return
    if (profile := matrix.profile).heaviest_load > MOST_LOAD:
        raise refusal(
            "A is far from a Laplacian",
            "positive entries dwarf some row's diagonal",
        )
    suspects = profile.many_negatives[matrix.components[1]] & ~is_doubled
    if suspects.sum() <= HARMLESS_ROWS:
        return
    if (fraction := _fraction_of_energy(matrix, suspects)) < LEAST_FRACTION:
        is_indefinite = fraction < 0 and matrix.is_symmetric
        kind = "indefinite" if is_indefinite else "far from a Laplacian"
        among = matrix.graph(matrix.weights * suspects[matrix.tails], matrix.diagonal)
        raise refusal(
            f"A is {kind}: too many entries have the sign of the diagonal, as in a "
            "biharmonic operator",
            matrix.stored.describe(*most_negative(among)),
        )


def _fraction_of_energy(matrix: ScaledMatrix, suspects: Mask) -> float:
    """A smooth vector's energy, over what the positive edges alone would give it."""
    starts = matrix.starts  # of the type of `heads`, or SciPy would widen those
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    signed, positive = (
        sp.csr_array((weights, matrix.heads, starts), (matrix.size,) * 2)
        for weights in (matrix.weights, np.maximum(matrix.weights, 0))
    )
    volumes = positive @ np.ones(matrix.size) + np.abs(matrix.sums())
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
