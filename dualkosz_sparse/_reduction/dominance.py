"""Dominance: the positive scaling that a normalised Laplacian or an M-matrix hides."""

import numpy as np

from .._errors import refusal
from .._types import Mask
from .draft import Draft
from .perron import Verdict, find_scaling

FOUND = (Verdict.GROUNDED, Verdict.SINGULAR)  # the verdicts that come with a scaling


def scale_to_dominance(draft: Draft) -> Mask:
    """Scale what can be scaled. Returns the rows that are signed and then dominant."""
    labels, tally = draft.components[1], draft.tally()
    covered = tally.signed & tally.dominant & ~tally.plain
    # Signed components that are neither dominant nor like a mesh have two chances.
    hidden = ~tally.dominant & ~tally.mesh_like
    verdicts = _scale(draft, hidden, True, ~tally.signed)
    indefinite = (verdicts == Verdict.INDEFINITE) & ~tally.signed
    if indefinite.any():
        raise refusal(
            "A is indefinite",
            "its entries outweigh the diagonal, under every scaling, in the component "
            f"that holds row {np.argmax(indefinite[labels])}",
        )
    found = np.isin(verdicts, FOUND)
    covered |= tally.signed & found
    scaled_meshes = hidden & tally.signed & ~found & tally.many_deficits
    _scale(draft, scaled_meshes, False, np.zeros_like(hidden))
    rows: Mask = covered[labels]
    return rows


def _scale(
    draft: Draft, chosen: Mask, ignore_signs: bool, is_unsigned: Mask
) -> np.ndarray:
    """Without negative weights, even a scaling that is not final helps the method."""
    if not chosen.any():
        return np.full(len(chosen), Verdict.OPEN)
    labels = draft.components[1]
    weights = np.abs(draft.weights) if ignore_signs else draft.weights
    scaling, verdicts = find_scaling(draft, weights, chosen)
    scaling[~(np.isin(verdicts, FOUND) | is_unsigned)[labels]] = 1
    draft.scale(scaling, scaling)
    draft.singular = draft.singular | (verdicts == Verdict.SINGULAR)[labels]
    return verdicts
