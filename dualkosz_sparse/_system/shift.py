"""A diagonal shift as small as the rounding of a row, which all rows together show.

A solve with a consistent b hardly feels it. It decides a determinant, or a variance.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from .._core.errors import quiet_arithmetic, refusal
from .._core.types import Floats, Mask
from .._ext.system.residual import exact_residual
from .._ext.system.rows import row_sums
from .singularity import PROBABLY_SINGULAR, spread_of_totals
from .system import Kind, System

# Row sums are no rounding if their total is this many times its own spread, ...
SIGNIFICANT = 4
# ... or if it is more than this many roundings of each diagonal entry would leave.
ROUNDINGS = 2
# Weights that add up exactly leave only this fraction of that, from their scalings.
EXACT_FRACTION = 1e-3


@quiet_arithmetic
def refuse_a_hidden_shift(system: System, purpose: str) -> None:
    """Refuse a block that was taken to be singular, if its row sums say otherwise."""
    if not system.null_space.dimension:
        return
    is_open = system.statuses == PROBABLY_SINGULAR
    if (sums := _row_sums(system)).any():
        blocks = system.null_space.components
        is_open[blocks] |= _show_a_shift(system, sums)[blocks]
    for row in np.flatnonzero(is_open[system.labels])[:1]:
        raise refusal(
            f"{purpose} depends on whether A is singular, which rounding leaves open",
            f"the rows of the component that holds vertex {row} sum to very little, "
            "but not to what rounding alone would leave. If it is meant to be "
            "singular, recompute the diagonal from the weights. If not, build A in "
            "float64, or add a larger shift",
        )


def _row_sums(system: System) -> Floats:
    """As fractions of the diagonal. 0 where that is the weights' sum, as it rounds."""
    stored, (_, right) = system.stored, system.mapping.scalings(system.size)
    if system.kind is not Kind.SCALED:
        sums = np.zeros(system.size) if system.sum_errors is None else system.sum_errors
    else:
        zeros = np.zeros(system.size)
        sums = -exact_residual(stored.graph, stored.diagonal, zeros, right) / right
    if not sums.any():
        return sums
    starts, heads, weights, _ = stored.graph.arrays()
    kind = np.float32 if stored.precision[0] > np.finfo(float).eps else np.float64
    edges = sp.csr_array((weights.astype(kind), heads, starts), (system.size,) * 2)
    ones = np.ones(system.size, kind)
    is_sum = (edges @ ones == stored.diagonal) | (edges.T @ ones == stored.diagonal)
    return np.where(is_sum | (stored.diagonal == 0), 0, sums / stored.diagonal)


def _show_a_shift(system: System, fractions: Floats) -> Mask:
    """For each component. Equal rows round alike, and so do equal diagonal entries."""
    stored, labels, count = system.stored, system.labels, len(system.statuses)
    left, right = system.mapping.scalings(system.size)
    sizes = np.abs(left * stored.diagonal * right)
    sums = fractions * sizes
    eps, is_rounded = stored.precision
    terms = np.diff(stored.graph.arrays()[0])
    roundings = eps * sizes * np.sqrt(np.maximum(terms / 6, 1))
    spread = partial(spread_of_totals, labels=labels, count=count)
    rows = stored.diagonal + 1j * row_sums(*stored.graph.arrays()[::2], stored.diagonal)
    likely = spread(roundings, rows)
    limit = np.minimum(ROUNDINGS * likely, SIGNIFICANT * spread(sums, rows))
    limit = np.maximum(limit, spread(roundings, stored.diagonal) / 2) * is_rounded
    totals = np.abs(np.bincount(labels, sums, count))
    is_shown: Mask = totals > limit + EXACT_FRACTION * likely
    return is_shown
