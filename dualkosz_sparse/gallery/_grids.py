"""Graphs on square and cubic lattices."""

import numpy as np
import scipy.sparse as sp
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from ._edges import Edges, spread_weights, unweighted

ANISOTROPY = 1e3
CHECKERBOARD_CONTRAST = 1e6
CHECKERBOARD_SQUARES = 8  # along each axis
# scikit-image's random walker: its floor on weights, and a sharp value of beta.
IMAGE_FLOOR = 1e-10
IMAGE_BETA = 1000
# A little above the threshold of 1/2, where one tortuous cluster spans the grid.
PERCOLATION_BONDS = 0.52
PERCOLATION_CLUSTER_FRACTION = 0.75  # of the sites, roughly, at that density
HANGING_FRACTION = 0.08  # of the vertices
HANGING_TREE = 500  # vertices in each


def side_for(size: int, dimensions: int) -> int:
    return max(1, round(size ** (1 / dimensions)))


def lattice(size: int, dimensions: int, strong_axis: int | None = None) -> Edges:
    side = side_for(size, dimensions)
    numbers = np.arange(side**dimensions).reshape((side,) * dimensions)
    tails, heads, weights = [], [], []
    for axis in range(dimensions):
        tails.append(numbers.take(range(side - 1), axis).ravel())
        heads.append(tails[-1] + side ** (dimensions - 1 - axis))
        weights.append(
            np.full(len(tails[-1]), ANISOTROPY if axis == strong_axis else 1.0)
        )
    return Edges(
        numbers.size,
        np.concatenate(tails),
        np.concatenate(heads),
        np.concatenate(weights),
    )


def dirichlet(size: int, dimensions: int) -> sp.csr_array:
    graph = lattice(size, dimensions)
    ends = np.concatenate([graph.tails, graph.heads])
    missing = 2 * dimensions - np.bincount(ends, minlength=graph.size)
    return graph.laplacian(missing.astype(np.float64))


def rough(size: int, dimensions: int, rng: np.random.Generator) -> Edges:
    return spread_weights(lattice(size, dimensions), 6, rng)


def checkerboard(size: int, dimensions: int) -> Edges:
    graph, side = lattice(size, dimensions), side_for(size, dimensions)
    squares = np.indices((side,) * dimensions) * CHECKERBOARD_SQUARES // side
    conductivity = np.where(squares.sum(axis=0).ravel() % 2, CHECKERBOARD_CONTRAST, 1.0)
    harmonic_mean = 2 / (1 / conductivity[graph.tails] + 1 / conductivity[graph.heads])
    return graph._replace(weights=harmonic_mean)


def image(size: int, rng: np.random.Generator) -> Edges:
    """Pixels of a noisy picture of blobs, tied by how alike they are."""
    graph, side = lattice(size, 2), side_for(size, 2)
    field = ndimage.gaussian_filter(rng.standard_normal((side, side)), side / 40)
    shades = np.digitize(field, np.quantile(field, [0.25, 0.5, 0.75])) / 3
    picture = (shades + rng.normal(0, 0.02, shades.shape)).ravel()
    jumps = picture[graph.tails] - picture[graph.heads]
    return graph._replace(weights=np.exp(-IMAGE_BETA * jumps**2) + IMAGE_FLOOR)


def percolation(size: int, rng: np.random.Generator) -> Edges:
    """The largest cluster of a square lattice with nearly half its bonds removed."""
    graph = lattice(round(size / PERCOLATION_CLUSTER_FRACTION), 2)
    is_open = rng.random(len(graph.weights)) < PERCOLATION_BONDS
    tails, heads = graph.tails[is_open], graph.heads[is_open]
    graph = unweighted(graph.size, tails, heads)
    labels = connected_components(graph.laplacian(), directed=False)[1]
    inside = labels == np.bincount(labels).argmax()
    number, kept = np.cumsum(inside) - 1, inside[graph.tails]
    tails, heads = number[graph.tails[kept]], number[graph.heads[kept]]
    return Edges(int(inside.sum()), tails, heads, graph.weights[kept])


def with_hanging_trees(size: int, rng: np.random.Generator) -> Edges:
    """A cubic lattice, from which a few long and thin trees hang."""
    count = int(HANGING_FRACTION * size)
    graph = lattice(size - count, 3)
    twigs, depth = graph.size + np.arange(count), np.arange(count) % HANGING_TREE
    parents = twigs - np.minimum(rng.geometric(0.7, count), depth)
    parents[depth == 0] = rng.integers(graph.size, size=np.count_nonzero(depth == 0))
    tails, heads = np.r_[graph.tails, twigs], np.r_[graph.heads, parents]
    return Edges(graph.size + count, tails, heads, np.ones(len(tails)))
