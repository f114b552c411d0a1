"""Generated test problems: Laplacians of many kinds of graph, from a size and a seed.

>>> from dualkosz_sparse import gallery
>>> A = gallery.generate("grid2d", 10_000)
>>> A.shape
(10000, 10000)
>>> b = gallery.right_hand_side(A)
"""

import operator
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from .._core.errors import UnsupportedMatrixError
from .._core.types import Floats, Matrix, Seed
from .._solve.bounds import read_system
from .._system.validation import as_matrix
from . import _barrier, _chimeras, _directed, _elements, _general, _grids, _networks
from ._edges import Edges, spread_weights

__all__ = ["generate", "names", "right_hand_side"]

_Maker = Callable[[int, np.random.Generator], "Edges | sp.csr_array"]


def _grid_families(dimensions: int) -> dict[str, _Maker]:
    def anisotropic(axis: int) -> _Maker:
        return lambda size, rng: _grids.lattice(size, dimensions, axis)

    name = f"grid{dimensions}d"
    return {
        name: lambda size, rng: _grids.lattice(size, dimensions),
        f"{name}-dirichlet": lambda size, rng: _grids.dirichlet(size, dimensions),
        **{
            f"{name}-anisotropic-{letter}": anisotropic(dimensions - 1 - axis)
            for axis, letter in enumerate("xyz"[:dimensions])
        },
        f"{name}-random": lambda size, rng: _grids.rough(size, dimensions, rng),
        f"{name}-checkerboard": lambda size, rng: _grids.checkerboard(size, dimensions),
    }


_FAMILIES: dict[str, _Maker] = {
    **_grid_families(2),
    **_grid_families(3),
    "image": _grids.image,
    "delaunay": _networks.delaunay,
    "knn": _networks.nearest_neighbours,
    "percolation": _grids.percolation,
    "small-world": _networks.small_world,
    "power-law": _networks.power_law,
    "expander": _networks.expander,
    "expander-weighted": lambda size, rng: spread_weights(
        _networks.expander(size, rng), 8, rng
    ),
    "clique-star": lambda size, rng: _networks.clique_star(size),
    "path": lambda size, rng: _networks.path(size),
    "tree": _networks.tree,
    "chimera": _chimeras.chimera,
    "communities": _networks.communities,
    "hanging-trees": _grids.with_hanging_trees,
    "interior-point": _barrier.interior_point,
}
_FINITE_ELEMENTS: dict[str, _Maker] = {
    "cotangent": lambda size, rng: _elements.linear(size, 2, rng),
    "grid2d-rotated": lambda size, rng: _elements.rotated_anisotropy(size),
    "tetrahedra": lambda size, rng: _elements.linear(size, 3, rng),
    "tetrahedra-quadratic": _elements.quadratic_tetrahedra,
}
_DIRECTED: dict[str, _Maker] = {
    "channel2d": lambda size, rng: _directed.channel(size, 2, 10),
    "vortex2d": lambda size, rng: _directed.vortex(size, 2, 10),
    "vortex2d-fast": lambda size, rng: _directed.vortex(size, 2, 1000),
    "channel3d": lambda size, rng: _directed.channel(size, 3, 10),
    "vortex3d": lambda size, rng: _directed.vortex(size, 3, 10),
    "pore-network": _directed.pore_network,
    "drifting-walk": _directed.drifting_walk,
    "tandem-queue": lambda size, rng: _directed.tandem_queue(size),
    "pagerank": _directed.pagerank,
    "pagerank-sites": _directed.pagerank_of_sites,
    "katz": _directed.katz,
}
_GENERAL: dict[str, _Maker] = {
    "elasticity2d": lambda size, rng: _general.elasticity(size, 2, rng),
    "elasticity3d": lambda size, rng: _general.elasticity(size, 3, rng),
    "biharmonic": _general.biharmonic,
    "plate": lambda size, rng: _general.plate(size),
    "matern2d": lambda size, rng: _general.matern(size, 2, rng),
    "matern3d": lambda size, rng: _general.matern(size, 3, rng),
    "smoother1d": lambda size, rng: _general.smoother(size, 1),
    "smoother2d": lambda size, rng: _general.smoother(size, 2),
    "optimal-control": lambda size, rng: _general.optimal_control(size),
    "spatial-lag": _general.spatial_lag,
    "magnetic": _general.magnetic,
    "ac2d": lambda size, rng: _general.alternating(size, 2, rng),
    "ac3d": lambda size, rng: _general.alternating(size, 3, rng),
}


def names(
    negative_weights: bool = False, directed: bool = False, general: bool = False
) -> list[str]:
    """The families that `generate` knows.

    Parameters
    ----------
    negative_weights : bool
        Also list the finite-element families, in which some weights are negative.
        Their solutions get no certificate.
    directed : bool
        Also list the directed families, whose matrices are not symmetric.
    general : bool
        Also list the families that are not Laplacians at all: definite, quasi-definite,
        dominant and complex matrices.
    """
    return [
        *_FAMILIES,
        *(_FINITE_ELEMENTS if negative_weights else ()),
        *(_DIRECTED if directed else ()),
        *(_GENERAL if general else ()),
    ]


def generate(name: str, size: int, seed: Seed = 0) -> sp.csr_array:
    """The system matrix of a graph from the named family.

    Parameters
    ----------
    name : str
        One of ``names(negative_weights=True, directed=True, general=True)``.
    size : int
        About how many vertices. Grids round to a square or a cube.
    seed : int or anything that `numpy.random.default_rng` takes
        The same name, size and seed give the same matrix.

    Returns
    -------
    scipy.sparse.csr_array
        A singular Laplacian, or a grounded one for the ``-dirichlet`` families. A
        directed family gives a nonsingular M-matrix. A general family gives a
        nonsingular matrix, which may be complex.
    """
    makers = _FAMILIES | _FINITE_ELEMENTS | _DIRECTED | _GENERAL
    if name not in makers:
        raise ValueError(f"no family is named {name!r}; there are {', '.join(makers)}")
    if operator.index(size) < 1:
        raise ValueError(f"size must be at least 1, got {size}")
    made = makers[name](size, np.random.default_rng(seed))
    if isinstance(made, Edges):
        return made.laplacian()
    matrix = sp.csr_array(made)
    matrix.sort_indices()
    return matrix


def right_hand_side(A: Matrix, seed: Seed = 0) -> Floats:
    """A Gaussian b that is consistent: it sums to zero on each singular block.

    Such a b has a part along every eigenvector. ``A @ random`` has little along the
    slowly converging ones, and so flatters iterative solvers.
    """
    A = as_matrix(A)
    b: Floats = np.random.default_rng(seed).standard_normal(A.shape[0])
    with suppress(UnsupportedMatrixError):  # it is no graph's, and has no such block
        read_system(A, 1).left_null_space.remove(b)
    return b
