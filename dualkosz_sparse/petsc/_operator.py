"""From the caller's Mat to a symmetric, positive matrix, and back."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from .._core.errors import UnsupportedMatrixError
from .._core.types import Floats, Indices
from ._part import Part
from ._rows import Rows
from ._team import Mat, Team, Vec, as_indices

# A row and its column may differ by this fraction of the diagonal: float32's rounding.
SYMMETRY_SLACK = 1e-6
MATRIX_FREE = ("shell", "python", "mffd", "schurcomplement", "composite")

Inverse = Callable[[Floats, Floats], None]


class Operator:
    """The graph is the caller's matrix times `sign`, less its boundary rows' columns.

    Those rows hold only a diagonal entry, as MatZeroRows leaves them.
    """

    def __init__(self, given: Mat) -> None:
        self.team = Team(given.getComm())
        self.sign = 1.0
        self.boundary: Indices | None = None
        try:
            self._read(given)
        except Exception:
            self.release()
            raise

    def _read(self, callers: Mat) -> None:
        team, given = self.team, callers
        with team.alone():
            _require_square_and_stored(given)
        if given.getType() not in ("seqaij", "mpiaij"):
            given = team.keep(given.convert("aij", PETSc.Mat()))
        self.given = matrix = given
        rows = Rows(team, given)
        is_lone, uneven = rows.part.degrees == 0, _uneven_rows(team, given, rows)
        if team.total(np.sign(rows.diagonal[~is_lone]).sum()) < 0:
            self.sign = -1.0
        lone = np.flatnonzero(is_lone & (rows.diagonal != 0))
        if team.total(self.sign < 0 or len(uneven) or (rows.diagonal[lone] < 0).any()):
            matrix = self._set_apart(rows, lone)
            rows = Rows(team, matrix)
            uneven = _uneven_rows(team, matrix, rows)
        with team.alone():
            for row in rows.part.first + uneven[:1]:
                raise UnsupportedMatrixError(
                    f"A is not symmetric: row {row} differs from its column"
                )
            rows.require_positive_diagonal()
        if not rows.has_both_directions:  # rounding has left an edge in only one row
            mean = team.keep(matrix.transpose(PETSc.Mat()))
            mean.axpy(1.0, matrix)
            mean.scale(0.5)
            rows = Rows(team, mean)
            mean.destroy()
        if matrix is not given:
            matrix.destroy()
        if self.boundary is None and given is not callers:
            given.destroy()
        rows.settle_ground(team)
        self.pattern, self._part = rows.pattern, rows.part
        self.diagonal, self.version = rows.diagonal, version_of(callers)

    def _set_apart(self, rows: Rows, lone: Indices) -> Mat:
        matrix = self.team.keep(self.given.copy())
        matrix.scale(self.sign)
        if self.team.total(len(lone)):
            # Or PETSc refuses, on one rank alone, a row that stores no diagonal entry.
            matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, True)
            matrix.zeroRowsColumns(as_indices(rows.part.first + lone), 1.0)
            self.boundary, self.inverses = lone, 1 / rows.diagonal[lone]
            self.fixed, self.rest = map(self.team.keep, self.given.createVecs())
        return matrix

    def part(self, is_last_use: bool) -> Part:
        part = self._part
        if is_last_use:  # so that the levels below can have its memory
            del self._part
        return part

    def solve(self, inverse: Inverse, supply: Vec, out: Vec) -> None:
        """With `inverse` for the graph's. The boundary rows are solved exactly."""
        if self.boundary is None:
            inverse(supply.array_r, out.array)
            out.scale(self.sign)
            return
        fixed, rest = self.fixed, self.rest  # the caller's Vecs may be of another type
        fixed.set(0)
        fixed.array[self.boundary] = self.inverses * supply.array_r[self.boundary]
        self.given.mult(fixed, rest)
        self._solve_inside(inverse, supply.array_r - rest.array_r)
        np.add(rest.array_r, fixed.array_r, out=out.array)

    def solve_transposed(self, inverse: Inverse, supply: Vec, out: Vec) -> None:
        if self.boundary is None:
            self.solve(inverse, supply, out)
            return
        self._solve_inside(inverse, supply.array_r.copy())
        self.given.multTranspose(self.rest, self.fixed)
        residual = supply.array_r[self.boundary] - self.fixed.array_r[self.boundary]
        self.rest.array[self.boundary] = self.inverses * residual
        out.array[:] = self.rest.array_r

    def _solve_inside(self, inverse: Inverse, supply: Floats) -> None:
        """Into `rest`."""
        supply[self.boundary] = 0
        inverse(supply, self.rest.array)
        self.rest.scale(self.sign)

    def release(self) -> None:
        self.team.release()


def version_of(matrix: Mat) -> tuple[int, int]:
    return matrix.handle, matrix.stateGet()


def _uneven_rows(team: Team, matrix: Mat, rows: Rows) -> Indices:
    """Ours that differ from their columns."""
    probe = np.random.default_rng(rows.part.first).random(rows.part.size)
    across, down = np.empty((2, rows.part.size))
    vectors = [team.vector(each) for each in (probe, across, down)]
    matrix.mult(vectors[0], vectors[1])
    matrix.multTranspose(vectors[0], vectors[2])
    for vector in vectors:
        vector.destroy()
    return np.flatnonzero(abs(across - down) > SYMMETRY_SLACK * abs(rows.diagonal))


def _require_square_and_stored(matrix: Mat) -> None:
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise UnsupportedMatrixError("PETSc must be built for real float64 scalars")
    if matrix.getType() in MATRIX_FREE:
        raise UnsupportedMatrixError(
            f"A has the type {matrix.getType()!r}, which has no entries to read; pass "
            "an assembled matrix as KSPSetOperators' second"
        )
    if not matrix.assembled:
        raise ValueError("A is not assembled")
    rows, columns = matrix.getSizes()
    if rows != columns:
        raise ValueError(
            "A must be square, with rows and columns shared out alike, but has "
            f"{rows[0]} of {rows[1]} rows and {columns[0]} of {columns[1]} columns here"
        )
