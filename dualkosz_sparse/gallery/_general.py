"""Matrices that are not Laplacians, and yet need no pivoting."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree

from .._core.types import Floats, Matrix
from ._edges import Edges, Indices
from ._elements import assemble, gradient_products, gradients_and_volumes
from ._grids import dirichlet, lattice, side_for
from ._networks import NEAREST_NEIGHBOURS

MESH_JITTER = 0.3  # of the lattice's spacing
LEAST_VOLUME = 0.05  # of the mean. A mesh generator would leave no thinner cell.
LAME_RATIO = 1.5  # λ / μ, at a Poisson's ratio of 0.3
MATERN_RANGE = 10  # in spacings
SMOOTHING = 1e4
FREQUENCY = 0.01
SPATIAL_LAG = -0.8
REGULARISATION = 1e-3


def elasticity(size: int, dimensions: int, rng: np.random.Generator) -> Matrix:
    """Linear elements, with one face clamped. A node's unknowns are consecutive."""
    points, cells = _mesh(size // dimensions, dimensions, rng)
    gradients, volumes = gradients_and_volumes(points[cells])
    pairs = np.einsum("c,cia,cjb->caibj", volumes, gradients, gradients)
    stretch = np.einsum("cakbk,ij->caibj", pairs, np.eye(dimensions))
    stiffness = LAME_RATIO * pairs + pairs.swapaxes(2, 4) + stretch
    unknowns = dimensions * cells[:, :, None] + np.arange(dimensions)
    rows, columns = np.broadcast_arrays(
        unknowns[:, :, :, None, None], unknowns[:, None, None]
    )
    whole = sp.csr_array((stiffness.ravel(), (rows.ravel(), columns.ravel())))
    is_free = np.repeat(points[:, 0] > 0, dimensions)
    return whole[is_free][:, is_free]


def biharmonic(size: int, rng: np.random.Generator) -> Matrix:
    """L M⁻¹ L on a mesh, as in shape deformation. Every hundredth vertex is held."""
    stiffness, masses = _stiffness_and_masses(size, rng)
    is_free = np.arange(len(masses)) % 100 > 0
    return (stiffness @ _diagonal(1 / masses) @ stiffness)[is_free][:, is_free]


def plate(size: int) -> Matrix:
    """The 13-point stencil, on a square that rests on its edges."""
    laplacian = dirichlet(size, 2)
    return laplacian @ laplacian


def matern(size: int, dimensions: int, rng: np.random.Generator) -> Matrix:
    """The precision of a field, on a mesh of the plane or on a cubic lattice."""
    if dimensions == 2:
        stiffness, masses = _stiffness_and_masses(size, rng)
    else:
        stiffness = lattice(size, dimensions).laplacian()
        masses = np.ones(stiffness.shape[0])
    root = stiffness + _diagonal(8 / MATERN_RANGE**2 * masses)
    return root @ _diagonal(1 / masses) @ root


def smoother(size: int, dimensions: int) -> Matrix:
    """Whittaker's, which penalises second differences along each axis."""
    side = side_for(size, dimensions)
    unit = sp.identity(side, format="csr")
    second = unit[:-2] - 2 * unit[1:-1] + unit[2:]
    penalty = SMOOTHING * second.T @ second
    penalty = sp.kronsum(penalty, penalty) if dimensions == 2 else penalty
    return penalty + sp.identity(side**dimensions)


def magnetic(size: int, rng: np.random.Generator) -> Matrix:
    """A square lattice with a random phase on each edge, and a light ground."""
    laplacian = lattice(size, 2).laplacian()
    upper = sp.triu(laplacian, 1).astype(complex)
    upper.data *= np.exp(1j * rng.normal(0, 0.3, upper.nnz))
    return upper + upper.conj().T + _diagonal(laplacian.diagonal() + 1e-3)


def alternating(size: int, dimensions: int, rng: np.random.Generator) -> Matrix:
    """L + iωM: resistors on a mesh, and a capacitor at each vertex."""
    stiffness, masses = _stiffness_and_masses(size, rng, dimensions)
    return stiffness + _diagonal(1j * FREQUENCY * masses)


def spatial_lag(size: int, rng: np.random.Generator) -> Matrix:
    """I - rho W for a negative rho, where W averages over nearest neighbours."""
    size = max(size, NEAREST_NEIGHBOURS + 1)
    points = rng.random((size, 2))
    nearest = KDTree(points).query(points, range(2, NEAREST_NEIGHBOURS + 2))[1]
    rows = np.arange(size).repeat(NEAREST_NEIGHBOURS)
    entries = np.full(len(rows), -SPATIAL_LAG / NEAREST_NEIGHBOURS)
    lags = sp.csr_array((entries, (rows, nearest.ravel())), (size, size))
    return lags + sp.identity(size)


def optimal_control(size: int) -> Matrix:
    """The quasi-definite conditions for steering a temperature by its sources."""
    laplacian = dirichlet(size // 2, 2)
    unit = sp.identity(laplacian.shape[0])
    return sp.bmat([[unit, laplacian], [laplacian, -REGULARISATION * unit]])


def _diagonal(values: Matrix) -> sp.csr_array:
    return sp.csr_array(sp.diags(values))


def _mesh(
    size: int, dimensions: int, rng: np.random.Generator
) -> tuple[Floats, Indices]:
    """Delaunay's, of a jittered lattice whose faces stay flat."""
    side = max(2, side_for(size, dimensions))
    points = np.indices((side,) * dimensions).reshape(dimensions, -1).T.astype(float)
    is_inside = (points > 0) & (points < side - 1)
    points += is_inside * rng.uniform(-MESH_JITTER, MESH_JITTER, points.shape)
    cells = Delaunay(points).simplices
    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    return points, cells[volumes > LEAST_VOLUME * volumes.mean()]


def _stiffness_and_masses(
    size: int, rng: np.random.Generator, dimensions: int = 2
) -> tuple[sp.csr_array, Matrix]:
    points, cells = _mesh(size, dimensions, rng)
    edges: Edges = assemble(len(points), cells, gradient_products(points[cells]))
    shares = gradients_and_volumes(points[cells])[1].repeat(dimensions + 1)
    return edges.laplacian(), np.bincount(cells.ravel(), shares) / (dimensions + 1.0)
