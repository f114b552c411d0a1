"""The reduction from a checked matrix to a weighted graph with ground conductances."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ._errors import UnsupportedMatrixError
from ._ext.components import NullSpace, find_floating, label_components
from ._ext.graph import Graph
from ._ext.matrix import read_edges
from ._ext.residual import residual, true_residual
from ._input import Rows, as_matrix, floating_dtype, read_rows
from ._types import Floats, Matrix, Offsets, Vertices

# Mirrored entries may differ by this share of their diagonals: a few float32 roundings.
SYMMETRY_SLACK = 1e-6
# Entries within this many binary orders of 1 can be squared and summed as they are.
SAFE_EXPONENT = 128


class Measures(NamedTuple):
    """What a residual says about the potentials that it came from."""

    norm: float
    term_norm: float  # of diagonal * potentials, the terms that cancel in A x
    largest_scaled: float  # the largest residual over its diagonal entry
    largest_potential: float


class GraphSystem:
    """A matrix, divided by 2**exponent, as a graph. It owns all its arrays.

    `graph` is symmetric and has no ground on floating components: methods work on it.
    `residual` answers for the caller's matrix, which can differ by rounding.
    """

    def __init__(self, rows: Rows, dtype: np.dtype[Any], threads: int) -> None:
        self.size, self.dtype = rows.size, dtype
        self.exponent = _binary_exponent(rows)
        edges, row_sums, self.diagonal = self._read(rows, threads)
        self._as_given = self.graph = Graph(*edges, row_sums)
        ground, self._asymmetry = row_sums, np.empty(0)
        if not rows.survey.symmetric:
            symmetric, asymmetry = _symmetrised(rows, threads)
            self._asymmetry = np.ldexp(asymmetry, -self.exponent)
            edges, ground, _ = self._read(symmetric, threads)
            self.graph = Graph(*edges, ground)
        _require_positive_diagonal(rows, self.diagonal, edges[0])

        count, self.labels = label_components(self.graph, threads)
        single_precision = np.finfo(dtype).bits == 32
        floats, rough = find_floating(
            self._as_given, self.diagonal, self.labels, count, single_precision
        )
        self.null_space = NullSpace(self.labels, floats)
        self._leaks = np.empty(0)
        if floats.any() and (row_sums.any() or ground.any()):
            floating = floats[self.labels] if not floats.all() else np.True_
            if rough:  # too large to pass over: refinement must see these row sums
                ground = np.where(floating, 0.0, ground)
                self.graph = Graph(*edges, ground)
            else:
                self._leaks = np.where(floating, row_sums, 0.0)
                np.copyto(row_sums, 0.0, where=floating)
                np.copyto(ground, 0.0, where=floating)

    def _read(
        self, rows: Rows, threads: int
    ) -> tuple[tuple[Offsets, Vertices, Floats], Floats, Floats]:
        scale = math.ldexp(1.0, -self.exponent)
        starts, neighbours, weights, row_sums, diagonal = read_edges(
            rows.indptr, rows.indices, rows.data, rows.survey, scale, threads
        )
        return (starts, neighbours, weights), row_sums, diagonal

    @cached_property
    def null_gains(self) -> Floats:
        """For each floating component, about the least eigenvalue of the inverse."""
        largest = self.null_space.maxima(self.diagonal)
        return 1 / np.where(largest > 0, largest, self.diagonal.max() or 1.0)

    def residual(
        self, supply: Floats, potentials: Floats, out: Floats, threads: int
    ) -> Measures:
        """Write supply - A potentials to `out`, and measure it."""
        return Measures(
            *true_residual(
                self._as_given,
                self.diagonal,
                self._leaks,
                supply,
                potentials,
                out,
                threads,
            )
        )

    def residual_slack(self, supply: Floats, potentials: Floats) -> Floats:
        """How far each residual is from that of `graph`. Empty if they are equal."""
        if self._as_given is self.graph:
            return np.empty(0)
        given = residual(self._as_given, supply, potentials)
        return np.abs(given - residual(self.graph, supply, potentials))

    def deficits(self) -> Floats:
        """A diagonal that covers negative grounds and the asymmetry of the matrix."""
        deficits: Floats = np.maximum(-self.graph.arrays()[3], 0)
        if len(self._asymmetry):
            grounded = ~np.isin(self.labels, self.null_space.components)
            deficits += self._asymmetry * grounded
        return deficits

    def require_positive_weights(self, consequence: str) -> None:
        starts, neighbours, weights, _ = self.graph.arrays()
        if weights.min(initial=0) < 0:
            entry = int(np.argmin(weights))
            row = np.searchsorted(starts, entry, side="right") - 1
            raise UnsupportedMatrixError(
                f"{consequence}: A[{row}, {neighbours[entry]}] is positive, "
                "which is an edge of negative weight"
            )


def read_system(A: Matrix, threads: int) -> GraphSystem:
    A = as_matrix(A)
    return GraphSystem(read_rows(A, threads), floating_dtype(A.dtype), threads)


def _binary_exponent(rows: Rows) -> int:
    exponent = math.frexp(rows.survey.largest)[1]
    if abs(exponent) <= SAFE_EXPONENT:
        return 0
    smallest = np.abs(rows.data[rows.data != 0]).min()
    if exponent > 0 and math.ldexp(smallest, -exponent) < np.finfo(np.float64).tiny:
        raise UnsupportedMatrixError(
            f"A's entries run from {smallest:.1e} to {rows.survey.largest:.1e}, "
            "a ratio that float64 cannot hold"
        )
    return max(exponent, -1022)


def _symmetrised(rows: Rows, threads: int) -> tuple[Rows, Floats]:
    """(A + Aᵀ) / 2, and the 1-norm of each row of A - Aᵀ."""
    matrix = rows.as_sparse()
    gaps = sp.coo_array(matrix - matrix.T)
    roots = np.sqrt(np.abs(matrix.diagonal()))
    excess = np.abs(gaps.data) - SYMMETRY_SLACK * roots[gaps.row] * roots[gaps.col]
    if (excess > 0).any():
        worst = np.argmax(excess)
        row, column = int(gaps.row[worst]), int(gaps.col[worst])
        raise UnsupportedMatrixError(
            f"A is not symmetric: A[{row}, {column}] is {matrix[row, column]:.17g}, "
            f"but A[{column}, {row}] is {matrix[column, row]:.17g}"
        )
    asymmetry = abs(gaps).tocsr() @ np.ones(rows.size)
    return read_rows(matrix * 0.5 + matrix.T * 0.5, threads), asymmetry


def _require_positive_diagonal(rows: Rows, diagonal: Floats, starts: Offsets) -> None:
    suspects = np.flatnonzero(diagonal <= 0)
    faulty = suspects[
        (diagonal[suspects] < 0) | (starts[suspects + 1] > starts[suspects])
    ]
    if len(faulty):
        row = int(faulty[0])
        diagonal = rows.as_sparse().diagonal()  # in the caller's units
        hint = ""
        if not diagonal.any() and (rows.data >= 0).all():
            hint = (
                "; it looks like an adjacency matrix, whose Laplacian is "
                "scipy.sparse.csgraph.laplacian(A)"
            )
        raise UnsupportedMatrixError(
            "A is not positive semidefinite: "
            f"A[{row}, {row}] is {diagonal[row]:g}{hint}"
        )
