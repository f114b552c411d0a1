"""Set-up of the multilevel method: eliminate, cut, contract, and repeat."""

import os
from dataclasses import dataclass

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


def T(name, default):
    return float(os.environ.get(name, default))


ELIMINATION_SHARE = T("ELIM", 0.1)
SCATTERED_SHARE = T("SCAT", 0.15)
SMALLEST_BASE = 48
LARGEST_BASE = 400
MAX_LEVELS = 40
OVERCORRECTION = T("OVER", 1.6)
SINGLE = T("SINGLE", 1.0)
MARGIN = T("MARGIN", 1.25)
DECAY = T("DECAY", 0.75)
EXACT = T("EXACT", 1.4)
VERTEX_WORK = 4


@dataclass
class Level:
    """One graph of the hierarchy: eliminated vertices, and the core that is left."""

    position: Vertices  # of each vertex in the level's vectors
    length: int  # of those vectors
    entries: int
    pivots: Pivots
    base: DenseFactor | None = None
    core: SlicedGraph | None = None
    transfer: Transfer | None = None
    below: "Level | None" = None
    # The level above receives linear * B b, or B (linear - quadratic * A B) b.
    linear: float = 1.0
    quadratic: float = 0.0


def build_levels(graph: Graph, threads: int) -> list[Level]:
    base_size = int(np.clip(np.cbrt(4.0 * graph.entries), SMALLEST_BASE, LARGEST_BASE))
    levels: list[Level] = []
    link = None
    while True:
        size, entries = graph.size, graph.entries
        graph, names, eliminated, neighbours, factors = _eliminate_low_degrees(
            graph, base_size, threads
        )
        position = np.empty(size, np.int32)
        base = core = None
        if graph.size <= base_size:
            base = DenseFactor(graph)
            first = graph.size
            position[names] = np.arange(first, dtype=np.int32)
        else:
            if not levels and graph.crossing_share() > SCATTERED_SHARE:
                local_order = breadth_first_order(graph)
                if local_order is not None:
                    graph, names = relabel(graph, local_order, threads), names[local_order]
            order, core_position = sweep_order(graph, threads)
            core = SlicedGraph(graph, order, core_position, threads)
            first = core.length
            position[names] = core_position
        length = first + len(eliminated)
        position[eliminated] = np.arange(first, length, dtype=np.int32)
        pivots = Pivots(neighbours, factors, position, first)
        level = Level(position, length, entries, pivots, base, core)
        if link is not None:
            levels[-1].transfer = Transfer(*link, position, length)
            levels[-1].below = level
        levels.append(level)
        if core is None or len(levels) == MAX_LEVELS:
            break
        count, piece_of = cut_into_pieces(graph, threads)
        if count == 0:
            break
        graph = contract(graph, count, piece_of, threads)
        link = (core, order, piece_of)
    _plan_visits(levels)
    return levels


def _eliminate_low_degrees(
    graph: Graph, base_size: int, threads: int
) -> tuple[Graph, Vertices, Vertices, Vertices, Floats]:
    names = np.arange(graph.size, dtype=np.int32)
    eliminated = np.empty(graph.size, np.int32)
    neighbours = np.empty((graph.size, 3), np.int32)
    factors = np.empty((graph.size, 4))
    count = 0
    while graph.size > base_size:
        chosen = choose_low_degree(graph)
        if len(chosen) < ELIMINATION_SHARE * graph.size:
            break
        rows = slice(count, count + len(chosen))
        eliminated[rows] = names[chosen]
        graph, names = eliminate(
            graph, chosen, names, neighbours[rows], factors[rows], threads
        )
        count = rows.stop
    return graph, names, eliminated[:count], neighbours[:count], factors[:count]


def _work(level: Level) -> float:
    if level.core is None:
        return level.base.size**2 / 4
    return level.core.entries + VERTEX_WORK * level.core.rows


def _plan_visits(levels: list[Level]) -> None:
    allowance, visits = _work(levels[0]), 1
    twice = [False]
    for level in levels[1:]:
        allowance *= DECAY
        twice.append(level.core is not None and 2 * visits * _work(level) <= allowance)
        visits *= 1 + twice[-1]
    bound = 1.0
    for level, doubled in zip(levels[:0:-1], twice[:0:-1]):
        if level.core is None:
            level.linear = bound = EXACT
        elif doubled:
            middle = MARGIN * bound / 2
            level.linear = 2 * OVERCORRECTION / middle
            level.quadratic = OVERCORRECTION / middle**2
            bound = OVERCORRECTION
        else:
            level.linear = SINGLE
            bound *= SINGLE
