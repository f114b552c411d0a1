"""A graph with its low-stretch tree: what every algorithm of the paper starts from."""

import numpy as np

from .._core.types import Floats, Indices, Vertices
from .._ext.core.contraction import contract
from .._ext.core.graph import Graph
from .._ext.core.relabel import relabel
from .._ext.paper.cut_sweep import record_sweep
from .._ext.paper.tree import Tree
from .._ext.system.residual import residual
from .low_stretch import grow_tree


class Sampler:
    """Draws indices in proportion to weights. One uniform number is used for each."""

    def __init__(self, weights: Floats) -> None:
        self._choices = np.flatnonzero(weights)
        self._bounds = np.cumsum(weights[self._choices])
        self.total = float(weights.sum())

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        if not self.total:
            return self._choices  # empty: there is nothing to draw
        points = rng.random(count) * self.total
        return self._choices[np.searchsorted(self._bounds[:-1], points, "right")]


class Network:
    """The graph is renumbered in the tree's preorder; `order` has the old numbers."""

    def __init__(self, graph: Graph, root: int | None = None) -> None:
        self.tree, self.order = grow_tree(graph, root)
        self.graph = relabel(graph, self.order, 1)
        parent, everyone = self.tree.arrays()[0], np.arange(graph.size, dtype=np.int32)
        # Of each cut: 1 / R(C), and r(e) / R(C).
        _, conductances, stretches = record_sweep(self.graph, parent, everyone)
        self.conductances, self.is_root = conductances.copy(), parent < 0
        self._cuts = Sampler(stretches)
        self.stretch = self._cuts.total  # τ, the sum of r(e) / R(C)

    def sample_cuts(self, count: int, rng: np.random.Generator) -> Vertices:
        """Fundamental cuts, each with probability r(e) / R(C) / τ."""
        return self._cuts.draw(count, rng).astype(np.int32)

    def frozen_cuts(self, samples: int, rng: np.random.Generator) -> Vertices:
        """Samples, shuffled with every cut once, so that no direction is missed."""
        every = np.flatnonzero(~self.is_root).astype(np.int32)
        return rng.permutation(np.append(every, self.sample_cuts(samples, rng)))

    def residual(self, supply: Floats, potentials: Floats) -> Floats:
        return residual(self.graph, supply, potentials)

    def contract(self, cuts: Vertices) -> tuple[Graph, Tree, Vertices]:
        """Contract all other tree edges: (H, its tree, each vertex's piece)."""
        piece_of, tree = self.tree.split(cuts)
        return contract(self.graph, tree.size, piece_of, 1), tree, piece_of


def piece_supplies(residuals: Floats, piece_of: Vertices, count: int) -> Floats:
    """b_H. Piece 0, which holds the roots, takes up the balance."""
    supplies = np.bincount(piece_of, residuals, count).astype(np.float64, copy=False)
    supplies[0] = -supplies[1:].sum()
    return supplies


def dual_value(supply: Floats, potentials: Floats, residuals: Floats) -> float:
    """B(x) = b.x - x.Lx / 2, from the residual b - L x."""
    return float(np.einsum("i,i", supply + residuals, potentials)) / 2
