"""Find the few rows and columns that keep a matrix from being a Laplacian's relative.

People make a Laplacian nonsingular by bordering it with a Lagrange multiplier, by
replacing one equation with a row of ones, or by pinning vertices with multipliers.
"""

from typing import NamedTuple

import numpy as np

from .._core.types import Indices
from .._ext.core.graph import Graph
from .._ext.system.matrix import NEGLIGIBLE_WEIGHT, Trait
from .._ext.system.signs import count_lines
from .stored import StoredMatrix

# Each row of the border costs a solve and a vector at set-up. Pins cost neither.
WIDEST_BORDER = 64
# A row or column is dense if it has this many times sqrt(size) entries, or half of all.
DENSE_ROOTS = 10
# It has replaced an equation if it is longer than its mirror image by this factor.
ONE_SIDED = 4


class Constraints(NamedTuple):
    """The rows that are solved apart from the graph, each with its column."""

    border: Indices  # solved through a dense Schur complement
    multipliers: Indices  # whose row and column hold one entry each, ...
    pinned: Indices  # ... at these unknowns


def find_constraints(stored: StoredMatrix) -> Constraints | None:
    """None if there are none, or too many."""
    is_replaced = not stored.symmetric and stored.has_wrong_signs
    if not (is_replaced or stored.traits & Trait.WEAK_DIAGONAL):
        return None
    (starts, heads, _, _), diagonal = stored.graph.arrays(), stored.diagonal
    rows = np.diff(starts)
    oriented = Graph(starts, heads, stored.oriented()[2], diagonal)
    columns, in_rows, in_columns = count_lines(oriented, NEGLIGIBLE_WEIGHT)
    longer, shorter = np.maximum(rows, columns), np.minimum(rows, columns)
    is_constraint = diagonal == 0
    if is_replaced:
        is_dense = longer >= min(DENSE_ROOTS * len(rows) ** 0.5, len(rows) / 2)
        # The entries with the diagonal's sign may all lie in rows, or else in columns,
        # that hold no others.
        lines = np.zeros(len(rows), bool)
        for wrong, lengths in (in_columns, columns), (in_rows, rows):
            lines = wrong > 0 if ((wrong == 0) | (wrong == lengths)).all() else lines
        if diagonal[lines].any():  # a zero on the diagonal is then an absorbing state's
            is_constraint = lines
        else:
            is_constraint |= is_dense & (longer > ONE_SIDED * shorter)
    elif stored.symmetric and stored.has_wrong_signs:
        # A multiplier's own entry, such as a source's resistance, has the other sign.
        is_opposed = diagonal * np.sign(diagonal).sum() < 0
        is_constraint |= is_opposed & ~stored.is_dirichlet()
    is_constraint &= shorter > 0  # and so no absorbing state, nor an identity row

    lone = np.flatnonzero(is_constraint & (diagonal == 0) & (longer == 1))
    if not stored.symmetric:  # a pin's column must have its entry where its row has
        sources = np.empty(len(rows), np.intp)
        sources[heads] = np.arange(len(rows)).repeat(rows)
        lone = lone[sources[lone] == heads[starts[lone]]]
    lone = lone[~is_constraint[heads[starts[lone]]]]
    pinned, first = np.unique(heads[starts[lone]], return_index=True)
    is_constraint[lone[first]] = False
    border = np.flatnonzero(is_constraint)
    are_few = len(border) <= min(WIDEST_BORDER, max(len(rows) // 3, 1))
    if not (are_few and len(border) + len(pinned)):
        return None
    return Constraints(border, lone[first], pinned.astype(np.intp))


def rows_to_swap(stored: StoredMatrix, constraints: Constraints) -> Indices:
    """Pairs of rows whose exchange takes the multipliers' zeros off the diagonal."""
    (starts, heads, weights, _), pairs = stored.graph.arrays(), []
    is_free = stored.diagonal != 0
    is_free[constraints.pinned] = False
    for row in constraints.border[stored.diagonal[constraints.border] == 0]:
        own = slice(starts[row], starts[row + 1])
        sizes = np.abs(weights[own]) * is_free[heads[own]]
        if sizes.any():
            pairs.append((row, partner := heads[own][sizes.argmax()]))
            is_free[partner] = False
    pins = np.transpose(constraints[1:])
    return np.concatenate([np.array(pairs, np.intp).reshape(-1, 2), pins])
