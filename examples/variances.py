"""Measure a Gaussian field at a few vertices, and map how uncertain the rest is."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from matplotlib.tri import Triangulation
from scipy.sparse.csgraph import laplacian

from dualkosz_sparse import DualKOSZ

rng = np.random.default_rng(0)
points = rng.random((20_000, 2)) * [1.3, 1]
mesh, size = Triangulation(*points.T), len(points)
W = sp.coo_array((np.ones(len(mesh.edges)), tuple(mesh.edges.T)), (size, size))

# The prior wants neighbours to be alike. Each measurement adds to the precision.
measured = np.flatnonzero(np.hypot(*(points - [0.4, 0.5]).T) < 0.3)[:40]
precisions = 25.0 * np.isin(np.arange(size), measured)
readings = np.sin(7 * points[:, 0]) + 0.2 * rng.standard_normal(size)
posterior = DualKOSZ(laplacian(W + W.T) + sp.diags(precisions))
mean, variances = posterior.solve(precisions * readings), posterior.inverse_diagonal()

unit = np.eye(1, size, 7)[0]
assert np.isclose(variances[7], posterior.solve(unit)[7], rtol=1e-10)

figure, panels = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
shown = {"posterior mean": mean, "posterior standard deviation": np.sqrt(variances)}
for axes, (title, values) in zip(panels, shown.items(), strict=True):
    figure.colorbar(axes.tripcolor(mesh, values, shading="gouraud"))
    axes.scatter(*points[measured].T, s=8, color="white", edgecolor="black", lw=0.5)
    axes.set(title=title, aspect="equal")
    axes.set_axis_off()
figure.savefig("variances.png", dpi=80)
