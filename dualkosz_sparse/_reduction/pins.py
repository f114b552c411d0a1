"""Identity rows and identity columns, which break symmetry but need no iteration."""

import numpy as np
import scipy.sparse as sp

from .draft import Draft


def detach_pinned_rows(draft: Draft) -> None:
    """Cut the edges of each unknown that is known first, or that no other row uses.

    It stays as a vertex on its own, and its edges become its neighbours' ground.
    """
    if draft.is_symmetric:
        return
    has_row = draft.starts[1:] > draft.starts[:-1]
    has_column = np.zeros(draft.size, bool)
    has_column[draft.heads] = True
    is_pinned = (has_row != has_column) & (draft.diagonal != 0)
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
