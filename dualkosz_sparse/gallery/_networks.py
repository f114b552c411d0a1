"""Geometric, random and tree-like graphs."""

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ._edges import Edges, unweighted

NEAREST_NEIGHBOURS = 8
SMALL_WORLD_REACH = 3  # neighbours on each side of the ring
SMALL_WORLD_REWIRED = 0.05
POWER_LAW_LINKS = 4  # made by each new vertex
EXPANDER_CYCLES = 3
COMMUNITY_SIZES = (20, 2000)  # most are small
COMMUNITY_FRIENDS = 3  # chosen by each member, beside the hub


def path(size: int) -> Edges:
    return unweighted(size, np.arange(size - 1), np.arange(1, size))


def tree(size: int, rng: np.random.Generator) -> Edges:
    """Each vertex hangs on a random earlier one."""
    children = np.arange(1, size)
    return unweighted(
        size, children, (rng.random(size - 1) * children).astype(np.int64)
    )


def delaunay(size: int, rng: np.random.Generator) -> Edges:
    if size < 4:
        return path(size)
    corners = Delaunay(rng.random((size, 2))).simplices
    return unweighted(size, corners.ravel(), np.roll(corners, 1, axis=1).ravel())


def nearest_neighbours(size: int, rng: np.random.Generator) -> Edges:
    """Random points in a cube, with weights that fall off with distance."""
    count = min(NEAREST_NEIGHBOURS, size - 1)
    if count == 0:
        return path(size)
    points = rng.random((size, 3))
    distances, nearest = KDTree(points).query(points, range(2, count + 2))
    weights = np.exp(-((distances / distances.mean()) ** 2))
    return Edges(size, np.arange(size).repeat(count), nearest.ravel(), weights.ravel())


def small_world(size: int, rng: np.random.Generator) -> Edges:
    """Watts and Strogatz's ring, with a few edges moved to random ends."""
    tails = np.tile(np.arange(size), SMALL_WORLD_REACH)
    heads = (tails + np.arange(1, SMALL_WORLD_REACH + 1).repeat(size)) % size
    rewired = rng.random(len(heads)) < SMALL_WORLD_REWIRED
    heads[rewired] = rng.integers(size, size=int(rewired.sum()))
    return unweighted(size, tails, heads)


def power_law(size: int, rng: np.random.Generator) -> Edges:
    """Preferential attachment: each new edge copies an end of a random earlier one."""
    count = POWER_LAW_LINKS * (size - 1)
    tails = 1 + np.arange(count) // POWER_LAW_LINKS
    earlier = POWER_LAW_LINKS * (tails - 1)
    source = (rng.random(count) * earlier).astype(np.int64)
    heads = np.where(rng.random(count) < 0.5, tails[source], -1)
    heads[earlier == 0] = 0
    while len(pending := np.flatnonzero(heads < 0)):
        heads[pending] = heads[source[pending]]
    return unweighted(size, tails, heads)


def expander(size: int, rng: np.random.Generator) -> Edges:
    """A union of random cycles through all vertices."""
    cycles = np.array([rng.permutation(size) for _ in range(EXPANDER_CYCLES)])
    return unweighted(size, cycles.ravel(), np.roll(cycles, 1, axis=1).ravel())


def clique_star(size: int) -> Edges:
    """k / 2 cliques of k vertices, each tied to the centre by one edge."""
    order = max(2, round((2 * size) ** 0.5))
    firsts = 1 + order * np.arange(max(1, order // 2))
    low, high = np.triu_indices(order, 1)
    tails = np.concatenate([(firsts[:, None] + low).ravel(), np.zeros_like(firsts)])
    heads = np.concatenate([(firsts[:, None] + high).ravel(), firsts])
    return Edges(1 + order * len(firsts), tails, heads, np.ones(len(tails)))


def communities(size: int, rng: np.random.Generator) -> Edges:
    """Each has a hub that knows all its members. Only hubs know other communities."""
    least, most = COMMUNITY_SIZES
    drawn = least * (most / least) ** rng.random(size // least + 1) ** 2
    hubs = np.r_[0, np.cumsum(drawn.astype(np.int64))]
    hubs = hubs[hubs < size]
    sizes, count = np.diff(hubs, append=size), len(hubs)
    home, members = hubs.repeat(sizes), sizes.repeat(sizes)
    friends = [home + rng.integers(members) for _ in range(COMMUNITY_FRIENDS)]
    earlier = (rng.random(count - 1) * np.arange(1, count)).astype(np.int64)
    tails = [np.arange(size)] * (1 + COMMUNITY_FRIENDS) + [hubs[1:]] * 2
    heads = [home, *friends, hubs[earlier], rng.choice(hubs, count - 1)]
    return unweighted(size, np.concatenate(tails), np.concatenate(heads))
