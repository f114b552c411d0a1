"""Directed Laplacians: transport by a flow, Markov chains, and ranking on networks."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from .._core.types import Floats
from .._solve.path import set_up
from ._edges import Edges, Indices
from ._grids import lattice, side_for
from ._networks import NEAREST_NEIGHBOURS, POWER_LAW_LINKS, power_law

# In the pore network: decades of the throats' sizes, and the mean Péclet number.
PORE_DECADES, PORE_PECLET = 2, 5
# A walker's steps along the drift are likelier by this, at the mean distance.
DRIFT, ABSORBING_LAYER = 2, 0.05
LINKED_BACK = 0.25  # of the links between pages
PAGES_PER_SITE, LINKS_PER_PAGE, LEAVING_THE_SITE = 200, 7, 0.03
KATZ_FRACTION = 0.9  # of the critical value
ARRIVALS, SERVICES = 1.0, (1.1, 1.2)  # rates in the tandem queue


def _matrix(diagonal: Floats, weights: sp.csr_array) -> sp.csr_array:
    A = sp.csr_array(sp.dia_array((diagonal[None], [0]), weights.shape) - weights)
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return A


def _arcs(size: int, tails: Indices, heads: Indices, weights: Floats) -> sp.csr_array:
    kept = (tails != heads) & (weights != 0)
    return sp.csr_array((weights[kept], (tails[kept], heads[kept])), (size, size))


def _transport(graph: Edges, flows: Floats, outflow: Floats) -> sp.csr_array:
    """Upwind finite volumes. What leaves one cell enters another, so the columns sum
    to `outflow`. The graph's weights are diffusive, and `flows` run tail to head."""
    size, tails, heads, diffusion = graph
    forth, back = diffusion + flows.clip(min=0), diffusion - flows.clip(max=0)
    inflows = _arcs(size, np.r_[heads, tails], np.r_[tails, heads], np.r_[forth, back])
    return _matrix(inflows.T @ np.ones(size) + outflow, inflows)


def _in_a_box(size: int, dimensions: int) -> tuple[Edges, Floats, Indices, Floats]:
    """(a lattice, the middle and the axis of each edge, each cell's faces on walls)."""
    graph, side = lattice(size, dimensions), side_for(size, dimensions)
    cells = np.indices((side,) * dimensions).reshape(dimensions, -1)
    middles = (cells[:, graph.tails] + cells[:, graph.heads] + 1) / (2 * side)
    axes = (cells[:, graph.tails] != cells[:, graph.heads]).argmax(axis=0)
    return graph, middles, axes, 1.0 * (cells == 0) + (cells == side - 1)


def channel(size: int, dimensions: int, peclet: float) -> sp.csr_array:
    """A parabolic flow between insulated walls, from an inlet of fixed value."""
    graph, middles, axes, walls = _in_a_box(size, dimensions)
    flows = peclet * (axes == dimensions - 1)
    flows = flows * np.prod(4 * middles[:-1] * (1 - middles[:-1]), axis=0)
    arriving, leaving = (
        np.bincount(ends, flows, graph.size) for ends in (graph.heads, graph.tails)
    )
    is_inlet = (walls[-1] > 0) & (arriving == 0)
    return _transport(graph, flows, 2.0 * is_inlet + (arriving - leaving).clip(min=0))


def vortex(size: int, dimensions: int, peclet: float) -> sp.csr_array:
    """Closed streamlines between walls of fixed value. In 3-D, two eddies cross."""
    graph, middles, axes, walls = _in_a_box(size, dimensions)
    sines, cosines = np.sin(np.pi * middles), np.cos(np.pi * middles)
    flows = np.zeros(len(axes))
    for one, other in zip(range(dimensions), range(1, dimensions), strict=False):
        flows += (axes == one) * sines[one] * cosines[other]
        flows -= (axes == other) * sines[other] * cosines[one]
    return _transport(graph, peclet * flows, 2 * walls.sum(axis=0))


def pore_network(size: int, rng: np.random.Generator) -> sp.csr_array:
    """Throats of random sizes, with the flow that a pressure drop drives."""
    graph, side = lattice(size, 3), side_for(size, 3)
    areas = 10 ** rng.uniform(-PORE_DECADES / 2, PORE_DECADES / 2, len(graph.weights))
    depth = np.arange(graph.size) % side
    inlets, outlets = 1.0 * (depth == 0), 1.0 * (depth == side - 1)
    hydraulic = graph._replace(weights=areas**2).laplacian(inlets + outlets)
    pressure = set_up(hydraulic, solves=1).solve(inlets).x
    flows = areas**2 * (pressure[graph.tails] - pressure[graph.heads])
    speed = PORE_PECLET * areas.sum() / (np.abs(flows).sum() or 1)
    outflow = inlets + outlets * (1 + speed * pressure)
    return _transport(graph._replace(weights=areas), speed * flows, outflow)


def drifting_walk(size: int, rng: np.random.Generator) -> sp.csr_array:
    """I - P for steps to a point's nearest neighbours, until one wall absorbs them."""
    count, points = min(NEAREST_NEIGHBOURS, size - 1), rng.random((size, 3))
    if count == 0:
        return sp.csr_array(np.ones((1, 1)))
    distances, nearest = KDTree(points).query(points, range(2, count + 2))
    odds = DRIFT ** ((points[nearest, 0] - points[:, :1]) / distances.mean())
    steps = odds / odds.sum(axis=1, keepdims=True)
    # A little is lost at each step, or a clump of points could trap the walk for good.
    steps *= (1 - 1e-6) * (points[:, :1] < 1 - ABSORBING_LAYER)
    tails = np.arange(size).repeat(count)
    return _matrix(np.ones(size), _arcs(size, tails, nearest.ravel(), steps.ravel()))


def _citations(size: int, rng: np.random.Generator) -> sp.csr_array:
    """New vertices link to popular ones, and some of those link back."""
    _, old, new, _ = power_law(size, rng)
    back = rng.random(len(old)) < LINKED_BACK + 1 / POWER_LAW_LINKS
    tails, heads = np.r_[new, old[back]], np.r_[old, new[back]]
    return _arcs(size, tails, heads, np.ones(len(tails)))


def _sites(size: int, rng: np.random.Generator) -> sp.csr_array:
    """Pages link mostly within their site, so that a walk mixes slowly."""
    tails = np.arange(size).repeat(LINKS_PER_PAGE)
    leaves = rng.random(len(tails)) < LEAVING_THE_SITE
    sites = np.where(leaves, rng.integers(size, size=len(tails)), tails)
    pages = (PAGES_PER_SITE * rng.random(len(tails)) ** 2).astype(np.int64)
    heads = np.minimum(sites - sites % PAGES_PER_SITE + pages, size - 1)
    return _arcs(size, tails, heads, np.ones(len(tails)))


def _pagerank(links: sp.csr_array, damping: float) -> sp.csr_array:
    size = links.shape[0]
    inflows = sp.csr_array(links.T)
    inflows.data *= damping / (links @ np.ones(size))[inflows.indices]
    return _matrix(np.ones(size), inflows)


def pagerank(size: int, rng: np.random.Generator) -> sp.csr_array:
    return _pagerank(_citations(size, rng), 0.99)


def pagerank_of_sites(size: int, rng: np.random.Generator) -> sp.csr_array:
    return _pagerank(_sites(size, rng), 0.99)


def katz(size: int, rng: np.random.Generator) -> sp.csr_array:
    """An M-matrix that is far from dominant at its hubs."""
    inflows, vector = sp.csr_array(_citations(size, rng).T), np.ones(size)
    for _ in range(50):  # the least and the largest ratio bracket the spectral radius
        vector = inflows @ vector + vector
        vector = vector / vector.max() + 1e-12
    radius = float((inflows @ vector / vector).max()) or 1.0
    return _matrix(np.ones(size), inflows * (KATZ_FRACTION / radius))


def tandem_queue(size: int) -> sp.csr_array:
    """The generator of two queues in a row, negated. The chain stops when both are
    empty, so that the solution for ones is the mean time until then."""
    side = side_for(size, 2)
    first, second = np.divmod(states := np.arange(side**2), side)
    moves = [
        (first < side - 1, side, ARRIVALS),
        ((first > 0) & (second < side - 1), 1 - side, SERVICES[0]),
        (second > 0, -1, SERVICES[1]),
    ]
    tails = np.concatenate([states[can] for can, _, _ in moves])
    heads = np.concatenate([states[can] + step for can, step, _ in moves])
    rates = np.concatenate([np.full(can.sum(), rate) for can, _, rate in moves])
    arcs = _arcs(side**2, tails, heads, rates * (tails > 0))
    return _matrix(arcs @ np.ones(side**2) + (states == 0), arcs)
