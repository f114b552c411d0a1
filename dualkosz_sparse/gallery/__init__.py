"""Generated test problems: Laplacians of many kinds of graph, from a size and a seed.

>>> from dualkosz_sparse import gallery
>>> A = gallery.generate("grid2d", 10_000)
>>> A.shape
(10000, 10000)
>>> b = gallery.right_hand_side(A)
"""

import operator
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .._core.types import Floats, Matrix, Seed
from .._solve.solver import read_system
from .._system.validation import as_matrix
from . import _barrier, _chimeras, _directed, _elements, _grids, _networks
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


def names(negative_weights: bool = False, directed: bool = False) -> list[str]:
    """The families that `generate` knows.

    Parameters
    ----------
    negative_weights : bool
        Also list the finite-element families, in which some weights are negative.
        Their solutions get no certificate.
    directed : bool
        Also list the directed families, whose matrices are not symmetric.
    """
    return [
        *_FAMILIES,
        *(_FINITE_ELEMENTS if negative_weights else ()),
        *(_DIRECTED if directed else ()),
    ]


def generate(name: str, size: int, seed: Seed = 0) -> sp.csr_array:
    """The system matrix of a graph from the named family.

    Parameters
    ----------
    name : str
        One of ``names(negative_weights=True, directed=True)``.
    size : int
        About how many vertices. Grids round to a square or a cube.
    seed : int or anything that `numpy.random.default_rng` takes
        The same name, size and seed give the same matrix.

    Returns
    -------
    scipy.sparse.csr_array
        A singular Laplacian, or a grounded one for the ``-dirichlet`` families. A
        directed family gives a nonsingular M-matrix.
    """
    makers = _FAMILIES | _FINITE_ELEMENTS | _DIRECTED
    if name not in makers:
        raise ValueError(f"no family is named {name!r}; there are {', '.join(makers)}")
    if operator.index(size) < 1:
        raise ValueError(f"size must be at least 1, got {size}")
    made = makers[name](size, np.random.default_rng(seed))
    return made.laplacian() if isinstance(made, Edges) else made


def right_hand_side(A: Matrix, seed: Seed = 0) -> Floats:
    """A Gaussian b that is consistent: it sums to zero on each singular block.

    Such a b has a part along every eigenvector. ``A @ random`` has little along the
    slowly converging ones, and so flatters iterative solvers.
    """
    system = read_system(as_matrix(A), 1)
    b = np.random.default_rng(seed).standard_normal(system.size)
    system.left_null_space.remove(b)
    return b
