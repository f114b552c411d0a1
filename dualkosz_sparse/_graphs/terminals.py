"""Tie sets of vertices together, so that each set has one potential."""

import numpy as np
import scipy.sparse as sp

from .._core.scaling import EPS
from .._core.types import Matrix


def tied_together(A: Matrix, *sets: list[int]) -> sp.csr_array:
    """The first vertex of each set takes over the edges and the ground of the others.

    Each of those then hangs on it by an edge that carries no current. So A keeps its
    unknowns, and no weight has to be infinite.
    """
    entries, size = sp.coo_array(A, dtype=float), A.shape[0]
    leaders, diagonal = np.arange(size), entries.diagonal()
    for members in sets:
        leaders[members] = members[0]
    followers = np.flatnonzero(leaders != np.arange(size))
    tails, heads = leaders[entries.row], leaders[entries.col]
    kept = tails != heads
    links = -np.where(diagonal[followers], diagonal[followers], 1.0)
    ties = sp.csr_array((links, (followers, leaders[followers])), A.shape)
    edges = sp.csr_array((entries.data[kept], (tails[kept], heads[kept])), A.shape)
    edges = edges + ties + ties.T
    # Adding up the old diagonal entries would leave their rounding as a false ground.
    ground = entries @ np.ones(size)
    terms = np.bincount(entries.row, minlength=size)
    ground[np.abs(ground) <= EPS * terms * np.abs(diagonal)] = 0
    rebuilt = np.bincount(leaders, ground, size) - edges @ np.ones(size)
    tied = np.concatenate(sets)
    diagonal[tied] = rebuilt[tied]
    return sp.csr_array(edges + sp.dia_array((diagonal[None], 0), A.shape))
