"""Random recursive mixtures of the other graphs, to find what tuning has missed."""

from collections.abc import Callable

import numpy as np

from . import _grids, _networks
from ._edges import Edges, Indices, spread_weights

SMALLEST_MIXTURE = 30
# Products add their factors' degrees, so depth and clique size bound the density.
MAX_DEPTH = 3
LARGEST_CLIQUE_STAR = 300


def chimera(size: int, rng: np.random.Generator) -> Edges:
    graph = _reweighted(_mixture(size, rng, MAX_DEPTH), rng)
    label = rng.permutation(graph.size)
    return graph._replace(tails=label[graph.tails], heads=label[graph.heads])


def _mixture(size: int, rng: np.random.Generator, depth: int) -> Edges:
    if (
        size < SMALLEST_MIXTURE
        or depth == 0
        or (depth < MAX_DEPTH and rng.random() < 0.3)
    ):
        return _ingredient(size, rng)
    operation = rng.choice(["join", "product", "necklace"])
    if operation == "join":
        part = round(size * rng.uniform(0.1, 0.9))
        return _join(
            _mixture(part, rng, depth - 1), _mixture(size - part, rng, depth - 1), rng
        )
    outer = _mixture(max(2, round(size ** rng.uniform(0.1, 0.9))), rng, depth - 1)
    inner = _mixture(max(2, round(size / outer.size)), rng, depth - 1)
    return (
        _product(outer, inner)
        if operation == "product"
        else _necklace(outer, inner, rng)
    )


def _ingredient(size: int, rng: np.random.Generator) -> Edges:
    makers: list[Callable[[], Edges]] = [
        lambda: _networks.path(size),
        lambda: _networks.tree(size, rng),
        lambda: _grids.lattice(size, 2),
        lambda: _grids.lattice(size, 3),
        lambda: _grids.percolation(size, rng),
        lambda: _networks.delaunay(size, rng),
        lambda: _networks.nearest_neighbours(size, rng),
        lambda: _networks.small_world(size, rng),
        lambda: _networks.power_law(size, rng),
        lambda: _networks.expander(size, rng),
    ]
    if size <= LARGEST_CLIQUE_STAR:
        makers.append(lambda: _networks.clique_star(size))
    return makers[rng.integers(len(makers))]()


def _union(size: int, *parts: tuple[Indices, Indices, np.ndarray]) -> Edges:
    fields = zip(*parts, strict=True)
    return Edges(size, *(np.concatenate(arrays, axis=None) for arrays in fields))


def _join(left: Edges, right: Edges, rng: np.random.Generator) -> Edges:
    """Side by side, with anything from one random edge between them to very many."""
    count = round(min(left.size, right.size) ** rng.random())
    bridges = (
        rng.integers(left.size, size=count),
        left.size + rng.integers(right.size, size=count),
        np.ones(count),
    )
    shifted = (right.tails + left.size, right.heads + left.size, right.weights)
    return _union(left.size + right.size, left[1:], shifted, bridges)


def _copies(inner: Edges, count: int) -> tuple[Indices, Indices, np.ndarray]:
    offsets = inner.size * np.arange(count)[:, None]
    return offsets + inner.tails, offsets + inner.heads, np.tile(inner.weights, count)


def _linked_copies(outer: Edges, inner: Edges, starts: Indices, ends: Indices) -> Edges:
    """A copy of `inner` for each vertex of `outer`, linked along its edges."""
    tails = inner.size * outer.tails[:, None] + starts
    heads = inner.size * outer.heads[:, None] + ends
    links = (tails, heads, outer.weights.repeat(tails.shape[1]))
    return _union(outer.size * inner.size, _copies(inner, outer.size), links)


def _product(outer: Edges, inner: Edges) -> Edges:
    return _linked_copies(outer, inner, np.arange(inner.size), np.arange(inner.size))


def _necklace(outer: Edges, inner: Edges, rng: np.random.Generator) -> Edges:
    shape = (len(outer.weights), round(inner.size ** (0.5 * rng.random())))
    starts, ends = rng.integers(inner.size, size=(2, *shape))
    return _linked_copies(outer, inner, starts, ends)


def _reweighted(graph: Edges, rng: np.random.Generator) -> Edges:
    """As it is, with random weights, or with the differences of a smooth field."""
    style = rng.choice(["plain", "random", "field"])
    if style == "plain":
        return graph
    if style == "random":
        return spread_weights(graph, rng.uniform(0, 8), rng)
    laplacian = graph.laplacian()
    field = rng.standard_normal(graph.size)
    step = 0.5 / np.maximum(laplacian.diagonal(), np.finfo(float).tiny)
    for _ in range(rng.integers(1, 20)):
        field -= step * (laplacian @ field)
    jumps = np.abs(field[graph.tails] - field[graph.heads]) + 1e-6
    return graph._replace(weights=graph.weights * jumps ** rng.choice([-1.0, 1.0]))
