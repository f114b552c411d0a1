"""Set-up of the multilevel method: eliminate, cut, contract, and repeat."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._ext.contraction import contract
from ._ext.dense import DenseFactor
from ._ext.elimination import Pivots, choose_low_degree, eliminate
from ._ext.graph import Graph
from ._ext.ordering import sweep_order
from ._ext.pieces import cut_into_pieces
from ._ext.relabel import breadth_first_order, relabel
from ._ext.slices import SlicedGraph
from ._ext.transfer import Transfer
from ._types import Floats, Vertices

# A round of elimination rebuilds the graph, so it must remove this share of it.
FIRST_ROUND_SHARE = 0.1
# Later rounds mostly halve chains, which contraction handles worst, so they need less.
LATER_ROUND_SHARE = 0.04
# With this share of the edges between chunks, the numbering is not local.
SCATTERED_SHARE = 0.15
# The base case is as large as one pass over the top level can pay for, within these.
BASE_SIZES = (48, 400)
# A guard: each level is normally under half the size of the one above.
MAX_LEVELS = 40

# A vertex costs a visit about as much as this many stored edges.
VERTEX_WORK = 4
# All visits to a level may cost this share of those to the level above.
WORK_DECAY = 0.75
# Moving pieces rigidly overstates the energy, so their shifts are enlarged up to this.
OVERCORRECTION = 1.35
# Two visits are tuned for eigenvalues down to this share of the largest.
SPECTRUM_FLOOR = 0.12


@dataclass
class Level:
    """One graph of the hierarchy: eliminated vertices, and the core that is left.

    A level's vectors hold the core and then the eliminated vertices. The core is
    either swept (`core`) or, if small, factored (`base`).
    """

    position: Vertices  # of each vertex in the level's vectors
    length: int  # of those vectors
    entries: int
    pivots: Pivots
    base: DenseFactor | None
    core: SlicedGraph | None
    transfer: Transfer | None = None
    below: "Level | None" = None
    steps: tuple[float, ...] = (1.0,)  # x += step * visit(b - A x), once or twice
    gain: float = 1.0  # multiplies the result on its way up


class Reduced(NamedTuple):
    """A graph after elimination. Names are the vertices' numbers before it."""

    graph: Graph
    names: Vertices
    eliminated: Vertices
    neighbours: Vertices
    factors: Floats


def build_levels(graph: Graph, threads: int) -> list[Level]:
    base_size = max(BASE_SIZES[0], min(int(graph.entries ** (1 / 3)), BASE_SIZES[1]))
    level, graph, order = _build_level(graph, base_size, True, threads)
    levels = [level]
    while level.core is not None and len(levels) < MAX_LEVELS:
        count, piece_of = cut_into_pieces(graph, threads)
        if count == 0:  # the ground holds every vertex
            break
        graph = contract(graph, count, piece_of, threads)
        below, graph, order_below = _build_level(graph, base_size, False, threads)
        level.transfer = Transfer(
            level.core, order, piece_of, below.position, below.length
        )
        level.below = below
        level, order = below, order_below
        levels.append(level)
    _plan_visits(levels)
    return levels


def _build_level(
    graph: Graph, base_size: int, is_top: bool, threads: int
) -> tuple[Level, Graph, Vertices]:
    """The level, the graph of its core, and that graph's vertices in sweep order."""
    size, entries = graph.size, graph.entries
    reduced = _eliminate_low_degrees(graph, base_size, threads)
    graph, names = reduced.graph, reduced.names
    base = core = None
    if graph.size <= base_size:
        base, first_pivot = DenseFactor(graph), graph.size
        order = position = np.arange(graph.size, dtype=np.int32)
    else:
        # Lower levels inherit the top's locality.
        if is_top and graph.crossing_share() > SCATTERED_SHARE:
            local = breadth_first_order(graph)
            if local is not None:
                graph, names = relabel(graph, local, threads), names[local]
        order, position = sweep_order(graph, threads)
        core = SlicedGraph(graph, order, position, is_top, threads)
        first_pivot = core.length
    length = first_pivot + len(reduced.eliminated)
    if len(reduced.eliminated) or names is not reduced.names:
        core_position, position = position, np.empty(size, np.int32)
        position[names] = core_position
        position[reduced.eliminated] = np.arange(first_pivot, length, dtype=np.int32)
    pivots = Pivots(reduced.neighbours, reduced.factors, position, first_pivot)
    return Level(position, length, entries, pivots, base, core), graph, order


def _eliminate_low_degrees(graph: Graph, base_size: int, threads: int) -> Reduced:
    names = np.arange(graph.size, dtype=np.int32)
    rounds = [(np.empty(0, np.int32), np.empty((0, 3), np.int32), np.empty((0, 4)))]
    share = FIRST_ROUND_SHARE
    while graph.size > base_size:
        chosen = choose_low_degree(graph)
        if len(chosen) < share * graph.size:
            break
        neighbours, factors = (
            np.empty((len(chosen), 3), np.int32),
            np.empty((len(chosen), 4)),
        )
        rounds.append((names[chosen], neighbours, factors))
        graph, names = eliminate(graph, chosen, names, neighbours, factors, threads)
        share = LATER_ROUND_SHARE
    return Reduced(graph, names, *map(np.concatenate, zip(*rounds, strict=True)))


def _plan_visits(levels: list[Level]) -> None:
    """Visit a level twice where work allows, and keep the whole cycle positive.

    `bound` is a proved bound on the eigenvalues of (cycle * matrix) at each level.
    Two Chebyshev steps are positive up to it, and never multiply it further.
    """
    works = [
        level.core.entries + VERTEX_WORK * level.core.rows if level.core else math.inf
        for level in levels
    ]
    visits, twice = 1, [False]
    for depth in range(1, len(levels)):
        twice.append(2 * visits * works[depth] <= WORK_DECAY**depth * works[0])
        visits *= 1 + twice[-1]
    bound = 1.0
    for depth in range(len(levels) - 1, 0, -1):
        level = levels[depth]
        if level.base is not None:
            level.gain = bound = OVERCORRECTION
        elif twice[depth]:
            middle, reach = (
                bound * (1 + SPECTRUM_FLOOR) / 2,
                bound * (1 - SPECTRUM_FLOOR) / 2,
            )
            level.steps = tuple(
                1 / (middle + s * reach / math.sqrt(2)) for s in (1, -1)
            )
            ripple = reach**2 / (2 * middle**2 - reach**2)
            level.gain, bound = OVERCORRECTION / (1 + ripple), OVERCORRECTION
