"""The caller's matrix in our own arrays, in units that neither under- nor overflow."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.errors import quiet_arithmetic, refusal
from .._core.types import Floats, Indices, Matrix, Vertices
from .._ext.core import arena
from .._ext.core.graph import Graph
from .._ext.system.matrix import DOMINANCE_SLACK, Trait, read_edges
from .._ext.system.rows import row_sums
from .._ext.system.singularity import shown_precision
from .complex_form import real_form
from .validation import Rows, as_matrix, floating_dtype, read_complex, read_rows

# Entries within this many binary orders of 1 can be squared and summed as they are.
SAFE_EXPONENT = 128
# Binary orders by which a diagonal entry may exceed the unit, short of overflow.
HEADROOM = 1000
# A diagonal entry this many times any weight, and its own row, is a penalty.
PENALTY = 1e5
# Fractions of the weights that may be negative, and of the rows that may sum below
# zero.
FEW_NEGATIVE, FEW_LACKING = 0.05, 0.01


@dataclass
class StoredMatrix:
    """A matrix divided by 2**exponent. `graph` has its rows, symmetric or not."""

    graph: Graph
    sums: Floats  # of the rows; the graph's ground is a view of this
    diagonal: Floats
    exponent: int
    dtype: np.dtype[Any]
    symmetric: bool
    traits: int
    largest_weight: float
    smallest_weight: float
    infinite: Indices | None  # rows whose diagonal was infinite, now on their own
    # A copy of A, if that is complex. All else then describes its real form.
    complex_matrix: sp.csr_array | None = None

    @property
    def size(self) -> int:
        """The caller's unknowns."""
        return self.graph.size if self.complex_matrix is None else self.graph.size // 2

    def with_diagonal(self) -> Graph:
        """The graph, with the diagonal in the place of its ground."""
        return Graph(*self.graph.arrays()[:3], self.diagonal, self.graph)

    def precision(self) -> tuple[float, bool]:
        """(eps of the type that it was built in, whether its weights were rounded)."""
        return shown_precision(self.graph, self.diagonal, self.dtype.char in "fF")

    def is_laplacian_with_few_negatives(self) -> bool:
        """As a power grid with series capacitors is, though it may be indefinite."""
        negative = np.count_nonzero(self.graph.arrays()[2] < 0)
        lacking = self.sums < -DOMINANCE_SLACK * np.abs(self.diagonal)
        return bool(
            0 < negative <= max(2, FEW_NEGATIVE * self.graph.entries)
            and np.count_nonzero(lacking) <= FEW_LACKING * len(lacking)
        )

    def matrix(self) -> sp.csr_array:
        """One of doubles, from which `read_matrix` makes exactly this again."""
        if self.complex_matrix is not None:
            return self.complex_matrix.copy()
        starts, neighbours, weights, _ = self.graph.arrays()
        diagonal = np.ldexp(self.diagonal, self.exponent)
        if self.infinite is not None:
            diagonal[self.infinite] = math.inf
        shape = (len(diagonal),) * 2
        entries = np.ldexp(-weights, self.exponent), neighbours, starts
        return sp.csr_array(entries, shape) + sp.dia_array((diagonal[None], 0), shape)

    def without_infinite_rows(self, vectors: NDArray[Any]) -> NDArray[Any]:
        """Over an infinite diagonal entry, any supply is as good as none."""
        if self.infinite is not None:
            vectors = vectors.copy()
            vectors[self.infinite] = 0
        return vectors

    def describe(self, row: int, column: int) -> str:
        starts, neighbours, weights, _ = self.graph.arrays()
        edges = slice(starts[row], starts[row + 1])
        entry = 0.0 - weights[edges][neighbours[edges] == column].sum()
        if row == column:
            is_infinite = self.infinite is not None and row in self.infinite
            entry = math.inf if is_infinite else self.diagonal[row] + 0.0
        return f"A[{row}, {column}] is {np.ldexp(entry, self.exponent):.17g}"

    def adjacency_hint(self) -> str:
        """For the refusal of a matrix that has zeros on its diagonal."""
        starts, _, weights, _ = self.graph.arrays()
        zeros = np.count_nonzero((self.diagonal <= 0) & (starts[1:] > starts[:-1]))
        if 2 * zeros < np.count_nonzero(self.diagonal) or weights.max(initial=0) > 0:
            return ""
        return (
            ", and looks like an adjacency matrix, whose Laplacian is "
            "scipy.sparse.csgraph.laplacian(A)"
        )

    def self_determined(self) -> Vertices | None:
        """The rows that hold only a diagonal entry, or a penalty."""
        if not self.traits & Trait.LONE_DIAGONAL:
            return None
        starts, _, weights, _ = self.graph.arrays()
        sizes = np.abs(self.diagonal, out=arena.empty(len(self.diagonal)))
        held = (starts[1:] == starts[:-1]) & (sizes > 0)
        heavy = sizes >= PENALTY * self.largest_weight
        if (heavy & (starts[1:] > starts[:-1])).any():
            volumes = -row_sums(starts, np.abs(weights), np.zeros_like(sizes))
            held |= heavy & (sizes >= PENALTY * volumes)
        return np.flatnonzero(held).astype(np.int32)


@quiet_arithmetic
def read_matrix(
    A: Matrix,
    threads: int,
    dtype: np.dtype[Any] | None = None,
    takes_complex: bool = False,
) -> StoredMatrix:
    """A comes from `as_matrix`. `dtype` is what it was rounded to, if not its own."""
    matrix = read_complex(A, threads) if takes_complex else None
    real = A if matrix is None else as_matrix(real_form(matrix))
    rows, infinite = read_rows(real, threads), None
    if not rows.survey.finite:
        rows, infinite = _isolate_infinite(rows, threads)
    exponent = _binary_exponent(rows)
    scale, found = math.ldexp(1.0, -exponent), rows.survey
    largest, smallest = found.largest_weight * scale, found.smallest_weight * scale
    starts, neighbours, weights, sums, diagonal, traits = read_edges(
        rows.indptr, rows.indices, rows.data, found, scale, PENALTY * largest, threads
    )
    return StoredMatrix(
        Graph(starts, neighbours, weights, sums),
        sums,
        diagonal,
        exponent,
        floating_dtype(A.dtype) if dtype is None else dtype,
        found.symmetric,
        traits,
        largest,
        smallest,
        infinite,
        matrix,
    )


def _isolate_infinite(rows: Rows, threads: int) -> tuple[Rows, Indices]:
    """An infinite diagonal entry makes its unknown 0, so its row and column can go."""
    matrix = rows.as_sparse().copy()
    is_infinite = np.isinf(matrix.diagonal())
    on_diagonal = np.isinf(matrix.data)
    matrix.data[is_infinite[matrix.indices]] = 0
    matrix.data[is_infinite.repeat(np.diff(matrix.indptr))] = 0
    matrix.data[on_diagonal] = np.abs(matrix.data).max() or 1.0
    return read_rows(matrix, threads), np.flatnonzero(is_infinite)


def _binary_exponent(rows: Rows) -> int:
    """Weights set the unit, since a few penalties would push all else to underflow."""
    found = rows.survey
    exponent = math.frexp(found.largest_weight or found.largest_diagonal)[1]
    exponent = max(exponent, math.frexp(found.largest_diagonal)[1] - HEADROOM)
    if abs(exponent) <= SAFE_EXPONENT:
        return 0
    smallest = np.abs(rows.data[rows.data != 0]).min()
    if exponent > 0 and math.ldexp(smallest, -exponent) < np.finfo(np.float64).tiny:
        largest = max(found.largest_weight, found.largest_diagonal)
        raise refusal(
            "A's entries span a ratio that float64 cannot hold",
            f"they run from {smallest:.1e} to {largest:.1e}",
        )
    return max(exponent, -1022)
