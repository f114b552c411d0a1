"""Graphs as lists of edges, the form in which the generators make them."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.types import Floats

Indices = NDArray[np.integer[Any]]


class Edges(NamedTuple):
    """An undirected graph. Repeated edges add up, and loops count for nothing."""

    size: int
    tails: Indices
    heads: Indices
    weights: Floats

    def laplacian(self, ground: Floats | None = None) -> sp.csr_array:
        proper = self.tails != self.heads
        index_type = np.int32 if 2 * len(proper) + self.size < 2**31 else np.int64
        low = np.minimum(self.tails, self.heads)[proper].astype(index_type)
        high = np.maximum(self.tails, self.heads)[proper].astype(index_type)
        shape = (self.size, self.size)
        upper = sp.csr_array((self.weights[proper], (low, high)), shape=shape)
        adjacency = upper + upper.T
        diagonal = adjacency @ np.ones(self.size) + (0 if ground is None else ground)
        return sp.csr_array(
            sp.dia_array((diagonal[None], [0]), shape=shape) - adjacency
        )


def unweighted(size: int, tails: Indices, heads: Indices) -> Edges:
    """Weight 1 on each distinct pair."""
    low, high = np.minimum(tails, heads).astype(np.int64), np.maximum(tails, heads)
    low, high = np.divmod(np.unique((low * size + high)[low != high]), size)
    return Edges(size, low, high, np.ones(len(low)))


def spread_weights(graph: Edges, decades: float, rng: np.random.Generator) -> Edges:
    """Multiply the weights by log-uniform factors that span so many decades."""
    factors = 10 ** rng.uniform(-decades / 2, decades / 2, len(graph.weights))
    return graph._replace(weights=graph.weights * factors)
