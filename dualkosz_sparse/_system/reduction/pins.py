"""Identity rows, identity columns and some penalties: unknowns that follow at once."""

import numpy as np
import scipy.sparse as sp

from ..._core.types import Mask
from ..._ext.system.matrix import Trait
from .scaled import ScaledMatrix


def detach_pinned_rows(matrix: ScaledMatrix) -> None:
    """Cut the edges of each unknown that is known first, or that no other row uses.

    It stays as a vertex on its own, and its edges become its neighbours' ground.
    """
    is_pinned = _opposed_penalties(matrix)
    if not matrix.is_symmetric:
        has_column = np.zeros(matrix.size, bool)
        has_column[matrix.heads] = True
        one_way = (np.diff(matrix.starts) > 0) != has_column
        one_way &= matrix.diagonal != 0
        matrix.has_one_way_pins = bool(one_way.any())
        is_pinned |= one_way
    if not is_pinned.any():
        return
    cut = is_pinned[matrix.heads] | is_pinned[matrix.tails]
    tails, shape = matrix.tails[cut], (matrix.size, matrix.size)
    matrix.pinned = np.flatnonzero(is_pinned)
    matrix.detached = sp.csr_array(
        (matrix.weights[cut], (tails, matrix.heads[cut])), shape
    )
    starts = matrix.starts - matrix.detached.indptr
    matrix.set_edges(starts, matrix.heads[~cut], matrix.weights[~cut])
    # A penalty's unknown gives way a little, which its neighbours' rows now leave out.
    pulls, units = (
        abs(matrix.detached),
        np.abs(matrix.diagonal) + (matrix.diagonal == 0),
    )
    yielding = is_pinned * (pulls @ np.ones(matrix.size)) / units
    matrix.noise = matrix.noise + (pulls @ yielding) / units


def _opposed_penalties(matrix: ScaledMatrix) -> Mask:
    """A negated matrix often gets positive penalties. All others can stay in place."""
    opposed, held = np.zeros(matrix.size, bool), matrix.stored.self_determined()
    if held is not None and matrix.stored.traits & Trait.WEAK_DIAGONAL:
        is_negative, is_held = matrix.diagonal < 0, np.zeros(matrix.size, bool)
        is_held[held] = True
        clashes = is_negative[matrix.tails] != is_negative[matrix.heads]
        opposed[matrix.tails[clashes & is_held[matrix.tails]]] = True
    return opposed
