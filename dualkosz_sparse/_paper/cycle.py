"""Algorithm 4 with its cuts drawn once: a fixed cycle for conjugate gradients.

The engine is the default method's. This file says how the levels differ.
"""

import math
from functools import partial

import numpy as np

from .._core.types import Floats, Vertices
from .._ext.core.graph import Graph
from .._ext.paper.cut_smoother import CutToggling
from .._ext.paper.cut_sweep import CutSweep, record_sweep
from .._ext.paper.pieces import label_pieces, mark_tops
from .._ext.paper.sampling import sample_edges
from .._ext.paper.tree import root_forest
from .._multilevel.coarsening import Coarsening, Split
from .._multilevel.iteration import Multilevel
from .low_stretch import grow_forest
from .options import GAMMA, RecursionOptions

# d, the cuts that a level hands down, as a fraction of its vertices. Up to here, the
# cycle can afford to visit each level of a mesh twice.
CUT_FRACTION = 0.27
# The search for the stretch at which to cut ends within this fraction of d.
CUT_TOLERANCE, MOST_SEARCH_STEPS = 0.04, 30
# Where many cuts tie, their count jumps. It may end this many times above d.
MOST_CUT_RATIO = 1.2
# Levels are sparsified from this many entries in a row.
DENSE_ROW = 24
# An edge is kept with this many times its estimated leverage, at the default gamma.
OVERSAMPLING = 8
# A sample must drop this fraction of the edges, since the levels above it can then
# be visited only once.
LEAST_DROPPED = 0.15


class TreeCuts(Coarsening):
    """Grows one tree for the top level. Each level below inherits it, contracted."""

    work_decay = 0.9
    offers_top = thins_below = False

    def __init__(self, options: RecursionOptions, whole: Graph, seed: int) -> None:
        self.options, self.base_size = options, options.n0
        self.cut_fraction = options.cut_fraction(whole, CUT_FRACTION)
        self.rng = np.random.default_rng(seed)
        self.parent: Vertices | None = None  # the next level's tree
        self.top_cuts = self.dropped_edges = 0

    def split(self, graph: Graph, corners: Vertices, threads: int) -> Split:
        if self.parent is None:
            forest, centres = grow_forest(graph, threads)
            tree, order = root_forest(graph.size, *forest, centres)
            parent = tree.arrays()[0]
        else:
            parent, order = self.parent, np.arange(graph.size, dtype=np.int32)
        sweep, _, stretches = record_sweep(graph, parent, order)
        smoother = partial(_smoother, sweep, parent, order, stretches.sum())
        if len(corners):
            # A sliver's corner must be a piece of its own, so it and its children are
            # cut off, whatever the bar.
            is_corner = np.append(np.isin(order, corners), False)
            stretches[is_corner[:-1] | is_corner[parent]] = math.inf
        wanted = self.options.cuts(graph, self.cut_fraction)
        piece_of, self.parent = _cut_into(wanted, parent, stretches)
        aggregate_of = np.empty_like(piece_of)
        aggregate_of[order] = piece_of
        self.top_cuts = self.top_cuts or wanted
        return Split(len(self.parent), aggregate_of, smoother)

    def sparsified(self, coarse: Graph, threads: int) -> Graph:
        assert self.parent is not None
        is_dense = coarse.entries > DENSE_ROW * coarse.size
        if (
            not is_dense
            or coarse.size <= self.base_size
            or coarse.arrays()[2].min() <= 0
        ):
            return coarse
        order = np.arange(coarse.size, dtype=np.int32)
        conductances = record_sweep(coarse, self.parent, order)[1]
        oversampling = OVERSAMPLING * (GAMMA / self.options.gamma) ** 2
        seed = int(self.rng.integers(2**63))
        sparse = sample_edges(
            coarse, self.parent, conductances, oversampling, seed, threads
        )
        if sparse.entries > (1 - LEAST_DROPPED) * coarse.entries:
            return coarse
        self.dropped_edges += (coarse.entries - sparse.entries) // 2
        return sparse


def _smoother(
    sweep: CutSweep,
    parent: Vertices,
    order: Vertices,
    stretch: float,
    _graph: Graph,
    row_of: Vertices,
) -> CutToggling:
    return CutToggling(sweep, parent, row_of[order], stretch)


def _cut_into(
    wanted: int, parent: Vertices, stretches: Floats
) -> tuple[Vertices, Vertices]:
    """About `wanted` pieces of equal stretch, as `label_pieces` gives them.

    Searches for the bar, which is the stretch at which a subtree is cut off.
    """
    is_top = np.empty(len(parent), np.uint8)
    forced = int(np.isinf(stretches).sum())
    low, high, bar = 1.0, math.inf, 2 * len(parent) / wanted
    for _ in range(MOST_SEARCH_STEPS):
        ratio = max(mark_tops(parent, stretches, bar, is_top) - forced, 1) / wanted
        low, high = (bar, high) if ratio > 1 else (low, bar)
        if abs(ratio - 1) <= CUT_TOLERANCE or high <= (1 + CUT_TOLERANCE) * low:
            break
        bar *= ratio**1.5  # the count falls more slowly than the bar rises
        if not low < bar < high:
            bar = math.sqrt(low) * math.sqrt(high)
    if ratio > MOST_CUT_RATIO:
        mark_tops(parent, stretches, high, is_top)
    return label_pieces(parent, is_top)


def recursive_cycle(
    graph: Graph, threads: int, seed: int, options: RecursionOptions
) -> Multilevel:
    cuts = TreeCuts(options, graph, seed)
    method = Multilevel.of(graph, threads, cuts)
    method.heading = (
        f"d = {cuts.top_cuts:,}, gamma = {options.gamma:g}, n0 = {options.n0:,}; "
        f"{cuts.dropped_edges:,} edges dropped\n"
    )
    return method
