"""Set-up of a hierarchy: eliminate, aggregate, contract, and repeat."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.types import Vertices
from .._direct.fill import Size
from .._direct.low_degree import (
    SchurComplement,
    eliminate_low_degrees,
    is_tree_like,
    untouched,
)
from .._direct.plan import Budget, plan_factor
from .._ext.core.aggregation import find_aggregates
from .._ext.core.contraction import contract
from .._ext.core.graph import Graph
from .._ext.core.relabel import breadth_first_order, relabel
from .._ext.multilevel.colouring import sweep_order
from .._ext.multilevel.slices import SlicedGraph
from .._ext.multilevel.slivers import negative_fractions, sliver_corners
from .levels import (
    Descent,
    Level,
    MakeSmoother,
    factored_level,
    gauss_seidel,
    smoothed_level,
    stack_levels,
    transfer_to,
)
from .w_cycle import WORK_DECAY, plan_visits

# The finest level is considered for a factor if elimination leaves at most this many
# vertices: (for most graphs, for a tree-like graph).
EXACT_SIZES = (3000, 50_000)
# The most multiply-adds in a level's factor, per entry of the finest level:
# TOP_PRODUCTS to factor the finest level, and LAST_PRODUCTS for a coarse one.
TOP_PRODUCTS, LAST_PRODUCTS = 500, 5
# Its factor may store this many times the entries: at the top, and lower down.
EXACT_FILL = (12, 5)
# A graph this small is always eliminated.
TINY_SIZE = 48
# Where aggregates fail on negative weights, the last level's factor may have this many
# values and products for each entry of the top level.
SIGNED_FILL, SIGNED_PRODUCTS = 5, 1000
# They fail if negative weights keep this fraction of the diagonal after a contraction,
# as in rotated anisotropy. On a good mesh they vanish inside the aggregates.
LASTING_NEGATIVE_FRACTION = 0.12
# The corners of slivers (flat finite elements) are not aggregated, so they slow the
# coarsening. On a level that has any, let f be the larger of their fraction of it and
# its size over that of the level above. Above the first bound on f, a factor of the
# level is tried. If that fails, above the second bound the corners are aggregated too.
CORNER_FRACTIONS = (0.5, 0.8)


class Split(NamedTuple):
    """What a coarsening makes of one level."""

    size: int  # of the level below
    aggregate_of: Vertices  # -1 for a row so diagonally dominant that it joins none
    make_smoother: MakeSmoother = gauss_seidel


class Coarsening:
    """Chooses each level's aggregates and smoother, here for the default method."""

    base_size = TINY_SIZE  # a level this small is always factored
    offers_top = True  # whether a larger top level is, where that is cheap
    thins_below = True  # whether lower levels too lose their vertices of low degree
    work_decay = WORK_DECAY

    def split(self, graph: Graph, corners: Vertices, threads: int) -> Split:
        """The `corners` of slivers must each be an aggregate of their own."""
        return Split(*find_aggregates(graph, threads, corners))

    def sparsified(self, coarse: Graph, threads: int) -> Graph:
        """What stands in for the contracted graph, if not that graph itself."""
        return coarse


AGGREGATION = Coarsening()


class Slivers(NamedTuple):
    """What a graph inherits, if it is itself a lower level of another."""

    corners: Vertices
    limit: Size  # for the factor of the level that is mostly corners


def build_levels(
    graph: Graph,
    threads: int,
    schur: SchurComplement | None = None,
    slivers: Slivers | None = None,
    coarsening: Coarsening = AGGREGATION,
    is_signed: bool = True,
) -> list[Level]:
    """Build the multigrid hierarchy, finest level first, and plan its W-cycle.

    A caller that passes `schur`, the graph after low-degree elimination, has already
    found it too costly to factor. It is then factored only if it is tiny. Without
    `is_signed`, no negative weights are looked for.
    """
    builder = Builder(coarsening, graph.entries, schur, slivers, is_signed, threads)
    levels = stack_levels(graph, builder.level)
    assert levels is not None
    # Two visits are safe only where all levels below are exact contractions.
    single = range(builder.deepest_sparsified)
    plan = plan_visits([level.work for level in levels], single, coarsening.work_decay)
    for level, visit in zip(levels, plan, strict=True):
        level.steps, level.gain = visit
    return levels


def top_limit(entries: int) -> Size:
    """For the factor of a top level that has this many entries after elimination."""
    return Size(EXACT_FILL[0] * entries, TOP_PRODUCTS * entries)


def signed_limit(top_entries: int) -> Size:
    """For the factor of a level on whose negative weights aggregates fail."""
    return Size(SIGNED_FILL * top_entries, SIGNED_PRODUCTS * top_entries)


class Builder:
    """Makes one level after another, from the top down."""

    def __init__(
        self,
        coarsening: Coarsening,
        top_entries: int,
        top: SchurComplement | None,
        slivers: Slivers | None,
        is_signed: bool,
        threads: int,
    ) -> None:
        self.coarsening, self.threads = coarsening, threads
        self.top_entries, self.top = top_entries, top
        self.corners = slivers.corners if slivers else None  # in the next graph
        self.signed = slivers.limit if slivers else signed_limit(top_entries)
        self.is_signed, self.deepest_sparsified = is_signed, 0
        self.kept_fraction = 0.0  # of the vertices, by the last contraction

    def level(self, whole: Graph, depth: int) -> tuple[Level, Descent | None]:
        schur, self.top = self.top, None
        was_refused = schur is not None
        if depth and not self.coarsening.thins_below:
            schur = untouched(whole)
        schur, budget = schur or eliminate_low_degrees(whole, self.threads), None
        if schur.graph.size <= self.coarsening.base_size:
            budget = Budget()
        elif depth:
            budget = self._budget_below(schur, depth)
        elif self.coarsening.offers_top and not was_refused:
            budget = _budget_of_top(whole, schur.graph)
        if budget and (level := factored(whole, schur, budget)):
            return level, None
        if not depth:
            schur = _made_local(schur, self.threads)  # lower levels inherit this
        return self._smoothed(whole, schur, depth)

    def _budget_below(self, schur: SchurComplement, depth: int) -> Budget | None:
        assert self.corners is not None
        graph, corners = schur.graph, _still_there(self.corners, schur)
        stuck = len(corners) and max(len(corners) / graph.size, self.kept_fraction)
        if stuck > CORNER_FRACTIONS[0]:
            if stuck > CORNER_FRACTIONS[1]:
                self.corners = corners[:0]
            return Budget(self.signed)
        if budget := budget_of_last(graph, self.top_entries):
            return budget
        may_fail = depth == 1 and self.is_signed
        if may_fail and usual_negative_fraction(graph) > LASTING_NEGATIVE_FRACTION:
            return Budget(self.signed, ordering_time=0)
        return None

    def _smoothed(
        self, whole: Graph, schur: SchurComplement, depth: int
    ) -> tuple[Level, Descent | None]:
        graph, threads = schur.graph, self.threads
        if self.corners is None:
            corners = sliver_corners(graph) if self.is_signed else np.empty(0, np.int32)
        else:
            corners = _still_there(self.corners, schur)
        count, aggregate_of, make_smoother = self.coarsening.split(
            graph, corners, threads
        )
        # Contraction's spare room is given back before the slices take theirs.
        coarse = contract(graph, count, aggregate_of, threads) if count else None
        seams = whole.seams[1:-1] if depth and whole.seams is not None else None
        if seams is not None and schur.names is not None:
            seams = np.searchsorted(schur.names, seams).astype(np.int32)
        order, row_of, keys = sweep_order(graph, threads, seams)
        sliced = SlicedGraph(graph, order, row_of, keys, not depth, threads)
        smoother = make_smoother(graph, row_of)
        level = smoothed_level(whole, schur, row_of, sliced, smoother, threads)
        level.corners, self.corners = corners, aggregate_of[corners]
        self.kept_fraction = count / graph.size
        if coarse is None:  # the ground holds every vertex
            return level, None
        if (below := self.coarsening.sparsified(coarse, threads)) is not coarse:
            level.is_above_sample, self.deepest_sparsified = True, depth + 1
        return level, Descent(below, partial(transfer_to, sliced, row_of, aggregate_of))


def budget_of_last(graph: Graph, top_entries: int) -> Budget | None:
    """For a lower level's factor, if the level is small enough to be the last."""
    if graph.size <= TINY_SIZE:
        return Budget()
    if graph.size**2 > 2 * top_entries:
        return None
    return Budget(Size(EXACT_FILL[1] * graph.entries, LAST_PRODUCTS * top_entries))


def _budget_of_top(whole: Graph, graph: Graph) -> Budget | None:
    most = EXACT_SIZES[is_tree_like(graph.size, graph.entries, whole.size)]
    return Budget(top_limit(graph.entries)) if graph.size <= most else None


def _still_there(corners: Vertices, schur: SchurComplement) -> Vertices:
    if not len(corners) or schur.names is None:
        return corners
    return np.flatnonzero(np.isin(schur.names, corners)).astype(np.int32)


def usual_negative_fraction(graph: Graph) -> float:
    """What negative weights take from the median row's diagonal."""
    if graph.arrays()[2].min(initial=0) >= 0:
        return 0.0
    return float(np.median(negative_fractions(graph)[1]))


def _made_local(schur: SchurComplement, threads: int) -> SchurComplement:
    graph = schur.graph
    local = breadth_first_order(graph) if graph.is_scattered() else None
    if local is None:
        return schur
    names = local if schur.names is None else schur.names[local]
    return schur._replace(graph=relabel(graph, local, threads), names=names)


def factored(whole: Graph, schur: SchurComplement, budget: Budget) -> Level | None:
    """The last level is solved exactly, where that is within the budget."""
    budget = budget if schur.graph.size > TINY_SIZE else Budget()
    structure = plan_factor(schur.graph, budget, is_threaded=False).structure
    return factored_level(whole, schur, structure) if structure else None
