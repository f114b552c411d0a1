"""Split a cloud of points by the Fiedler vector of its neighbour graph, with lobpcg."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import lobpcg
from scipy.spatial import KDTree

from dualkosz_sparse import dualkosz_preconditioner

rng = np.random.default_rng(0)
points = rng.uniform([-2, -1], [2, 1], (40_000, 2))
points = points[np.abs(points[:, 1]) < 0.15 + np.sin(np.pi * points[:, 0] / 2) ** 2]
n = len(points)
pairs = KDTree(points).query_pairs(0.035, output_type="ndarray")
W = sp.coo_array((np.ones(len(pairs)), pairs.T), shape=(n, n))
L = laplacian(W + W.T).tocsr()

# L is singular, and needs no shift. Y keeps the search away from the constants.
(value,), vectors = lobpcg(
    L,
    rng.standard_normal((n, 1)),
    M=dualkosz_preconditioner(L),
    Y=np.ones((n, 1)),
    largest=False,
    tol=1e-8,
    maxiter=40,
)
fiedler = vectors[:, 0]
assert np.linalg.norm(L @ fiedler - value * fiedler) < 1e-8

figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
figure.colorbar(axes.scatter(*points.T, c=fiedler, s=3, cmap="coolwarm"))
axes.set(title=f"{n:,} points; algebraic connectivity {value:.2e}", aspect="equal")
figure.savefig("fiedler_vector.png", dpi=80)
