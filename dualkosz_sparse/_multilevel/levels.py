"""The levels of a hierarchy, and the one loop that stacks them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from .._core.types import Floats, Vertices
from .._direct.factorization import factor
from .._direct.low_degree import SchurComplement, untouched
from .._ext.core.graph import Graph
from .._ext.direct.elimination import Pivots
from .._ext.direct.factor import Factor
from .._ext.direct.structure import Structure
from .._ext.multilevel.network import slice_network
from .._ext.multilevel.slices import SlicedGraph
from .._ext.multilevel.smoother import GaussSeidel, Jacobi, Smoother
from .._ext.multilevel.transfer import Transfer
from .w_cycle import sweep_work

# A guard: each level is normally under half the size of the one above.
MAX_LEVELS = 40
GAUSS_SEIDEL = GaussSeidel()

# Makes a level's smoother from its Schur complement, and each vertex's row.
MakeSmoother = Callable[[Graph, Vertices], Smoother]


def gauss_seidel(graph: Graph, row_of: Vertices) -> Smoother:
    return GAUSS_SEIDEL


@dataclass
class Level:
    """One graph of the hierarchy: eliminated vertices, and their Schur complement.

    A level's vectors hold the Schur complement, and then those vertices. The first is
    either smoothed (`sliced`) or, if that is cheap, factored (`base`).
    """

    position: Vertices  # of each vertex in the level's vectors
    length: int  # of those vectors
    entries: int
    pivots: Pivots
    base: Factor | None = None
    sliced: SlicedGraph | None = None
    smoother: Smoother = GAUSS_SEIDEL
    transfer: Transfer | None = None
    below: "Level | None" = None
    is_above_sample: bool = False  # whether `below` has only some of the edges
    steps: tuple[float, ...] = (1.0,)  # these two are a `Visit`
    gain: float = 1.0
    corners: Vertices | tuple[()] = ()  # of slivers, in the Schur complement

    @property
    def fits_float32(self) -> bool:
        """Whether the cycle from here down can run in it."""
        if self.sliced is None:
            return True
        is_fit = self.sliced.fits_float32 and not self.smoother.stores_residual()
        return is_fit and (self.below is None or self.below.fits_float32)

    @property
    def work(self) -> float:
        return (
            sweep_work(self.sliced.rows, self.sliced.entries)
            if self.sliced
            else math.inf
        )


class Descent(NamedTuple):
    """The way from a smoothed level to the one below."""

    coarse: Graph
    transfer_to: Callable[[Level], Transfer]


def transfer_to(
    sliced: SlicedGraph, row_of: Vertices, aggregate_of: Vertices, below: Level
) -> Transfer:
    return Transfer(sliced, row_of, aggregate_of, below.position, below.length)


def stack_levels(
    graph: Graph, make: Callable[[Graph, int], tuple[Level, Descent | None] | None]
) -> list[Level] | None:
    """`make(graph, depth)` builds each level, or returns None to give up."""
    levels: list[Level] = []
    above = None
    while len(levels) < MAX_LEVELS:
        if (made := make(graph, len(levels))) is None:
            return None
        level, descent = made
        if above:
            levels[-1].below, levels[-1].transfer = level, above.transfer_to(level)
        levels.append(level)
        if descent is None:
            break
        above, graph = descent, descent.coarse
    return levels


def factored_level(whole: Graph, schur: SchurComplement, structure: Structure) -> Level:
    level = placed(whole, schur, structure.position, schur.graph.size, 1)
    level.base = factor(structure, schur.graph, 1)
    return level


def smoothed_level(
    whole: Graph,
    schur: SchurComplement,
    row_of: Vertices,
    sliced: SlicedGraph,
    smoother: Smoother,
    threads: int,
) -> Level:
    level = placed(whole, schur, row_of, sliced.length, threads)
    level.sliced, level.smoother = sliced, smoother
    return level


def network_level(
    graph: Graph,
    diagonal: Floats,
    uniform_weight: float,
    threads: int,
    is_directed: bool = False,
) -> Level:
    """A lone level, for Jacobi's steps. The weight is 0 if the weights differ."""
    sliced, row_of = slice_network(
        graph, diagonal, uniform_weight, is_directed, threads
    )
    return smoothed_level(graph, untouched(graph), row_of, sliced, Jacobi(), threads)


def placed(
    whole: Graph,
    schur: SchurComplement,
    row_of: Vertices,
    first_pivot: int,
    threads: int,
) -> Level:
    position, pivots = schur.place(row_of, first_pivot, threads)
    return Level(position, first_pivot + pivots.count, whole.entries, pivots)
