"""Directed graphs that the tests share."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from support import diagonal

from dualkosz_sparse import gallery

FAMILIES = gallery.names(directed=True)[len(gallery.names()) :]


def laplacian_of(rates, ground=0.0):
    return sp.csr_array(diagonal(rates @ np.ones(rates.shape[0]) + ground) - rates)


def random_rates(seed, size, degree=3.0, decades=2.0, on_a_ring=False):
    """Without the ring, it has many strong components."""
    rng = np.random.default_rng(seed)
    tails, heads = rng.integers(size, size=(2, int(degree * size)))
    if on_a_ring:
        ring = rng.permutation(size)
        tails, heads = np.r_[tails, ring], np.r_[heads, np.roll(ring, 1)]
    weights = 10 ** rng.uniform(0, decades, len(tails)) * (tails != heads)
    rates = sp.csr_array((weights, (tails, heads)), (size, size))
    rates.eliminate_zeros()
    return rates


def grid_rates(size, dimensions=2, seed=0):
    """Each direction of each edge has its own whole rate."""
    L = gallery.generate(f"grid{dimensions}d", size)
    rates = sp.csr_array(diagonal(L.diagonal()) - L)
    rates.eliminate_zeros()
    rates.data = np.random.default_rng(seed).integers(4, 9, rates.nnz) * 1.0
    return rates


def queue_rates(size, up, down):
    return sp.csr_array(sp.diags([float(up), float(down)], [1, -1], (size, size)))


def gaussian(A, *columns):
    return np.random.default_rng(1).standard_normal((A.shape[0], *columns))


def by_superlu(A, b):
    factors = splu(sp.csc_matrix(A), "MMD_AT_PLUS_A")
    x = factors.solve(b)
    return x + factors.solve(b - A @ x)
