"""Algorithms 2 and 3: toggle fundamental cuts, one by one or in blocks."""

import math
from abc import ABC, abstractmethod

import numpy as np

from .._core.types import Floats, Vertices
from .._ext.paper.treeflow import CutFlows, interaction_table
from .algorithm import Advance, LinearMap, check_count
from .network import Network, piece_supplies

# The H table takes 8 n² bytes, so this admits 5,792 vertices.
TABLE_BYTES = 2**28
# The residual is looked at this often in τ toggles, so few toggles are wasted.
LOOKS_PER_EPOCH = 4
# A block's O(m) passes cost several times more for each edge than its table does for
# each entry, which puts the best length above √m.
BLOCK_FACTOR = 2


class CutToggling(ABC):
    """What both share. They draw the same cuts, and so find the same potentials."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.epoch = network.stretch
        self.interval = math.ceil(network.stretch / LOOKS_PER_EPOCH)

    @abstractmethod
    def toggle(self, cuts: Vertices, supply: Floats, potentials: Floats) -> None:
        """Toggle the cuts in order, updating `potentials`."""

    def start(self, supply: Floats, rng: np.random.Generator) -> Advance:
        potentials = np.zeros_like(supply)

        def advance(count: int) -> Floats:
            self.toggle(self.network.sample_cuts(count, rng), supply, potentials)
            return potentials

        return advance

    def freeze(self, rng: np.random.Generator) -> LinearMap:
        forward = self.network.frozen_cuts(math.ceil(self.network.stretch), rng)
        cuts = np.append(forward, forward[::-1])

        def apply(supply: Floats) -> Floats:
            potentials = np.zeros_like(supply)
            self.toggle(cuts, supply, potentials)
            return potentials

        return apply


class Toggle(CutToggling):
    """Algorithm 2."""

    def __init__(self, network: Network, *, table_bytes: int = TABLE_BYTES) -> None:
        super().__init__(network)
        graph, tree = network.graph, network.tree
        self.table, self.work = None, float(graph.size)
        if 8 * graph.size**2 <= check_count("table_bytes", table_bytes, 0):
            self.table = interaction_table(graph, tree)
        elif network.stretch:
            starts, (_, end, link) = graph.arrays()[0], tree.arrays()
            cuts = ~network.is_root
            chances = network.conductances[cuts] / link[cuts] / network.stretch
            self.work = float(chances @ (starts[end] - starts[:-1])[cuts])

    def toggle(self, cuts: Vertices, supply: Floats, potentials: Floats) -> None:
        network = self.network
        residuals = network.residual(supply, potentials)
        flows = CutFlows(network.graph, network.tree, self.table, residuals)
        flows.toggle(cuts, network.conductances[cuts])
        potentials += flows.potentials()

    def describe(self) -> str:
        if self.table is None:
            return "single toggles, without the H table"
        return f"single toggles, with an H table of {self.table.nbytes:,} bytes"


class Batched(CutToggling):
    """Algorithm 3."""

    def __init__(self, network: Network, *, block_size: int | None = None) -> None:
        super().__init__(network)
        edges = network.graph.entries // 2
        if block_size is None:
            block_size = max(1, round(BLOCK_FACTOR * math.sqrt(edges)))
        self.block_size = check_count("block_size", block_size, 1)
        pieces = min(self.block_size, network.graph.size)
        self.work = (20 * edges + 5 * pieces**2) / self.block_size + pieces

    def toggle(self, cuts: Vertices, supply: Floats, potentials: Floats) -> None:
        network = self.network
        for first in range(0, len(cuts), self.block_size):
            block = cuts[first : first + self.block_size]
            graph, tree, piece_of = network.contract(block)
            residuals = network.residual(supply, potentials)
            supplies = piece_supplies(residuals, piece_of, graph.size)
            flows = CutFlows(graph, tree, interaction_table(graph, tree), supplies)
            flows.toggle(piece_of[block], network.conductances[block])
            potentials += flows.potentials().take(piece_of)

    def describe(self) -> str:
        return f"blocks of {self.block_size:,} toggles"
