"""Set-up of the multilevel method: eliminate, cut, contract, and repeat."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.types import Vertices
from .._direct.factorization import Size, analyse, factor
from .._direct.fill import estimate_size
from .._direct.low_degree import Thinned, is_tree_like, thin
from .._ext.core.aggregation import cut_into_pieces
from .._ext.core.contraction import contract
from .._ext.core.graph import Graph
from .._ext.core.relabel import breadth_first_order, relabel
from .._ext.direct.elimination import Pivots
from .._ext.direct.factor import Factor
from .._ext.multilevel.colouring import sweep_order
from .._ext.multilevel.slices import SlicedGraph
from .._ext.multilevel.slivers import negative_shares, sliver_corners
from .._ext.multilevel.transfer import Transfer
from .w_cycle import plan_visits, sweep_work

# A guard: each level is normally under half the size of the one above.
MAX_LEVELS = 40

# The top level is offered to the factorisation up to this size after thinning, or the
# second if the graph is tree-like.
EXACT_SIZES = (3000, 50_000)
# It may take this many products for each entry of the top level: there, and lower down.
TOP_PRODUCTS, LAST_PRODUCTS = 500, 5
# Its factor may store this many times the entries: at the top, and lower down.
EXACT_FILL = (12, 5)
# A graph this small is always eliminated.
TINY_SIZE = 48
# Where pieces fail on negative weights, the last level's factor may have this many
# values and products for each entry of the top level.
SIGNED_FILL, SIGNED_PRODUCTS = 5, 1000
# They fail if negative weights keep this share of the diagonal after a contraction, as
# in rotated anisotropy. On a good mesh they vanish inside the pieces.
LASTING_NEGATIVE_SHARE = 0.12
# Levels hardly shrink once the corners of slivers are the first share of the vertices.
# At the second, with no factor in reach, they are cut like the rest.
CORNER_SHARES = (0.5, 0.8)


@dataclass
class Level:
    """One graph of the hierarchy: eliminated vertices, and the core that is left.

    A level's vectors hold the core and then the eliminated vertices. The core is
    either swept (`core`) or, if that is cheap, factored (`base`).
    """

    position: Vertices  # of each vertex in the level's vectors
    length: int  # of those vectors
    entries: int
    pivots: Pivots
    base: Factor | None
    core: SlicedGraph | None
    transfer: Transfer | None = None
    below: "Level | None" = None
    steps: tuple[float, ...] = (1.0,)  # these two are a `Visit`
    gain: float = 1.0
    corners: Vertices | tuple[()] = ()  # of slivers, in the thinned graph

    @property
    def work(self) -> float:
        return sweep_work(self.core.rows, self.core.entries) if self.core else math.inf


class Descent(NamedTuple):
    """The way from a swept level to the one below."""

    order: Vertices  # the core's vertices, in sweep order
    piece_of: Vertices
    coarse: Graph
    corners: Vertices  # of slivers, in `coarse`


class Slivers(NamedTuple):
    """What a graph inherits, if it is itself a lower level of another."""

    corners: Vertices
    limit: Size  # for the factor of the level that is mostly corners


def build_levels(
    graph: Graph,
    threads: int,
    thinned: Thinned | None = None,
    slivers: Slivers | None = None,
) -> list[Level]:
    """A top level that comes `thinned` has been found too costly to factor."""
    level, descent = _build_top(graph, threads, thinned, slivers)
    signed = slivers.limit if slivers else signed_limit(level.entries)
    levels = [level]
    while descent is not None and len(levels) < MAX_LEVELS:
        assert level.core is not None
        order, piece_of = descent.order, descent.piece_of
        below, descent = _build_below(descent, levels, signed, threads)
        level.transfer = Transfer(
            level.core, order, piece_of, below.position, below.length
        )
        level.below = below
        level = below
        levels.append(level)
    plan = plan_visits([level.work for level in levels])
    for level, visit in zip(levels, plan, strict=True):
        level.steps, level.gain = visit
    return levels


def top_limit(entries: int) -> Size:
    """For the factor of a top level that has this many entries after thinning."""
    return Size(EXACT_FILL[0] * entries, TOP_PRODUCTS * entries)


def signed_limit(top_entries: int) -> Size:
    """For the factor of a level on whose negative weights pieces fail."""
    return Size(SIGNED_FILL * top_entries, SIGNED_PRODUCTS * top_entries)


def _build_top(
    whole: Graph, threads: int, thinned: Thinned | None, slivers: Slivers | None
) -> tuple[Level, Descent | None]:
    is_offered = thinned is None or thinned.graph.size <= TINY_SIZE
    thinned = thinned or thin(whole, threads)
    graph = thinned.graph
    is_small = (
        graph.size <= EXACT_SIZES[is_tree_like(graph.size, graph.entries, whole.size)]
    )
    limit = top_limit(graph.entries)
    if is_offered and is_small and (level := factored(whole, thinned, limit, threads)):
        return level, None
    thinned = _made_local(thinned, threads)  # lower levels inherit this
    if slivers:
        corners = _still_there(slivers.corners, thinned)
    else:
        corners = sliver_corners(thinned.graph)
    return _swept(whole, thinned, corners, True, threads)


def _build_below(
    descent: Descent, above: list[Level], signed: Size, threads: int
) -> tuple[Level, Descent | None]:
    whole, top_entries = descent.coarse, above[0].entries
    thinned = thin(whole, threads)
    graph, corners, limit = thinned.graph, _still_there(descent.corners, thinned), None
    if len(corners) > CORNER_SHARES[0] * graph.size:
        limit = signed
        corners = (
            corners[:0] if len(corners) > CORNER_SHARES[1] * graph.size else corners
        )
    elif graph.size**2 <= 2 * top_entries or graph.size <= TINY_SIZE:
        limit = Size(EXACT_FILL[1] * graph.entries, LAST_PRODUCTS * top_entries)
    elif len(above) == 1 and _has_lasting_negatives(graph):
        limit = None if estimate_size(graph).exceeds(signed) else signed
    if limit and (level := factored(whole, thinned, limit, threads)):
        return level, None
    return _swept(whole, thinned, corners, False, threads)


def _still_there(corners: Vertices, thinned: Thinned) -> Vertices:
    if not len(corners) or thinned.names is None:
        return corners
    return np.flatnonzero(np.isin(thinned.names, corners)).astype(np.int32)


def _has_lasting_negatives(graph: Graph) -> bool:
    if graph.arrays()[2].min(initial=0) >= 0:
        return False
    return bool(np.median(negative_shares(graph)[1]) > LASTING_NEGATIVE_SHARE)


def _swept(
    whole: Graph, thinned: Thinned, corners: Vertices, is_top: bool, threads: int
) -> tuple[Level, Descent | None]:
    graph = thinned.graph
    count, piece_of = cut_into_pieces(graph, threads, corners)
    # Contraction's spare room is given back before the slices take theirs.
    coarse = contract(graph, count, piece_of, threads) if count else None
    order, position = sweep_order(graph, threads)
    core = SlicedGraph(graph, order, position, is_top, threads)
    level = assemble(whole, thinned, position, None, core, threads)
    level.corners = corners
    if coarse is None:  # the ground holds every vertex
        return level, None
    return level, Descent(order, piece_of, coarse, piece_of[corners])


def _made_local(thinned: Thinned, threads: int) -> Thinned:
    graph = thinned.graph
    local = breadth_first_order(graph) if graph.is_scattered() else None
    if local is None:
        return thinned
    names = local if thinned.names is None else thinned.names[local]
    return thinned._replace(graph=relabel(graph, local, threads), names=names)


def factored(whole: Graph, thinned: Thinned, limit: Size, threads: int) -> Level | None:
    """The last level is solved exactly, where that is within the limit."""
    graph = thinned.graph
    limit = limit if graph.size > TINY_SIZE else Size()
    structure = analyse(graph, limit, is_threaded=False)
    if isinstance(structure, Size):
        return None
    base = factor(structure, graph, 1)
    return assemble(whole, thinned, structure.position, base, None, threads)


def assemble(
    whole: Graph,
    thinned: Thinned,
    position: Vertices,
    base: Factor | None,
    core: SlicedGraph | None,
    threads: int,
) -> Level:
    """`position` is that of each vertex of the thinned graph."""
    first_pivot = thinned.graph.size if core is None else core.length
    position, pivots = thinned.place(position, first_pivot, threads)
    length = first_pivot + pivots.count
    return Level(position, length, whole.entries, pivots, base, core)
