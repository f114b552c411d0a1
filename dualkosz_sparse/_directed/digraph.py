"""Read a nonsymmetric matrix as a directed graph: its signs, components and scaling."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.errors import refusal
from .._core.types import Floats, Vertices
from .._direct.low_degree import SMALL_SIZE
from .._ext.core.graph import Graph
from .._ext.directed.arcs import split_edges, sweep_scaling
from .._ext.directed.searches import measure_asymmetry, strong_components
from .._ext.system.matrix import DOMINANCE_SLACK, NEGLIGIBLE_WEIGHT, Trait
from .._ext.system.rows import column_sums, row_sums, scaled_weights
from .._multilevel.jacobi_first import is_expander
from .._system.reduction.row_profile import FEW_DEFICITS, FEW_NEGATIVES, REAL_DEFICIT
from .._system.stored import StoredMatrix
from .._system.system import most_negative
from .block import Block

# Where to look for asymmetry, as fractions of the numbering, and at how many vertices.
SEEDS, BALL = (0.4142135624, 0.7320508076), 2000
# A scaling that fails by more than this logarithm does not fail by rounding.
REAL_MISS = 1e-2
# A scaling shows a drift if its logarithm climbs by so much, in over so many steps.
DRIFTS = (3, 6), (20, 2.5)
SCALING_SWEEPS = 1
# Rows that lack more of their diagonal may be so only because the columns sum to zero.
SUM_ROUNDING = 4e-15
NEARLY_ALL = 0.9  # of the vertices
# With this fraction of the diagonal on the ground, Jacobi's iteration is fast anywhere.
FIRM_GROUND = 0.005


@dataclass
class Digraph:
    """left * A * right, with a positive diagonal. Row i holds the edges out of i.

    A *component* is a strongly connected one, or else the whole of a nonsingular
    graph. Row i uses the unknowns that its edges lead to, and no edge leads to a
    higher label, so components are solved in order.
    """

    left: Floats  # holds only signs
    right: Floats
    whole: Graph
    count: int
    labels: Vertices
    inner: Block  # the edges within components
    couplings: Graph | None  # the others, if there are several components
    is_signed: bool  # whether some weight is negative
    is_scaled: bool  # whether `left` or `right` is not all ones
    is_rounded: bool = False  # whether `right` holds more than signs, and so rounds

    @property
    def is_dominant(self) -> bool:
        """Whether a factor subtracts nothing, beyond the rounding of A's diagonal."""
        is_as_stored = not (self.is_signed or self.is_rounded)
        return is_as_stored and self.inner.margin >= -REAL_DEFICIT


def as_one_component(digraph: Digraph) -> Digraph:
    """As one component, if one is nearly all of it, and the whole is dominant too.

    That saves two copies of the graph. It must not be singular.
    """
    whole, diagonal = digraph.whole, digraph.inner.diagonal
    if digraph.count == 1 or whole.size <= SMALL_SIZE or not digraph.is_dominant:
        return digraph
    typical = np.int32(np.median(digraph.labels[:: whole.size // 101]))
    if np.count_nonzero(digraph.labels == typical) < NEARLY_ALL * whole.size:
        return digraph
    if (inner := _dominant_way(whole, diagonal)).margin < -REAL_DEFICIT:
        return digraph
    labels = np.zeros(whole.size, np.int32)
    return replace(digraph, count=1, labels=labels, inner=inner, couplings=None)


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
        if any(spread > max(climb, steps * steepest) for climb, steps in DRIFTS):
            found = "drift"
    return found


def read_digraph(
    stored: StoredMatrix, threads: int, may_guess: bool = False
) -> Digraph:
    """With `may_guess`, an expander that is not dominant is taken to be nonsingular."""
    starts, heads, _, sums = stored.graph.arrays()
    left, right, weights = stored.oriented()
    diagonal, is_signed = stored.diagonal, stored.has_wrong_signs
    if is_scaled := bool(stored.traits & Trait.WEAK_DIAGONAL):
        diagonal = np.abs(diagonal)
        sums = row_sums(starts, weights, diagonal)
    whole, enough = Graph(starts, heads, weights, sums), stored.graph.size
    # Jacobi's iteration is done with such an expander before its components are found.
    as_one = None
    if not is_signed and whole.size > SMALL_SIZE and is_expander(whole):
        as_one = _dominant_way(whole, diagonal)
        is_regular = as_one.margin >= FIRM_GROUND or (
            may_guess and as_one.margin < -DOMINANCE_SLACK
        )
        enough = SMALL_SIZE if is_regular and diagonal.all() else enough
    count, labels = strong_components(whole, enough)
    inner, couplings = _split(whole, diagonal, count, labels, threads, as_one)
    digraph = Digraph(
        left, right, whole, count, labels, inner, couplings, is_signed, is_scaled
    )
    _require_diagonal(stored, inner)
    if is_signed and _has_negative_weights(inner):
        _require_laplacian_like(stored, digraph, threads)
    elif inner.margin < -DOMINANCE_SLACK and not (count == 1 and enough == SMALL_SIZE):
        return _with_scaled_columns(digraph, threads)
    return digraph


def _with_scaled_columns(digraph: Digraph, threads: int) -> Digraph:
    """Pivots will subtract. This keeps their terms near the size of the diagonal."""
    starts, heads, weights, _ = digraph.whole.arrays()
    diagonal = digraph.inner.diagonal
    scaling = np.ones(len(diagonal))
    sweep_scaling(digraph.inner.graph, diagonal, diagonal, scaling, SCALING_SWEEPS)
    weights = scaled_weights(starts, heads, weights, np.abs(digraph.left), scaling)
    diagonal = diagonal * scaling
    whole = Graph(starts, heads, weights, row_sums(starts, weights, diagonal))
    inner, couplings = _split(whole, diagonal, digraph.count, digraph.labels, threads)
    scaled = replace(digraph, whole=whole, inner=inner, couplings=couplings)
    scaled.is_scaled = scaled.is_rounded = True
    return replace(scaled, right=digraph.right * scaling)


def _split(
    whole: Graph,
    diagonal: Floats,
    count: int,
    labels: Vertices,
    threads: int,
    as_one: Block | None = None,
) -> tuple[Block, Graph | None]:
    """Only the edges within components count towards dominance."""
    if count == 1:
        return as_one or _dominant_way(whole, diagonal), None
    inner, couplings = split_edges(whole, diagonal, labels, threads)
    return _dominant_way(inner, diagonal), couplings


def _dominant_way(graph: Graph, diagonal: Floats) -> Block:
    """By its rows, unless only its columns are dominant."""
    by_rows = Block(graph, diagonal, None)
    if by_rows.margin >= -SUM_ROUNDING:
        return by_rows
    by_columns = Block(graph, diagonal, column_sums(graph, diagonal))
    is_better = by_columns.margin > max(by_rows.margin, -DOMINANCE_SLACK)
    return by_columns if is_better else by_rows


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
    raise refusal(
        "A is not symmetric, and too many entries have the sign of the diagonal",
        stored.describe(*most_negative(inner.graph)),
    )
