"""Dominance: the positive scaling that a normalised Laplacian or an M-matrix hides."""

import numpy as np

from ..._core.errors import not_semidefinite, refusal
from ..._core.scaling import EPS
from ..._core.types import Mask
from .perron import Verdict, find_scaling
from .scaled import ScaledMatrix

# A deficit over this fraction of the diagonal is no rounding in float64. All together
# are harmless under the second fraction of the ground.
REAL_DEFICIT, HARMLESS_FRACTION = 1e-12, 0.01
FOUND = (Verdict.GROUNDED, Verdict.SINGULAR)  # the verdicts that come with a scaling


def scale_to_dominance(matrix: ScaledMatrix) -> Mask:
    """Scale what can be scaled. Returns the rows that are signed and then dominant."""
    labels, profile = matrix.components[1], matrix.profile()
    covered = profile.signed & profile.dominant & ~profile.plain
    # Signed components that are neither dominant nor like a mesh have two chances.
    hidden = ~profile.dominant & ~profile.mesh_like
    hidden |= ~profile.signed & ~hidden & _may_cancel(matrix)
    is_hopeless = profile.signed & profile.outweighed
    verdicts = _scale(matrix, hidden & ~is_hopeless, True, ~profile.signed)
    indefinite = (verdicts == Verdict.INDEFINITE) & ~profile.signed
    if indefinite.any():
        raise refusal(
            "A is indefinite" if matrix.is_symmetric else not_semidefinite(False),
            "its entries outweigh the diagonal, under every scaling, in the component "
            f"that holds row {np.argmax(indefinite[labels])}",
        )
    found = np.isin(verdicts, FOUND)
    covered |= profile.signed & found
    scaled_meshes = hidden & profile.signed & ~found & profile.many_deficits
    _scale(matrix, scaled_meshes, False, np.zeros_like(hidden))
    rows: Mask = covered[labels]
    return rows


def _may_cancel(matrix: ScaledMatrix) -> Mask:
    """For each component, whether exact deficits could undo its ground.

    A heavy row's deficit may be within the slack, and yet match a light row's surplus.
    """
    (count, labels), sums = matrix.components, matrix.row_sums()
    is_lacking = sums < -(matrix.noise + REAL_DEFICIT) * matrix.diagonal
    if not is_lacking.any() or matrix.stored.precision() != (EPS, False):
        return np.zeros(count, bool)
    deficits = np.bincount(labels, -sums * is_lacking, count)
    ground = np.bincount(labels, np.maximum(sums, 0), count)
    may_cancel: Mask = deficits > HARMLESS_FRACTION * ground
    return may_cancel


def _scale(
    matrix: ScaledMatrix, chosen: Mask, ignore_signs: bool, is_unsigned: Mask
) -> np.ndarray:
    """Without negative weights, even a scaling that is not final helps the method."""
    if not chosen.any():
        return np.full(len(chosen), Verdict.OPEN)
    labels = matrix.components[1]
    weights = np.abs(matrix.weights) if ignore_signs else matrix.weights
    scaling, verdicts = find_scaling(matrix, weights, chosen)
    scaling[~(np.isin(verdicts, FOUND) | is_unsigned)[labels]] = 1
    matrix.scale(scaling, scaling)
    matrix.singular = matrix.singular | (verdicts == Verdict.SINGULAR)[labels]
    return verdicts
