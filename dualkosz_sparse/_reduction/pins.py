"""Identity rows, identity columns and some penalties: unknowns that follow at once."""

import numpy as np
import scipy.sparse as sp

from .._ext.matrix import Trait
from .._types import Mask
from .draft import Draft


def detach_pinned_rows(draft: Draft) -> None:
    """Cut the edges of each unknown that is known first, or that no other row uses.

    It stays as a vertex on its own, and its edges become its neighbours' ground.
    """
    is_pinned = _opposed_penalties(draft)
    if not draft.is_symmetric:
        has_column = np.zeros(draft.size, bool)
        has_column[draft.heads] = True
        one_way = (np.diff(draft.starts) > 0) != has_column
        one_way &= draft.diagonal != 0
        draft.has_one_way_pins = bool(one_way.any())
        is_pinned |= one_way
    if not is_pinned.any():
        return
    cut = is_pinned[draft.heads] | is_pinned[draft.tails]
    tails, shape = draft.tails[cut], (draft.size, draft.size)
    draft.pinned = np.flatnonzero(is_pinned)
    draft.detached = sp.csr_array(
        (draft.weights[cut], (tails, draft.heads[cut])), shape
    )
    starts = draft.starts - draft.detached.indptr
    draft.set_edges(starts, draft.heads[~cut], draft.weights[~cut])
    # A penalty's unknown gives way a little, which its neighbours' rows now leave out.
    pulls, units = abs(draft.detached), np.abs(draft.diagonal) + (draft.diagonal == 0)
    yielding = is_pinned * (pulls @ np.ones(draft.size)) / units
    draft.noise = draft.noise + (pulls @ yielding) / units


def _opposed_penalties(draft: Draft) -> Mask:
    """A negated matrix often gets positive penalties. All others can stay in place."""
    opposed, held = np.zeros(draft.size, bool), draft.given.self_determined()
    if held is not None and draft.given.traits & Trait.WEAK_DIAGONAL:
        is_negative, is_held = draft.diagonal < 0, np.zeros(draft.size, bool)
        is_held[held] = True
        clashes = is_negative[draft.tails] != is_negative[draft.heads]
        opposed[draft.tails[clashes & is_held[draft.tails]]] = True
    return opposed
