"""Fixed potentials, which are Dirichlet conditions."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import MatrixRankWarning

from .._core.errors import UnsupportedMatrixError, quiet_arithmetic, warn
from .._core.types import Indices, Matrix
from .._solve.bounds import ReportedBounds
from .._solve.certificate import Certificate
from .._solve.path import GRAPH_ROUTES, set_up
from .._solve.report import Answer
from .._solve.settings import Settings
from .._system.consistency import Doubt
from .._system.stored import read_matrix
from .._system.validation import (
    as_matrix,
    check_indices,
    dense_vectors,
    floating_dtype,
)

# A fixed vertex's equation is this many binary orders lighter than its row of A, so
# that a relative residual is that of the free vertices.
LIGHTNESS = 12
# Only an edge under this many roundings of A's trace can be outweighed by rounding.
LIGHT_EDGE = 1e3
MOST_DRIFT = 0.01  # of the potentials in a trial, as in _system/sensitivity.py


class FixedSystem:
    """A and b with the same unknowns, and the fixed ones moved to the right-hand side.

    Each fixed vertex keeps the equation d * x = d * value. As a power of two, d loses
    no digit of the value.
    """

    @quiet_arithmetic
    def __init__(self, A: Matrix, b: Matrix, fixed: Any) -> None:
        A = as_matrix(A)
        supplies = dense_vectors(b, A.shape[0], "b")
        vertices, values = _read_fixed(fixed, supplies.shape)
        if sp.issparse(A):
            check_indices(A, "A")
        self.A, self._couplings = _split(A, vertices)
        kinds = [self.A.dtype, supplies.dtype] + [1j] * (values.dtype.kind == "c")
        known = np.zeros(supplies.shape, np.result_type(*kinds))
        known[vertices], self._supplies = values, supplies.astype(known.dtype)
        self._supplies[vertices] = (self.A @ known)[vertices]
        self.b = self._supplies - self._couplings @ known
        _require_range(
            known[vertices], self._supplies[vertices], self.A.diagonal()[vertices]
        )
        if sp.issparse(b) and supplies.ndim == 2:  # for the class of x
            self.A, self.b = sparse_class(A)(self.A), sp.csc_array(self.b)

    @quiet_arithmetic
    def find_doubt(self, settings: Settings) -> Doubt | None:
        """Whether rounding in A's diagonal outweighs a cluster's edges to the others.

        With the fixed columns gone, that rounding looks like a conductance to the
        ground. A trial shows its effect: where rows sum to zero, potentials that are
        fixed at 1 must spread to every vertex that they reach.
        """
        A = self.A.tocsr()
        ones = np.ones(self.A.shape[0])
        eps = np.finfo(self.A.dtype).eps
        diagonal = np.abs(A.diagonal())
        lightest = min(
            np.abs(m.data[m.data != 0]).min(initial=np.inf)
            for m in (A, self._couplings)
        )
        if not lightest < LIGHT_EDGE * eps * diagonal.sum() < np.inf:
            return None
        pulls = self._couplings @ ones
        sums = A @ ones + pulls
        sums[np.abs(sums) <= eps * (np.diff(A.indptr) + 2) * diagonal] = 0
        try:
            solver = set_up(
                A, settings._replace(method="multilevel", options={}), 1, GRAPH_ROUTES
            )
            spread = solver.solve(sums - pulls, may_refuse=False).x
        except UnsupportedMatrixError:
            return None
        _, labels = connected_components(A != 0, directed=False)
        is_reached = np.isin(labels, labels[pulls != 0])
        for vertex in np.flatnonzero(is_reached & ~(np.abs(spread - 1) <= MOST_DRIFT))[
            :1
        ]:
            return Doubt(None, int(vertex), False)
        return None

    def certify(self, x: Matrix, _: Matrix) -> Certificate | None:
        """With the couplings in the matrix, since moving them has rounded b."""
        bounds = ReportedBounds(read_matrix(self.A + self._couplings, 1))
        return bounds.certify(x.toarray() if sp.issparse(x) else x, self._supplies)


def without_undetermined(x: Matrix, answer: Answer) -> Matrix:
    """NaN at the vertices that neither a fixed one nor the ground gives a potential."""
    assert answer.undetermined is not None
    is_free = answer.undetermined()
    warn(
        f"no fixed vertex and no ground determines the potential of {is_free.sum():,} "
        f"of the vertices, so x is NaN there; one is in the part that holds vertex "
        f"{is_free.argmax()}",
        MatrixRankWarning,
    )
    for outcome in answer.outcomes:  # these would describe the numbers that go
        outcome.imbalance = None
        if outcome.doubt and outcome.doubt.is_singular:
            outcome.doubt = None
    gaps = np.where(is_free, np.nan, 0).astype(x.dtype)
    if sp.issparse(x):
        ones = sp.csr_array(np.ones((1, x.shape[1]), x.dtype))
        return type(x)(x + sp.csc_array(gaps[:, None]) @ ones)
    return (x.T + gaps).T


def _split(A: Matrix, vertices: Indices) -> tuple[sp.csr_array, sp.csr_array]:
    """(A with only a diagonal entry at those vertices, the free rows' entries in their
    columns)."""
    matrix = sp.csr_array(A.astype(floating_dtype(A.dtype), copy=False), copy=True)
    is_fixed, diagonal = np.zeros(A.shape[0], bool), np.zeros(A.shape[0], matrix.dtype)
    is_fixed[vertices], own = True, matrix.diagonal().real[vertices]
    signs = np.where(own < 0, -1.0, 1.0)
    diagonal[vertices] = np.ldexp(signs, np.frexp(own)[1] - LIGHTNESS)
    matrix.data[is_fixed.repeat(np.diff(matrix.indptr))] = 0
    moved = np.flatnonzero(is_fixed[matrix.indices])
    starts = np.searchsorted(moved, matrix.indptr)
    couplings = sp.csr_array(
        (matrix.data[moved], matrix.indices[moved], starts), A.shape
    )
    matrix.data[moved] = 0
    return matrix + sp.dia_array((diagonal[None], 0), A.shape), couplings


def _require_range(
    values: NDArray[Any], supplies: NDArray[Any], d: NDArray[Any]
) -> None:
    lost = np.abs((supplies.T / d).T - values).max(initial=0)
    if not lost <= np.finfo(values.dtype).eps * np.abs(values).max(initial=0):
        raise ValueError(
            f"the fixed values times the entries of A leave the range of "
            f"{values.dtype}; rescale A or the values"
        )


def sparse_class(A: Matrix) -> Any:
    """spsolve keeps CSR and CSC, and turns everything else into a CSC array."""
    return type(A) if sp.issparse(A) and A.format in ("csr", "csc") else sp.csc_array


def _read_fixed(fixed: Any, shape: tuple[int, ...]) -> tuple[Indices, NDArray[Any]]:
    """(the vertices, a row of b's width for each)."""
    is_pair = isinstance(fixed, tuple | list) and len(fixed) == 2
    if not is_pair or (isinstance(fixed, list) and np.isscalar(fixed[0])):
        raise TypeError("fixed must be a pair: (vertices, values)")
    vertices = _read_vertices(fixed[0], shape[0])
    values = np.asarray(fixed[1].toarray() if sp.issparse(fixed[1]) else fixed[1])
    if values.dtype.kind not in "biufc":
        raise TypeError(f"fixed values must be numbers, but have dtype {values.dtype}")
    wanted = (len(vertices), *shape[1:])
    if values.shape not in ((), wanted[:1], wanted):
        shapes = " or ".join(map(str, sorted({wanted[:1], wanted})))
        raise ValueError(
            f"for a b of shape {shape}, the fixed values must be one number or have "
            f"shape {shapes}, but they have shape {values.shape}"
        )
    values = np.broadcast_to(values.T, wanted[::-1]).T
    for place in np.argwhere(~np.isfinite(values))[:1]:
        raise ValueError(
            f"the fixed value of vertex {vertices[place[0]]} is "
            f"{values[tuple(place)]}; it must be finite"
        )
    _, firsts, copies = np.unique(vertices, return_index=True, return_inverse=True)
    for place in np.argwhere(values != values[firsts[copies]])[:1]:
        raise ValueError(
            f"vertex {vertices[place[0]]} is fixed at two different values"
        )
    return vertices, values


def _read_vertices(given: Any, size: int) -> Indices:
    vertices = np.atleast_1d(given)
    if vertices.dtype == bool:
        if vertices.shape != (size,):
            raise ValueError(
                f"a mask of fixed vertices must have shape ({size},), but has shape "
                f"{vertices.shape}"
            )
        return np.flatnonzero(vertices)
    if vertices.ndim != 1 or (vertices.size and vertices.dtype.kind not in "iu"):
        raise TypeError(
            "fixed vertices must be a 1-D array of integers or a mask, but have dtype "
            f"{vertices.dtype} and shape {vertices.shape}"
        )
    if len(vertices) == size > 2 and np.isin(vertices, (0, 1)).all():
        raise TypeError("a mask of fixed vertices must have dtype bool, not integers")
    for vertex in vertices[(vertices < -size) | (vertices >= size)][:1]:
        raise ValueError(f"fixed vertex {vertex} is outside 0 to {size - 1}")
    return vertices.astype(np.intp) % max(size, 1)
