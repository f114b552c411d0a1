"""Spectral sparsification by bundles of spanners, which calls no solver."""

import math

import numpy as np

from .._core.types import Offsets
from .._ext.core.graph import Graph
from .._ext.paper.spanner import spanner
from .edges import EdgeList

# A bundle has this many spanners for each unit of ln(n) / gamma². The proofs ask for
# far more; this is what generalised eigenvalues on hard graphs showed to be needed.
BUNDLE_FACTOR = 0.6
KEPT_FRACTION = 0.25
# A round must drop this share of the edges to be worth its error. Errors add up, so
# later rounds must drop enough for the sum to be a short geometric series.
FIRST_ROUND_FRACTION = 0.1
LATER_ROUND_FRACTION = 0.4


def sparsify_graph(graph: Graph, gamma: float, rng: np.random.Generator) -> Graph:
    """The graph itself, if it is too sparse to lose any edges. It has no ground."""
    spanners = math.ceil(BUNDLE_FACTOR * math.log(max(graph.size, 2)) / gamma**2)
    share = FIRST_ROUND_FRACTION
    while graph.entries > 4 * spanners * graph.size:  # below that, all is bundle
        rest, bundle = EdgeList.of(graph), []
        worthwhile = share * len(rest.weights) / (1 - KEPT_FRACTION)
        for _ in range(spanners):
            chosen = spanner(*rest, cluster_lifetimes(graph.size, rng))
            bundle.append(rest.select(chosen))
            rest = rest.select(~chosen)
            if len(rest.weights) < worthwhile:
                return graph
        sample = rest.select(rng.random(len(rest.weights)) < KEPT_FRACTION)
        sample = sample._replace(weights=sample.weights / KEPT_FRACTION)
        graph = EdgeList.union(*bundle, sample).graph(graph.size)
        share = LATER_ROUND_FRACTION
    return graph


def cluster_lifetimes(size: int, rng: np.random.Generator) -> Offsets:
    """Half the clusters survive each phase, for log2(n) phases."""
    return np.minimum(rng.geometric(0.5, size), size.bit_length()).astype(np.int64)
