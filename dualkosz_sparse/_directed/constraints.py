"""Equations of a directed graph that were replaced, as by a row of ones."""

import numpy as np

from .._ext.system.matrix import NEGLIGIBLE_WEIGHT
from .._system.constraints import WIDEST_BORDER, Constraints
from .._system.stored import StoredMatrix
from .digraph import asymmetry, oriented_weights


def wrongly_signed_lines(stored: StoredMatrix) -> Constraints | None:
    """The few rows, or else columns, whose entries all have the diagonal's sign."""
    if stored.symmetric or not asymmetry(stored):
        return None
    (starts, heads, _, _), size = stored.graph.arrays(), stored.graph.size
    tails = np.arange(size, dtype=np.int32).repeat(np.diff(starts))
    is_wrong = (
        oriented_weights(stored)[2] < -NEGLIGIBLE_WEIGHT * abs(stored.diagonal)[tails]
    )
    for ends in (tails, heads):
        lines = np.unique(ends[is_wrong]).astype(np.intp)
        is_whole = np.bincount(ends, minlength=size)[lines].sum() == is_wrong.sum()
        if is_whole and 0 < len(lines) <= min(WIDEST_BORDER, size // 3):
            return Constraints(lines, lines[:0], lines[:0])
    return None
