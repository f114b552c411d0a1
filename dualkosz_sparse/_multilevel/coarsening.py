"""Set-up of the multilevel method: eliminate, cut, contract, and repeat."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._core.types import Vertices
from .._direct.factorization import Size, analyse, factor
from .._direct.low_degree import Thinned, is_tree_like, thin
from .._ext.core.aggregation import cut_into_pieces
from .._ext.core.contraction import contract
from .._ext.core.graph import Graph
from .._ext.core.relabel import breadth_first_order, relabel
from .._ext.direct.elimination import Pivots
from .._ext.direct.factor import Factor
from .._ext.multilevel.colouring import sweep_order
from .._ext.multilevel.slices import SlicedGraph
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

    @property
    def work(self) -> float:
        return sweep_work(self.core.rows, self.core.entries) if self.core else math.inf


class Descent(NamedTuple):
    """The way from a swept level to the one below."""

    order: Vertices  # the core's vertices, in sweep order
    piece_of: Vertices
    coarse: Graph


def build_levels(
    graph: Graph, threads: int, thinned: Thinned | None = None
) -> list[Level]:
    """A top level that comes `thinned` has been found too costly to factor."""
    level, descent = _build_level(graph, None, threads, thinned)
    levels = [level]
    while descent is not None and len(levels) < MAX_LEVELS:
        assert level.core is not None
        order, piece_of = descent.order, descent.piece_of
        below, descent = _build_level(descent.coarse, graph.entries, threads)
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


def _build_level(
    whole: Graph, top_entries: int | None, threads: int, thinned: Thinned | None = None
) -> tuple[Level, Descent | None]:
    """`top_entries` is None for the top level itself."""
    is_top = top_entries is None
    base, is_offered = None, thinned is None or thinned.graph.size <= TINY_SIZE
    thinned = thinned or thin(whole, threads)
    if is_offered:
        base = _factor(thinned.graph, whole.size, top_entries)
    if base is not None:
        position = base.structure.position
        return assemble(whole, thinned, position, base, None, threads), None
    if is_top:  # lower levels inherit the top's locality
        thinned = _made_local(thinned, threads)
    graph = thinned.graph
    count, piece_of = cut_into_pieces(graph, threads)
    # Contraction's spare room is given back before the slices take theirs.
    coarse = contract(graph, count, piece_of, threads) if count else None
    order, position = sweep_order(graph, threads)
    core = SlicedGraph(graph, order, position, is_top, threads)
    level = assemble(whole, thinned, position, None, core, threads)
    # With no pieces, the ground holds every vertex.
    return level, None if coarse is None else Descent(order, piece_of, coarse)


def _made_local(thinned: Thinned, threads: int) -> Thinned:
    graph = thinned.graph
    local = breadth_first_order(graph) if graph.is_scattered() else None
    if local is None:
        return thinned
    names = local if thinned.names is None else thinned.names[local]
    return thinned._replace(graph=relabel(graph, local, threads), names=names)


def _factor(graph: Graph, whole_size: int, top_entries: int | None) -> Factor | None:
    """The last level is solved exactly, where that costs a cycle little."""
    limit = Size()
    if graph.size > TINY_SIZE and top_entries is None:
        if graph.size > EXACT_SIZES[is_tree_like(graph, whole_size)]:
            return None
        limit = Size(EXACT_FILL[0] * graph.entries, TOP_PRODUCTS * graph.entries)
    elif graph.size > TINY_SIZE and top_entries is not None:
        if graph.size**2 > 2 * top_entries:
            return None
        limit = Size(EXACT_FILL[1] * graph.entries, LAST_PRODUCTS * top_entries)
    structure = analyse(graph, limit, is_threaded=False)
    return None if isinstance(structure, Size) else factor(structure, graph, 1)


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
