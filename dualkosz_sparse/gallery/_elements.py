"""Stiffness matrices of finite elements, in which some edges have negative weights."""

from itertools import permutations

import numpy as np
from scipy.spatial import Delaunay

from .._core.types import Floats
from ._edges import Edges, Indices
from ._grids import ANISOTROPY, side_for
from ._networks import path

JITTER = 0.15  # of the lattice's spacing
# Gauss's four points of a tetrahedron, in barycentric coordinates.
GAUSS_POINTS = (5 - 5**0.5) / 20 + np.eye(4) / 5**0.5


def linear(size: int, dimensions: int, rng: np.random.Generator) -> Edges:
    """On the Delaunay mesh of random points, with all its slivers."""
    if size < dimensions + 2:
        return path(size)
    points = rng.random((size, dimensions))
    cells = Delaunay(points).simplices
    return assemble(size, cells, gradient_products(points[cells]))


def quadratic_tetrahedra(size: int, rng: np.random.Generator) -> Edges:
    """On a jittered lattice of cubes, each cut into six."""
    side = (side_for(size, 3) + 1) // 2
    if side < 2:
        return path(size)
    lattice, fine = np.indices((side,) * 3).reshape(3, -1).T, 2 * side - 1
    points = lattice + rng.uniform(-JITTER, JITTER, lattice.shape)
    corners = np.flatnonzero((lattice < side - 1).all(axis=1))
    walks = [np.cumsum((0, *steps)) for steps in permutations([1, side, side**2])]
    cells = np.concatenate([corners[:, None] + walk for walk in walks])
    # A node lies midway between two corners, which may be the same.
    first, second = np.triu_indices(4)
    halves = (lattice @ [fine**2, fine, 1])[cells]
    slopes = np.zeros((4, 10, 4))  # by Gauss point, node and barycentric coordinate
    for node, (i, j) in enumerate(zip(first, second, strict=True)):
        slopes[:, node, i] = 4 * GAUSS_POINTS[:, j] - (i == j)
        slopes[:, node, j] = 4 * GAUSS_POINTS[:, i] - (i == j)
    rule = np.einsum("pai,pbj->ijab", slopes, slopes) / 4
    stiffness = np.tensordot(gradient_products(points[cells]), rule)
    return assemble(fine**3, halves[:, first] + halves[:, second], stiffness)


def rotated_anisotropy(size: int) -> Edges:
    """Bilinear squares, on which a diagonal is the direction that conducts best."""
    side = side_for(size, 2)
    corners = np.arange(side**2).reshape(side, side)[:-1, :-1].reshape(-1, 1)
    mass, slope = np.array([[2, 1], [1, 2]]) / 6, np.array([[-1, -1], [1, 1]]) / 2
    bend = np.array([[1, -1], [-1, 1]])
    even = np.kron(mass, bend) + np.kron(bend, mass)
    mixed = np.kron(slope, slope.T) + np.kron(slope.T, slope)
    stiffness = ((ANISOTROPY + 1) * even + (ANISOTROPY - 1) * mixed) / 2
    cells = corners + np.array([0, 1, side, side + 1])
    return assemble(side**2, cells, np.broadcast_to(stiffness, (len(cells), 4, 4)))


def gradients_and_volumes(corners: Floats) -> tuple[Floats, Floats]:
    """Of each simplex: the ∇λᵢ as columns, and its volume."""
    frames = np.concatenate([np.ones((*corners.shape[:2], 1)), corners], axis=2)
    volumes = np.abs(np.linalg.det(frames)) / (2 if corners.shape[2] == 2 else 6)
    return np.linalg.inv(frames)[:, 1:], volumes


def gradient_products(corners: Floats) -> Floats:
    """For each simplex, the integrals of ∇λᵢ · ∇λⱼ."""
    gradients, volumes = gradients_and_volumes(corners)
    products: Floats = gradients.transpose(0, 2, 1) @ gradients
    products *= volumes.reshape(-1, 1, 1)
    return products


def assemble(size: int, cells: Indices, stiffness: Floats) -> Edges:
    first, second = np.triu_indices(cells.shape[1], 1)
    tails, heads = cells[:, first].ravel(), cells[:, second].ravel()
    return Edges(size, tails, heads, -stiffness[:, first, second].ravel())
