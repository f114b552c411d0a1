"""The singular blocks of a matrix that is no graph's: those whose sums are zero."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._core.types import Floats, Mask, Vertices
from .._ext.system.pattern import may_have_zero_sums
from .singularity import SINGULAR, by_sums
from .stored import StoredMatrix, read_matrix
from .validation import kernel_indices


class ZeroSums(NamedTuple):
    labels: Vertices  # of the components
    by_rows: Mask  # for each component
    by_columns: Mask
    errors: Floats  # what rounding has left in those sums

    @classmethod
    def of(cls, stored: StoredMatrix, matrix: sp.csr_array) -> "ZeroSums | None":
        """`matrix` is `stored` in its own unit. None if it has no such block."""
        if not may_have_zero_sums(*kernel_indices(matrix), matrix.data.real):
            return None
        count, labels = connected_components(matrix != 0, directed=False)
        parts, is_zero = [stored], []
        if matrix.dtype.kind == "c":  # a block counts only if its null vectors are real
            parts = [
                read_matrix(v, 1, stored.dtype) for v in (matrix.real, matrix.imag)
            ]
        for side in parts + [part.transposed() for part in parts]:
            found = by_sums(side, side.graph, side.diagonal, count, labels)
            is_zero.append(found.statuses == SINGULAR)
        by_rows, by_columns = is_zero if len(parts) == 1 else [np.all(is_zero, 0)] * 2
        own, unit = parts[0], parts[0].exponent * (parts[0] is not stored)
        errors = np.where(
            by_rows[labels], own.sums, own.column_sums * by_columns[labels]
        )
        is_found = by_rows.any() or by_columns.any()
        return (
            cls(labels, by_rows, by_columns, np.ldexp(errors, unit))
            if is_found
            else None
        )
