"""Find the few rows and columns that keep a matrix from being a Laplacian's relative.

People make a Laplacian nonsingular by bordering it with a Lagrange multiplier, by
replacing one equation with a row of ones, or by pinning vertices with multipliers.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.types import Indices, Mask
from .._ext.system.matrix import Trait
from .._ext.system.rows import row_sums
from .stored import StoredMatrix

# Each row of the border costs a solve and a vector at set-up. Pins cost neither.
WIDEST_BORDER = 64
# A row or column is dense if it has this many times sqrt(size) entries, or half of all.
DENSE_ROOTS = 10
# A dense row is lopsided if its column is shorter by this factor, and the reverse.
LOPSIDED = 4
# A row whose other entries outweigh its diagonal by this factor is not a vertex's.
OUTWEIGHED = 2


class Constraints(NamedTuple):
    """The rows that are solved apart from the graph, each with its column."""

    border: Indices  # solved through a dense Schur complement
    multipliers: Indices  # whose row and column hold one entry each, ...
    pinned: Indices  # ... at these unknowns

    def total(self) -> int:
        return len(self.border) + len(self.multipliers)


def evident_constraints(stored: StoredMatrix) -> Constraints | None:
    """Those that cost little to find: zeros on the diagonal, and dense one-way rows."""
    if stored.symmetric and not stored.traits & Trait.WEAK_DIAGONAL:
        return None
    rows, columns = _lengths(stored)
    longer, shorter = np.maximum(rows, columns), np.minimum(rows, columns)
    is_lopsided = _is_dense(longer) & (longer > LOPSIDED * shorter) & (shorter > 0)
    is_suspect = is_lopsided | ((stored.diagonal == 0) & (longer > 0))
    return _sorted_out(stored, is_suspect, longer)


def has_too_many_zeros(stored: StoredMatrix) -> bool:
    """On its diagonal, for a border. A pin or an absorbing state does not count."""
    is_zero = stored.diagonal == 0
    if np.count_nonzero(is_zero) <= WIDEST_BORDER:
        return False
    rows, columns = _lengths(stored)
    is_wide = (rows * columns > 1) & is_zero
    return bool(np.count_nonzero(is_wide) > WIDEST_BORDER)


def hidden_constraints(stored: StoredMatrix) -> Constraints | None:
    """A closer look, for a matrix that was refused as it stands."""
    rows, columns = _lengths(stored)
    starts, _, weights, _ = stored.graph.arrays()
    is_suspect = (stored.diagonal == 0) & (rows + columns > 0)
    # A multiplier's own entry, such as a source's resistance, has the opposite sign.
    is_opposed = stored.diagonal * np.sign(stored.diagonal).sum() < 0
    if (is_odd := _is_dense(rows) | is_opposed).any():
        others = -row_sums(starts, np.abs(weights), np.zeros(len(rows)))
        is_outweighed = others >= OUTWEIGHED * np.abs(stored.diagonal)
        is_suspect |= (is_odd & is_outweighed) | (is_opposed & is_suspect.any())
    if not stored.symmetric:
        # An identity row or column is one-way too, but the reduction takes those.
        is_ignored = is_suspect | (np.minimum(rows, columns) == 0)
        cover = _cover_of_one_way_entries(stored, is_ignored)
        if cover is None:
            return None
        is_suspect[cover] = True
    return _sorted_out(stored, is_suspect, np.maximum(rows, columns))


def _lengths(stored: StoredMatrix) -> tuple[Indices, Indices]:
    """The entries beside the diagonal, in each row and in each column."""
    starts, neighbours, _, _ = stored.graph.arrays()
    rows = np.diff(starts)
    if stored.symmetric:
        return rows, rows
    return rows, np.bincount(neighbours, minlength=len(rows))


def _is_dense(lengths: Indices) -> Mask:
    return lengths >= min(DENSE_ROOTS * len(lengths) ** 0.5, len(lengths) / 2)


def _cover_of_one_way_entries(
    stored: StoredMatrix, is_ignored: Mask
) -> list[int] | None:
    """A few vertices that meet each entry whose mirror image is zero or of other sign.

    A replaced equation leaves several such entries. One alone is an asymmetry.
    """
    starts, neighbours, weights, _ = stored.graph.arrays()
    signs = sp.csr_array((np.sign(weights), neighbours, starts), (len(is_ignored),) * 2)
    ends = np.array((signs - signs.T).nonzero())
    ends, cover = ends[:, ~is_ignored[ends].any(axis=0)], list[int]()
    while ends.size:
        counts = np.bincount(ends[0])
        room = 2 * counts.max() * (WIDEST_BORDER - len(cover))
        if counts.max() < 2 or room < ends.shape[1]:
            return None
        cover.append(int(counts.argmax()))
        ends = ends[:, (ends != cover[-1]).all(axis=0)]
    return cover


def _sorted_out(
    stored: StoredMatrix, is_suspect: Mask, lengths: Indices
) -> Constraints | None:
    """Tell the pins from the border. None if there is nothing, or too much."""
    if not is_suspect.any():
        return None
    starts, neighbours, weights, _ = stored.graph.arrays()
    lone = np.flatnonzero((stored.diagonal == 0) & (lengths == 1))
    lone = lone[starts[lone + 1] > starts[lone]]
    targets, first = np.unique(neighbours[starts[lone]], return_index=True)
    lone = lone[first]
    if len(lone):  # a pin's column must have its entry where its row has
        entries = sp.csr_array((weights, neighbours, starts), (len(lengths),) * 2)
        is_pin = (entries[targets][:, lone].diagonal() != 0) & ~is_suspect[targets]
        lone, targets = lone[is_pin], targets[is_pin]
    border = np.setdiff1d(np.flatnonzero(is_suspect), lone)
    if len(border) > min(WIDEST_BORDER, len(lengths) // 3):
        return None
    return Constraints(border, lone, targets.astype(np.intp))
