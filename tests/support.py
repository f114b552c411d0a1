"""Graphs and independent answers that the tests share."""

from itertools import permutations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from dualkosz_sparse import gallery

EPS = np.finfo(float).eps


def problem(name, size, seed=0):
    A = gallery.generate(name, size, seed)
    return A, gallery.right_hand_side(A, seed)


def diagonal(values):
    return sp.csr_array(sp.diags(np.asarray(values, float)))


def laplacian(size, tails, heads, weights, ground=0.0):
    half = sp.coo_array((weights, (tails, heads)), shape=(size, size)).tocsr()
    adjacency = half + half.T
    return sp.csr_array(diagonal(adjacency @ np.ones(size) + ground) - adjacency)


def random_graph(seed, size, degree=4.0, decades=3.0, grounded=0.0, connected=False):
    """Often disconnected. `grounded` is the fraction of vertices tied to the ground."""
    rng = np.random.default_rng(seed)
    tails, heads = rng.integers(size, size=(2, int(degree * size / 2)))
    if connected:
        order = rng.permutation(size)
        tails, heads = np.r_[tails, order[1:]], np.r_[heads, order[:-1]]
    tails, heads = tails[tails != heads], heads[tails != heads]
    weights = 10 ** rng.uniform(0, decades, len(tails))
    ground = (rng.random(size) < grounded) * 10 ** rng.uniform(0, decades, size)
    return laplacian(size, tails, heads, weights, ground)


def rough_grid(side, decades, seed=0):
    """A singular Laplacian, whose weights lie evenly on both sides of 1."""
    edges = sp.triu(gallery.generate("grid2d", side**2), 1).tocoo()
    exponents = np.random.default_rng(seed).uniform(
        -decades / 2, decades / 2, edges.nnz
    )
    return laplacian(side**2, edges.row, edges.col, 10**exponents)


def cotangent_laplacian(size, slivers=False):
    """Of a bumpy, stretched surface, so that many weights are negative.

    `slivers` keeps the nearly flat triangles along the hull.
    """
    rng = np.random.default_rng(0)
    side = round(size**0.5)
    lattice = np.indices((side, side)).reshape(2, -1).T
    plane = lattice + rng.uniform(-0.3, 0.3, (side**2, 2))
    triangles = Delaunay(plane).simplices
    if not slivers:
        triangles = triangles[np.ptp(lattice[triangles], axis=1).max(axis=1) == 1]
    points = np.c_[2.5 * plane[:, 0], plane[:, 1], rng.normal(0, 0.3, side**2)]
    apex, tails, heads = (np.roll(triangles, k, axis=1).ravel() for k in range(3))
    u, v = points[tails] - points[apex], points[heads] - points[apex]
    cotangents = (u * v).sum(axis=1) / np.linalg.norm(np.cross(u, v), axis=1)
    return laplacian(side**2, tails, heads, cotangents / 2)


def tetrahedral_laplacian(size):
    """Linear elements on a jittered lattice of cubes, each cut into six."""
    side, rng = round(size ** (1 / 3)), np.random.default_rng(0)
    lattice = np.indices((side,) * 3).reshape(3, -1).T
    points = lattice + rng.uniform(-0.2, 0.2, lattice.shape)
    corners = np.flatnonzero((lattice < side - 1).all(axis=1))
    paths = [np.cumsum((0, *steps)) for steps in permutations([1, side, side**2])]
    cells = np.concatenate([corners[:, None] + path for path in paths])
    frames = np.concatenate([np.ones((len(cells), 4, 1)), points[cells]], axis=2)
    gradients, volumes = np.linalg.inv(frames)[:, 1:], abs(np.linalg.det(frames)) / 6
    first, second = np.triu_indices(4, 1)
    weights = (
        -(gradients[..., first] * gradients[..., second]).sum(1) * volumes[:, None]
    )
    tails, heads = cells[:, first].ravel(), cells[:, second].ravel()
    return laplacian(side**3, tails, heads, weights.ravel())


def floating_components(A):
    """Lists of vertices, for matrices whose grounds are far above rounding."""
    count, labels = connected_components(A != 0, directed=False)
    leaky = np.abs(A @ np.ones(A.shape[0])) > 1e-12 * A.diagonal()
    floating = np.flatnonzero(np.bincount(labels, leaky, count) == 0)
    return [np.flatnonzero(labels == label) for label in floating]


def superlu(A, pivot_threshold=0.1):
    """The ordering and mode that suit a nearly symmetric matrix are far quicker."""
    options = {"SymmetricMode": True, "DiagPivotThresh": pivot_threshold}
    return splu(sp.csc_matrix(A), "MMD_AT_PLUS_A", options=options)


def reference_solution(A, b):
    """The least-squares solution of least norm, by SuperLU on a grounded copy."""
    A, b = sp.csr_array(A, dtype=float), np.array(b, float)
    floating = floating_components(A)
    for members in floating:
        b[members] -= b[members].mean(axis=0)
    kept = np.setdiff1d(np.arange(len(b)), [members[0] for members in floating])
    x = np.zeros_like(b)
    if len(kept):
        x[kept] = superlu(A[kept][:, kept]).solve(b[kept])
    for members in floating:
        x[members] -= x[members].mean(axis=0)
    return x


def residual(A, x, b):
    return np.linalg.norm(b - A @ x) / np.linalg.norm(b)


def rounding_floor(A, x, b):
    return EPS * np.linalg.norm(abs(A) @ np.abs(x)) / np.linalg.norm(b)


def assert_close(actual, expected, tolerance):
    """Relative to the largest entry. Fails on NaN."""
    assert np.shape(actual) == np.shape(expected)
    error = np.abs(actual - expected).max(initial=0)
    assert error <= tolerance * np.abs(expected).max(initial=0)


def with_halves_swapped(A):
    """Rows k and k + n/2 change places, so that a mesh's diagonal is all zeros."""
    return sp.csr_array(A)[np.roll(np.arange(A.shape[0]), A.shape[0] // 2)]
