"""One rank's rows of a level, as a graph that the compiled kernels take."""

import numpy as np
from petsc4py import PETSc

from .._core.errors import UnsupportedMatrixError
from .._core.scaling import EPS
from .._core.types import Floats, Indices
from .._ext.core.graph import Graph
from .._ext.system.matrix import DOMINANCE_SLACK, read_edges, survey
from ._team import Mat, Rows, Team

# Roundings allowed in a row's sum, beside one for each entry.
SPARE_ROUNDINGS = 4
# A row and its column may differ by this share of the diagonal: float32's rounding.
SYMMETRY_SLACK = 1e-6


class Part:
    """`graph` has our `size` vertices, and then the ghosts, whose rows are empty.

    So the kernels weigh the edges to other ranks, but put no ghost in a piece.
    """

    def __init__(self, first: int, rows: Rows, ground: Floats | None) -> None:
        """Uses up `rows`. Without `ground`, they are the caller's, and are checked."""
        indptr, indices, data = rows
        self.first = first
        self.size = size = len(indptr) - 1
        if ground is None:
            _require_finite(self.first, indptr, indices, data)
        indices -= self.first
        outside = np.flatnonzero((indices < 0) | (indices >= size))
        ghosts, numbers = np.unique(indices[outside], return_inverse=True)
        self.ghosts = ghosts + self.first
        indices[outside] = size + numbers
        indptr = np.append(indptr, np.full(len(ghosts), indptr[-1]))
        found = survey(indptr, indices, data, 1)
        self.starts, self.neighbours, self.weights, sums, diagonal, _ = read_edges(
            indptr, indices, data, found, 1.0, np.inf, 1
        )
        self.is_symmetric = found.symmetric
        self.degrees = np.diff(self.starts[: size + 1])
        self.ground, self.diagonal = sums[:size], diagonal[:size]
        if ground is None:
            self._tidy_ground()
        else:
            self.ground[:] = ground
            self.diagonal[:] = ground + self.row_sums(self.weights)
        self._require_positive_diagonal(is_callers=ground is None)
        self.graph = Graph(self.starts, self.neighbours, self.weights, sums)
        # The edges to other ranks, their rows, and their ghosts.
        self.crossing = np.flatnonzero(self.neighbours >= size)
        self.near = np.searchsorted(self.starts, self.crossing, "right") - 1
        self.far = self.neighbours[self.crossing] - size

    def row_sums(self, values: Floats) -> Floats:
        """Of a value for each edge."""
        sums, rows = np.zeros(self.size), np.flatnonzero(self.degrees)
        sums[rows] = np.add.reduceat(values, self.starts[rows])
        return sums

    def edges_of(self, rows: Indices) -> Indices:
        degrees = self.degrees[rows]
        shifts = self.starts[rows] - (np.cumsum(degrees) - degrees)
        return np.asarray(shifts.repeat(degrees) + np.arange(degrees.sum()))

    def lone_floating(self) -> Indices:
        """Vertices that are a whole floating component."""
        return np.flatnonzero((self.degrees == 0) & (self.ground == 0))

    def give_up_block(self, ground: Floats) -> Graph:
        """The graph of the edges within this rank. The part then has no edges."""
        is_own = self.neighbours < self.size
        starts = self.starts[: self.size + 1].copy()
        starts[1:] -= np.bincount(self.near, minlength=self.size).cumsum()
        block = Graph(starts, self.neighbours[is_own], self.weights[is_own], ground)
        del self.graph, self.starts, self.neighbours, self.weights
        return block

    def _tidy_ground(self) -> None:
        """A row that sums to zero up to rounding, or just below, has no ground."""
        for row in np.flatnonzero(self.ground < -DOMINANCE_SLACK * self.diagonal)[:1]:
            raise UnsupportedMatrixError(
                f"row {self.first + row} of A sums to {self.ground[row]:.6g}, but no "
                "row of a Laplacian or a grounded Laplacian sums to less than 0"
            )
        rounding = EPS * (SPARE_ROUNDINGS + self.degrees) * self.diagonal
        self.ground[self.ground <= rounding] = 0

    def _require_positive_diagonal(self, is_callers: bool) -> None:
        weak = (self.diagonal < 0) | ((self.diagonal == 0) & (self.degrees > 0))
        for row in np.flatnonzero(weak)[:1]:
            cause = f"A[{self.first + row}, {self.first + row}] is {self.diagonal[row]}"
            raise UnsupportedMatrixError(
                "A is not positive semidefinite: "
                + (cause if is_callers else "a set of vertices has negative energy")
            )


def _require_finite(
    first: int, indptr: Indices, indices: Indices, data: Floats
) -> None:
    for entry in np.flatnonzero(~np.isfinite(data))[:1]:
        row = first + np.searchsorted(indptr, entry, "right") - 1
        raise ValueError(
            f"A[{row}, {indices[entry]}] is {data[entry]}; it must be finite"
        )


def read_operator(team: Team, matrix: Mat) -> Part:
    """The caller's rows, checked."""
    with team.alone():
        _require_square_aij(matrix)
        part = Part(matrix.getOwnershipRange()[0], Rows(*matrix.getValuesCSR()), None)
    probe, across, down = (team.vector(part.size) for _ in range(3))
    probe.array[:] = np.random.default_rng(part.first).random(part.size)
    matrix.mult(probe, across)
    matrix.multTranspose(probe, down)
    gaps = np.abs(across.array_r - down.array_r)
    for vector in (probe, across, down):
        vector.destroy()
    with team.alone():
        for row in np.flatnonzero(gaps > SYMMETRY_SLACK * part.diagonal)[:1]:
            raise UnsupportedMatrixError(
                f"A is not symmetric: row {part.first + row} differs from its column; "
                "for boundary rows, use MatZeroRowsColumns"
            )
    return part


def _require_square_aij(matrix: Mat) -> None:
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise UnsupportedMatrixError("PETSc must be built for real float64 scalars")
    if matrix.getType() not in ("seqaij", "mpiaij"):
        raise UnsupportedMatrixError(
            f"A has the type {matrix.getType()!r}; convert it to 'aij'"
        )
    if not matrix.assembled:
        raise ValueError("A is not assembled")
    rows, columns = matrix.getSizes()
    if rows != columns:
        raise ValueError(
            "A must be square, with rows and columns shared out alike, but has "
            f"{rows[0]} of {rows[1]} rows and {columns[0]} of {columns[1]} columns here"
        )
