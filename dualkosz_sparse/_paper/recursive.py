"""Algorithm 4 to the letter: each round cuts, contracts, sparsifies and recurses."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.types import Floats, Vertices
from .._ext.core.graph import Graph
from .._ext.paper.dense import DenseFactor
from .._ext.paper.rounds import exact_rounds
from .._ext.system.residual import residual
from .algorithm import Advance, LinearMap
from .network import Network, dual_value, piece_supplies
from .options import RecursionOptions
from .sparsifier import sparsify_graph

# d over n. More would need fewer rounds but more levels, each of which multiplies work.
CUT_FRACTION = 0.3
# A frozen step may overshoot by at most this factor; at 2 it would stop being positive.
MAX_OVERSHOOT = 1.5


@dataclass
class WorkCounts:
    """What the recursion has done so far, for `repr`."""

    depth: int = 0
    dropped_edges: int = 0
    reverted_rounds: int = 0


class Recursive:
    def __init__(self, network: Network, options: RecursionOptions) -> None:
        self.network, self.options, self.counts = network, options, WorkCounts()
        self.cut_fraction = options.cut_fraction(network.graph, CUT_FRACTION)
        self.gamma, self.epsilon, self.n0 = options.gamma, options.epsilon, options.n0
        # By default no round makes fewer cuts than the base case could take.
        is_default = options.d is None and options.delta is None
        self.least_cuts = min(self.n0, network.graph.size) - 1 if is_default else 1
        self.interval = 1
        self.epoch = self.epoch_of(network)
        self.work = self._estimate_work()

    def cuts_per_round(self, graph: Graph) -> int:
        return max(self.least_cuts, self.options.cuts(graph, self.cut_fraction))

    def epoch_of(self, network: Network) -> float:
        """A round is worth d toggles, less the share that an inexact call loses."""
        return network.stretch / self.cuts_per_round(network.graph) / (1 - self.epsilon)

    def start(self, supply: Floats, rng: np.random.Generator) -> Advance:
        graph, potentials = self.network.graph, np.zeros_like(supply)
        if graph.size <= self.n0:
            return lambda _: DenseFactor(graph).potentials(supply)

        def advance(count: int) -> Floats:
            for _ in range(count):
                residuals = self.network.residual(supply, potentials)
                self._round(self.network, residuals, potentials, rng, 1)
            return potentials

        return advance

    def _round(
        self,
        network: Network,
        residuals: Floats,
        potentials: Floats,
        rng: np.random.Generator,
        depth: int,
    ) -> None:
        cuts = network.sample_cuts(self.cuts_per_round(network.graph), rng)
        contracted, _, piece_of = network.contract(cuts)
        sparse = self._sparsify(contracted, rng)
        supplies = piece_supplies(residuals, piece_of, contracted.size)
        shifts = self._solve(sparse, supplies, rng, depth)
        # The gain in B is that of the shifts on the contracted graph.
        if dual_value(supplies, shifts, residual(contracted, supplies, shifts)) > 0:
            potentials += (shifts - shifts[0]).take(piece_of)
        else:
            self.counts.reverted_rounds += 1

    def _solve(
        self, graph: Graph, supply: Floats, rng: np.random.Generator, depth: int
    ) -> Floats:
        """The recursive call: to a squared energy-norm error of epsilon."""
        self.counts.depth = max(self.counts.depth, depth)
        if graph.size <= self.n0:
            return DenseFactor(graph).potentials(supply)
        network = Network(graph)
        supply, potentials = supply[network.order], np.zeros(graph.size)
        rounds = math.ceil(self.epoch_of(network) * math.log(1 / self.epsilon))
        count = self.cuts_per_round(graph)
        if count < self.n0 and rounds:
            self.counts.depth = max(self.counts.depth, depth + 1)
            cuts = network.sample_cuts(rounds * count, rng).reshape(rounds, count)
            potentials = exact_rounds(
                network.graph, network.tree, supply, cuts, self.epsilon
            )
            return _unpermuted(potentials, network.order)
        for _ in range(rounds):
            residuals = network.residual(supply, potentials)
            gap = network.tree.gap(residuals)
            if gap <= self.epsilon * (dual_value(supply, potentials, residuals) + gap):
                break
            self._round(network, residuals, potentials, rng, depth + 1)
        return _unpermuted(potentials, network.order)

    def _sparsify(self, graph: Graph, rng: np.random.Generator) -> Graph:
        if graph.size <= self.n0:  # dense elimination gains nothing from it
            return graph
        sparse = sparsify_graph(graph, self.gamma, rng)
        self.counts.dropped_edges += (graph.entries - sparse.entries) // 2
        return sparse

    def freeze(self, rng: np.random.Generator) -> LinearMap:
        if self.network.graph.size <= self.n0:
            return DenseFactor(self.network.graph).potentials
        return self._frozen_rounds(self.network, self.network.graph.size, rng)

    def _frozen_rounds(
        self, network: Network, samples: int, rng: np.random.Generator
    ) -> LinearMap:
        """Rounds that together hold every cut, run forwards and then backwards."""
        cuts = network.frozen_cuts(samples, rng)
        count = self.cuts_per_round(network.graph)
        rounds = []
        for first in range(0, len(cuts), count):
            contracted, _, piece_of = network.contract(cuts[first : first + count])
            sparse = self._sparsify(contracted, rng)
            # Nothing linear can revert, so a sparsified step is shortened instead.
            length = 1.0
            if sparse is not contracted:
                length = min(1.0, MAX_OVERSHOOT * (1 - self.gamma))
            rounds.append((piece_of, sparse.size, length, self._frozen(sparse, rng)))

        def apply(supply: Floats) -> Floats:
            potentials = np.zeros_like(supply)
            for piece_of, pieces, length, solve in rounds + rounds[-2::-1]:
                residuals = network.residual(supply, potentials)
                shifts = solve(piece_supplies(residuals, piece_of, pieces))
                potentials += (length * (shifts - shifts[0])).take(piece_of)
            return potentials

        return apply

    def _frozen(self, graph: Graph, rng: np.random.Generator) -> LinearMap:
        if graph.size <= self.n0:
            return DenseFactor(graph).potentials
        network = Network(graph)
        apply = self._frozen_rounds(network, 0, rng)
        return lambda supply: _unpermuted(apply(supply[network.order]), network.order)

    def _estimate_work(self) -> float:
        """Takes each level's stretch and density to be like the top's."""
        graph = self.network.graph
        shrink = self.cuts_per_round(graph) / max(graph.size, 1)
        rounds = 1 + self.epoch * math.log(1 / self.epsilon) / 2
        size, calls, total = float(graph.size), 1.0, 0.0
        while size * shrink > self.n0:
            total += calls * 30 * graph.entries * size / graph.size
            size, calls = size * shrink, calls * rounds
        return total + calls * (20 * size + 1e5 + (size * shrink) ** 3 / 20)

    def describe(self) -> str:
        return (
            f"d = {self.cuts_per_round(self.network.graph):,}, gamma = {self.gamma:g}, "
            f"epsilon = {self.epsilon:g}, n0 = {self.n0:,}\n"
            f"so far: {self.counts.depth} levels deep, "
            f"{self.counts.dropped_edges:,} edges dropped, "
            f"{self.counts.reverted_rounds:,} rounds reverted"
        )


def _unpermuted(values: Floats, order: Vertices) -> Floats:
    result = np.empty_like(values)
    result[order] = values
    return result
