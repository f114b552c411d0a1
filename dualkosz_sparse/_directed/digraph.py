"""Read a nonsymmetric matrix as a directed graph: its signs, components and scaling."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._core.errors import refusal
from .._core.types import Floats, Vertices
from .._ext.core.graph import Graph
from .._ext.directed.arcs import column_sums, split_edges, sweep_scaling
from .._ext.directed.searches import measure_asymmetry, strong_components
from .._ext.system.matrix import DOMINANCE_SLACK, NEGLIGIBLE_WEIGHT, Trait
from .._ext.system.rows import row_sums, scaled_weights
from .._system.reduction.dominance import REAL_DEFICIT
from .._system.reduction.row_profile import FEW_DEFICITS, FEW_NEGATIVES
from .._system.stored import StoredMatrix
from .block import Block

# Where to look for asymmetry, as fractions of the numbering, and at how many vertices.
SEEDS, BALL = (0.4142135624, 0.7320508076), 2000
# A scaling that fails by more than this logarithm does not fail by rounding.
REAL_MISS = 1e-2
# A scaling shows a drift if its logarithm climbs by the first, in over so many steps.
DRIFT_RANGE, DRIFT_STEPS = 3, 6
SCALING_SWEEPS = 1


@dataclass
class Digraph:
    """left * A * right, with a positive diagonal. Row i holds the edges out of i.

    A *component* is a strongly connected one. Row i uses the unknowns that its edges
    lead to, and no edge leads to a higher label, so components are solved in order.
    """

    left: Floats  # holds only signs
    right: Floats
    whole: Graph
    count: int
    labels: Vertices
    inner: Block  # the edges within components
    couplings: Graph | None  # the others, if there are several components
    deficit: float  # the most by which the ground is negative, over the diagonal
    is_signed: bool  # whether some weight is negative
    is_scaled: bool = False  # whether `left` or `right` is not all ones

    @property
    def is_dominant(self) -> bool:
        """Whether a factor subtracts nothing, beyond the rounding of A's diagonal."""
        return self.deficit <= REAL_DEFICIT and not self.is_signed

    @property
    def is_rounded(self) -> bool:
        """Whether `right` was found by sweeps. The graph's sums then are not A's."""
        return self.deficit == math.inf

    def with_ground(self, more: Floats, ground: Floats) -> "Digraph":
        inner, deficit = self.inner.with_ground(more, ground), self.deficit
        if not self.is_rounded:
            deficit = _deficit(ground, inner.diagonal)
        return replace(self, inner=inner, deficit=deficit)


def asymmetry(stored: StoredMatrix) -> str | None:
    """What a quick look shows: "edges" that no scaling makes symmetric, or a "drift".

    A drift can be scaled away, but only by factors that grow exponentially along it.
    """
    graph, found = stored.graph, None
    heads = graph.arrays()[1]
    for place in SEEDS if graph.entries and not stored.symmetric else ():
        seed = heads[int(place * graph.entries)]
        miss, steepest, spread = measure_asymmetry(graph, stored.diagonal, seed, BALL)
        if miss > REAL_MISS:
            return "edges"
        if spread > max(DRIFT_RANGE, DRIFT_STEPS * steepest):
            found = "drift"
    return found


def oriented_weights(stored: StoredMatrix) -> tuple[Floats, Floats, Floats]:
    """(left, right, the weights), with signs that make the diagonal positive."""
    (starts, heads, weights, sums), diagonal = stored.graph.arrays(), stored.diagonal
    ones = np.ones(len(diagonal))
    if not stored.traits & Trait.WEAK_DIAGONAL:
        return ones, ones, weights
    signs = np.where((diagonal < 0) | ((diagonal == 0) & (sums > 0)), -1.0, 1.0)
    by_rows = scaled_weights(starts, heads, weights, signs, ones)
    if by_rows.min(initial=0) < 0:
        by_columns = scaled_weights(starts, heads, weights, ones, signs)
        if by_columns.min(initial=0) >= 0:
            return ones, signs, by_columns
    return signs, ones, by_rows


def has_wrong_signs(stored: StoredMatrix) -> bool:
    if stored.traits & Trait.WEAK_DIAGONAL:
        return bool(oriented_weights(stored)[2].min(initial=0) < 0)
    return bool(stored.traits & Trait.NEGATIVE_WEIGHT)


def read_digraph(stored: StoredMatrix, threads: int) -> Digraph:
    starts, heads, _, sums = stored.graph.arrays()
    left, right, weights = oriented_weights(stored)
    diagonal, is_signed = stored.diagonal, bool(stored.traits & Trait.NEGATIVE_WEIGHT)
    if stored.traits & Trait.WEAK_DIAGONAL:
        diagonal = np.abs(diagonal)
        sums = row_sums(starts, weights, diagonal)
        is_signed = bool(weights.min(initial=0) < 0)
    whole = Graph(starts, heads, weights, sums)
    count, labels = strong_components(whole)
    digraph = _split(left, right, whole, diagonal, count, labels, is_signed, threads)
    _require_diagonal(stored, digraph.inner)
    if is_signed and _has_negative_weights(digraph.inner):
        _require_laplacian_like(stored, digraph, threads)
    elif digraph.deficit > DOMINANCE_SLACK:
        # Pivots will subtract. This keeps their terms near the size of the diagonal.
        scaling = np.ones(whole.size)
        inner = digraph.inner.graph
        sweep_scaling(inner, diagonal, diagonal, scaling, SCALING_SWEEPS)
        weights = scaled_weights(starts, heads, weights, np.abs(left), scaling)
        diagonal = diagonal * scaling
        whole = Graph(starts, heads, weights, row_sums(starts, weights, diagonal))
        parts = whole, diagonal, count, labels, is_signed
        digraph = _split(left, right * scaling, *parts, threads)
        digraph.deficit, digraph.is_scaled = math.inf, True
    digraph.is_scaled |= bool(stored.traits & Trait.WEAK_DIAGONAL)
    return digraph


def _split(
    left: Floats,
    right: Floats,
    whole: Graph,
    diagonal: Floats,
    count: int,
    labels: Vertices,
    is_signed: bool,
    threads: int,
) -> Digraph:
    """Only the edges within components count towards dominance."""
    graph, couplings = whole, None
    if count > 1:
        graph, couplings = split_edges(whole, diagonal, labels, threads)
    inner, deficit = Block(graph, diagonal, None), _deficit(graph.arrays()[3], diagonal)
    if deficit > REAL_DEFICIT:
        sums = column_sums(graph, diagonal)
        if (by_columns := _deficit(sums, diagonal)) < min(deficit, DOMINANCE_SLACK):
            inner, deficit = Block(graph, diagonal, sums), by_columns
    parts = count, labels, inner, couplings
    return Digraph(left, right, whole, *parts, deficit, is_signed)


def _deficit(ground: Floats, diagonal: Floats) -> float:
    return -float(np.fmin.reduce(ground / diagonal, initial=0))


def _require_diagonal(stored: StoredMatrix, inner: Block) -> None:
    """A zero there is an absorbing state only if it is a component by itself."""
    if stored.traits & Trait.WEAK_DIAGONAL:
        is_faulty = (inner.diagonal == 0) & (np.diff(inner.graph.arrays()[0]) > 0)
        for row in np.flatnonzero(is_faulty)[:1]:
            cause = "A is not symmetric, and has zeros on its diagonal"
            raise refusal(cause, stored.describe(row, row))


def _has_negative_weights(inner: Block) -> bool:
    starts, _, weights, _ = inner.graph.arrays()
    least = -NEGLIGIBLE_WEIGHT * inner.diagonal.repeat(np.diff(starts))
    return bool((weights < least).any())


def _require_laplacian_like(
    stored: StoredMatrix, digraph: Digraph, threads: int
) -> None:
    """Central differences pass, since their symmetric part is a Laplacian."""
    inner = digraph.inner
    both = inner.both_ways()
    least = -DOMINANCE_SLACK * inner.diagonal
    lacking = min(np.count_nonzero(each.arrays()[3] < least) for each in both)
    if lacking <= FEW_DEFICITS * len(least):
        weights = both.undirected(threads).arrays()[2]
        if -weights.clip(max=0).sum() <= FEW_NEGATIVES * weights.clip(min=0).sum():
            return
    starts, heads, weights, _ = inner.graph.arrays()
    entry = int(np.argmin(weights))
    row = int(np.searchsorted(starts, entry, side="right")) - 1
    raise refusal(
        "A is not symmetric, and too many entries have the sign of the diagonal",
        stored.describe(row, int(heads[entry])),
    )
