"""Algorithm 1: toggle fundamental cycles, the primal baseline of Kelner et al."""

import math

import numpy as np

from .._core.types import Floats
from .._ext.paper.cycle_toggling import Decomposition
from .._ext.paper.stretch import path_resistances
from .algorithm import Advance, LinearMap
from .edges import EdgeList
from .network import Network, Sampler
from .toggle import LOOKS_PER_EPOCH


class CycleToggling:
    """Only off-tree flows are stored: the supplies then fix the flow on the tree."""

    def __init__(self, network: Network) -> None:
        self.network = network
        edges = EdgeList.of(network.graph)
        parent = network.tree.arrays()[0]
        is_off_tree = parent[edges.heads] != edges.tails
        self.tails, self.heads, weights = edges.select(is_off_tree)
        self.resistances = 1 / weights
        paths = path_resistances(network.tree, self.tails, self.heads)
        self.cycle_resistances = self.resistances + paths
        self.cycles = Sampler(1 + paths * weights)
        self.decomposition = Decomposition(network.tree)
        self.epoch = self.cycles.total
        # A look costs O(m), however few cycles there are.
        self.interval = math.ceil(max(self.epoch, len(edges.weights)) / LOOKS_PER_EPOCH)
        self.work = 20 * math.log2(network.graph.size + 1)

    def start(self, supply: Floats, rng: np.random.Generator) -> Advance:
        flows = np.zeros(len(self.tails))
        potentials = self.tree_potentials(supply, flows)

        def advance(count: int) -> Floats:
            self.decomposition.toggle(
                self.cycles.draw(count, rng),
                self.tails,
                self.heads,
                self.resistances,
                self.cycle_resistances,
                potentials,
                flows,
            )
            potentials[:] = self.tree_potentials(supply, flows)
            return potentials

        return advance

    def tree_potentials(self, supply: Floats, flows: Floats) -> Floats:
        sent = np.bincount(self.tails, flows, len(supply))
        received = np.bincount(self.heads, flows, len(supply))
        return self.network.tree.potentials(supply - sent + received)

    def freeze(self, rng: np.random.Generator) -> LinearMap:
        raise ValueError(
            "method 'kosz' gives no preconditioner; use 'multilevel', 'toggle', "
            "'batched' or 'recursive'"
        )

    def describe(self) -> str:
        return f"cycle toggles on {len(self.tails):,} off-tree edges"
