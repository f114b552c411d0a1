"""The caller's matrix in our own arrays, and the facts about it, each found once."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.errors import quiet_arithmetic
from .._core.lazy import lazy
from .._core.scaling import TINY
from .._core.types import Array, Floats, Indices, Mask, Matrix, Vertices
from .._ext.core import arena
from .._ext.core.graph import Graph
from .._ext.core.reverse import transpose
from .._ext.system.matrix import DOMINANCE_SLACK, Trait, read_edges
from .._ext.system.rows import column_sums, row_sums, scaled_weights, split_off
from .._ext.system.signs import sample_signs
from .._ext.system.singularity import shown_precision
from .complex_form import real_form
from .validation import Rows, as_matrix, floating_dtype, read_complex, read_rows

# Entries within this many binary orders of 1 can be squared and summed as they are.
SAFE_EXPONENT = 128
# Binary orders by which a diagonal entry may exceed the unit, short of overflow.
HEADROOM = 1000
# A diagonal entry this many times any weight, and its own row, is a penalty.
PENALTY = 1e5
# Fractions of the weights that may be negative, and of the row sums, in a power grid.
FEW_NEGATIVE, FEW_LACKING = 0.05, 0.01
# The stiffness matrix of a diffusion has less of its weight on negative edges.
MANY = 1 / 6


class Signs(NamedTuple):
    """Of a sample of rows. Entries count as fractions of their row's diagonal."""

    negative: float  # the mean share of a row's weight that is negative
    load: float  # the largest sum of a row's magnitudes
    growth: float  # the largest product of two mirror entries
    is_frustrated: bool  # whether no choice of signs makes all the weights positive


@dataclass(frozen=True, eq=False)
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
    is_too_wide: bool  # whether no unit holds both its largest and its least entry
    # A copy of A, if that is complex. The graph and its facts are then its real form's.
    complex_matrix: sp.csr_array | None = None

    @property
    def size(self) -> int:
        """The caller's unknowns."""
        return self.graph.size if self.complex_matrix is None else self.graph.size // 2

    def has_pattern_of(self, other: "StoredMatrix") -> bool:
        return self.size == other.size and self.graph.has_pattern_of(other.graph)

    def with_more_ground(self, more: Floats) -> "StoredMatrix":
        graph, diagonal = self.graph.with_more_ground(more), self.diagonal + more
        return replace(self, graph=graph, sums=graph.arrays()[3], diagonal=diagonal)

    def with_diagonal(self) -> Graph:
        """The graph, with the diagonal in the place of its ground."""
        return self.graph.with_ground(self.diagonal)

    @lazy
    def precision(self) -> tuple[float, bool]:
        """(eps of the type that it was built in, whether its weights were rounded)."""
        return shown_precision(self.graph, self.diagonal, self.dtype.char in "fF")

    @lazy
    def signs(self) -> Signs:
        return Signs(*sample_signs(self.graph, self.diagonal))

    @lazy
    def column_sums(self) -> Floats:
        return self.sums if self.symmetric else column_sums(self.graph, self.diagonal)

    @lazy
    def is_laplacian_with_few_negatives(self) -> bool:
        """As a power grid with series capacitors is, though it may be indefinite."""
        negative = np.count_nonzero(self.graph.arrays()[2] < 0)
        lacking = self.sums < -DOMINANCE_SLACK * np.abs(self.diagonal)
        return bool(
            0 < negative <= max(2, FEW_NEGATIVE * self.graph.entries)
            and np.count_nonzero(lacking) <= FEW_LACKING * len(lacking)
        )

    @lazy
    def has_wrong_signs(self) -> bool:
        """Whether some entry has its diagonal entry's sign, unlike an M-matrix's."""
        if self.traits & Trait.WEAK_DIAGONAL:
            return bool(self.oriented()[2].min(initial=0) < 0)
        return bool(self.traits & Trait.NEGATIVE_WEIGHT)

    @property
    def has_many_negatives(self) -> bool:
        """As elasticity has, whatever signs the unknowns are given."""
        may = self.traits & (Trait.NEGATIVE_WEIGHT | Trait.WEAK_DIAGONAL)
        return bool(may) and self.signs.is_frustrated and self.signs.negative > MANY

    @lazy
    def is_indefinite(self) -> bool:
        """Whether A is symmetric, and a constant has negative energy."""
        least = -DOMINANCE_SLACK * abs(self.diagonal).sum()
        return self.symmetric and (self.sums * np.sign(self.diagonal)).sum() < least

    @lazy
    def has_zero_sums(self) -> bool:
        """Whether all its rows, or all its columns, sum to about zero."""
        most = DOMINANCE_SLACK * np.abs(self.diagonal)
        return any((abs(sums) <= most).all() for sums in (self.sums, self.column_sums))

    def oriented(self) -> tuple[Floats, Floats, Floats]:
        """(left, right, the weights), with signs that make the diagonal positive."""
        (starts, heads, weights, sums), diagonal = self.graph.arrays(), self.diagonal
        if not self.traits & Trait.WEAK_DIAGONAL:
            ones = np.broadcast_to(1.0, len(diagonal))  # which takes no memory
            return ones, ones, weights
        ones = np.ones(len(diagonal))
        signs = np.where((diagonal < 0) | ((diagonal == 0) & (sums > 0)), -1.0, 1.0)
        by_rows = scaled_weights(starts, heads, weights, signs, ones)
        if by_rows.min(initial=0) < 0:
            by_columns = scaled_weights(starts, heads, weights, ones, signs)
            if by_columns.min(initial=0) >= 0:
                return ones, signs, by_columns
        return signs, ones, by_rows

    @lazy
    def dirichlet_rows(self) -> Vertices | None:
        if not self.traits & Trait.LONE_DIAGONAL:
            return None
        return np.flatnonzero(self.is_dirichlet()).astype(np.int32)

    def is_dirichlet(self) -> Mask:
        """Whether each row holds only a diagonal entry, or a penalty."""
        starts, _, weights, _ = self.graph.arrays()
        sizes = np.abs(self.diagonal, out=arena.empty(len(self.diagonal)))
        is_alone: Mask = (starts[1:] == starts[:-1]) & (sizes > 0)
        is_heavy = sizes >= PENALTY * self.largest_weight
        if (is_heavy & (starts[1:] > starts[:-1])).any():
            volumes = -row_sums(starts, np.abs(weights), np.zeros_like(sizes))
            is_alone |= is_heavy & (sizes >= PENALTY * volumes)
        return is_alone

    def in_own_unit(self) -> sp.csr_array:
        """A copy of A over 2**exponent, with finite stand-ins for infinite entries."""
        if self.complex_matrix is not None:
            return self.complex_matrix * 2.0**-self.exponent
        every = np.arange(self.size, dtype=np.int32)
        arrays, _ = split_off(self.graph, self.diagonal, every)
        return sp.csr_array(arrays, (self.size, self.size))

    def matrix(self) -> sp.csr_array:
        """One of doubles, from which `read_matrix` makes exactly this again."""
        matrix = self.in_own_unit()
        np.ldexp(parts := matrix.data.view(float), self.exponent, out=parts)
        if self.infinite is not None:
            matrix.data[matrix.indptr[self.infinite]] = math.inf
        matrix.eliminate_zeros()
        return matrix

    def transposed(self) -> "StoredMatrix":
        if self.complex_matrix is not None:
            return read_matrix(self.matrix().T, 1, self.dtype)
        graph = transpose(self.graph, self.column_sums)
        traits = self.traits | Trait.LONE_DIAGONAL  # which a column may have been
        return replace(self, graph=graph, sums=self.column_sums, traits=traits)

    def without_infinite_rows(self, vectors: Array) -> Array:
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


@quiet_arithmetic
def read_matrix(
    A: Matrix, threads: int, dtype: np.dtype[Any] | None = None
) -> StoredMatrix:
    """A comes from `as_matrix`. `dtype` is what it was rounded to, if not its own."""
    matrix, infinite = read_complex(A, threads), None
    if matrix is not None and not np.isfinite(matrix.data).all():
        infinite = _isolate_infinite(matrix)
    rows = read_rows(A if matrix is None else as_matrix(real_form(matrix)), threads)
    if not rows.survey.finite:
        infinite = _isolate_infinite(copied := rows.as_sparse().copy())
        rows = read_rows(copied, threads)
    unit = _binary_exponent(rows)
    exponent = unit or 0
    scale, found = math.ldexp(1.0, -exponent), rows.survey
    largest, smallest = found.largest_weight * scale, found.smallest_weight * scale
    starts, neighbours, weights, sums, diagonal, traits = read_edges(
        rows.indptr, rows.indices, rows.data, found, scale, PENALTY * largest, threads
    )
    graph = Graph(starts, neighbours, weights, sums)
    dtype = floating_dtype(A.dtype) if dtype is None else dtype
    facts = found.symmetric, traits, largest, smallest, infinite, unit is None
    return StoredMatrix(graph, sums, diagonal, exponent, dtype, *facts, matrix)


def _isolate_infinite(matrix: sp.csr_array) -> Indices:
    """An infinite diagonal entry makes its unknown 0, so its row and column can go."""
    is_infinite = np.isinf(matrix.diagonal())
    on_diagonal = np.isinf(matrix.data)
    matrix.data[is_infinite[matrix.indices]] = 0
    matrix.data[is_infinite.repeat(np.diff(matrix.indptr))] = 0
    matrix.data[on_diagonal] = np.abs(matrix.data).max() or 1.0
    matrix.eliminate_zeros()
    return np.flatnonzero(is_infinite)


def _binary_exponent(rows: Rows) -> int | None:
    """Weights set the unit, since a few penalties would push all else to underflow."""
    found = rows.survey
    exponent = math.frexp(found.largest_weight or found.largest_diagonal)[1]
    exponent = max(exponent, math.frexp(found.largest_diagonal)[1] - HEADROOM)
    if abs(exponent) <= SAFE_EXPONENT:
        return 0
    smallest = np.abs(rows.data[rows.data != 0]).min()
    is_lost = exponent > 0 and math.ldexp(smallest, -exponent) < TINY
    return None if is_lost else max(exponent, -1022)
