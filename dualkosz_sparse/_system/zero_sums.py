"""The blocks of any matrix whose rows, or whose columns, sum to zero up to rounding."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._core.errors import UnsupportedMatrixError
from .._core.types import Floats, Mask, Matrix, Vertices
from .._ext.system.pattern import may_have_zero_sums
from .._ext.system.singularity import Reading, read_row_sums
from .stored import read_matrix
from .validation import kernel_indices


class ZeroSums(NamedTuple):
    labels: Vertices  # of the components
    by_rows: Mask  # for each row
    by_columns: Mask
    rounding: Floats  # what those sums come to, as stored

    @classmethod
    def of(cls, matrix: Matrix, dtype: np.dtype[Any]) -> "ZeroSums | None":
        """Of CSR or CSC that was rounded to `dtype`. None if it has no such block."""
        if not may_have_zero_sums(*kernel_indices(matrix), matrix.data.real):
            return None
        count, labels = connected_components(matrix != 0, directed=False)
        zero_sums = partial(_zero_sums, dtype=dtype, labels=labels, count=count)
        by_rows, row_sums = zero_sums(matrix.real)
        by_columns, column_sums = zero_sums(matrix.real.T)
        if matrix.dtype.kind == "c":  # only where the null vectors are real
            for part in (matrix.real.T, matrix.imag, matrix.imag.T):
                by_rows &= zero_sums(part)[0]
            by_columns, column_sums = by_rows, 0 * column_sums
        if not (by_rows.any() or by_columns.any()):
            return None
        return cls(
            labels, by_rows, by_columns, np.where(by_rows, row_sums, column_sums)
        )


def _zero_sums(
    matrix: Matrix, dtype: np.dtype[Any], labels: Vertices, count: int
) -> tuple[Mask, Floats]:
    """(the rows of the components whose rows sum to zero, those sums' rounding)."""
    try:
        stored = read_matrix(matrix, 1, dtype)
    except UnsupportedMatrixError:
        return np.zeros(len(labels), bool), np.zeros(len(labels))
    readings, _ = read_row_sums(
        stored.graph, stored.diagonal, labels, count, stored.precision
    )
    is_floating: Mask = (readings == Reading.FLOATING)[labels]
    return is_floating, np.where(is_floating, np.ldexp(stored.sums, stored.exponent), 0)
