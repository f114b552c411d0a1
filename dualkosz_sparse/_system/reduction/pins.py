"""Identity rows, identity columns and some penalties: unknowns that follow at once."""

import numpy as np
import scipy.sparse as sp

from ..._ext.system.matrix import Trait
from .scaled import ScaledMatrix

# Edges that outweigh a diagonal by more would amplify a pinned unknown's rounding.
STRONGEST_PULL = 1e6


def detach_pinned_rows(matrix: ScaledMatrix) -> None:
    """Cut the edges of each unknown that is known first, or that no other row uses.

    It stays as a vertex on its own, and its edges become its neighbours' ground.
    """
    stored, is_pinned = matrix.stored, np.zeros(matrix.size, bool)
    if stored.traits & Trait.WEAK_DIAGONAL and stored.dirichlet_rows is not None:
        # A negated matrix often gets positive penalties. All others can stay in place.
        is_negative = matrix.diagonal < 0
        clashes = is_negative[matrix.tails] != is_negative[matrix.heads]
        is_pinned[matrix.tails[clashes]] = True
        is_pinned &= stored.is_dirichlet()
    if not stored.symmetric:
        has_column = np.zeros(matrix.size, bool)
        has_column[matrix.heads] = True
        one_way = ((np.diff(matrix.starts) > 0) != has_column) & (matrix.diagonal != 0)
        matrix.has_one_way_pins = bool(one_way.any())
        is_pinned |= one_way
    if not is_pinned.any():
        return
    cut = is_pinned[matrix.heads] | is_pinned[matrix.tails]
    entries = matrix.weights[cut], (matrix.tails[cut], matrix.heads[cut])
    detached = sp.csr_array(entries, (matrix.size, matrix.size))
    pulls, units = abs(detached), np.abs(matrix.diagonal) + (matrix.diagonal == 0)
    loads = pulls @ np.ones(matrix.size) / units
    if loads.max() > STRONGEST_PULL:
        return
    matrix.pinned, matrix.detached = np.flatnonzero(is_pinned), detached
    starts = matrix.starts - detached.indptr
    matrix.set_edges(starts, matrix.heads[~cut], matrix.weights[~cut])
    # A penalty's unknown gives way a little, which its neighbours' rows now leave out.
    matrix.noise = matrix.noise + pulls @ (is_pinned * loads) / units
