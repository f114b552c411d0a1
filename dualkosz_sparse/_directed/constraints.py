"""Equations of a directed graph that were replaced, as by a row of ones."""

import numpy as np

from .._ext.system.matrix import NEGLIGIBLE_WEIGHT
from .._system.constraints import WIDEST_BORDER, Constraints
from .._system.stored import StoredMatrix
from .digraph import oriented_weights


def wrongly_signed_lines(stored: StoredMatrix) -> Constraints | None:
    """The few rows, or else columns, whose entries all have the diagonal's sign."""
    if stored.symmetric:
        return None
    (starts, heads, _, _), size = stored.graph.arrays(), stored.graph.size
    tails = np.arange(size, dtype=np.int32).repeat(np.diff(starts))
    least = -NEGLIGIBLE_WEIGHT * np.abs(stored.diagonal)
    is_wrong = oriented_weights(stored)[2] < least[tails]
    for ends in (tails, heads):
        counts = np.bincount(ends[is_wrong], minlength=size)
        lines = np.flatnonzero(counts)
        are_few = 0 < len(lines) <= min(WIDEST_BORDER, max(1, size // 3))
        if are_few and (counts[lines] == np.bincount(ends)[lines]).all():
            return Constraints(lines, lines[:0], lines[:0])
    return None
