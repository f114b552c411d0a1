"""The short way for one solve of a few hundred unknowns, with no solver set up."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.scaling import EPS
from .._core.types import Matrix
from .._ext.solve.tiny import TINY_SIZE, solve_tiny
from .._system.consistency import BALANCE_ROUNDINGS
from .checked import has_lost_small_entries, scaled_rounding
from .conclusion import FLOAT64
from .report import Answer
from .stopping import DIRECT_CORRECTION
from .verdict import LARGEST_RESIDUAL, Outcome, verdict


def tiny_answer(A: Matrix, b: NDArray[Any]) -> Answer | None:
    """At default accuracy, by the tests of `CheckedSolver`. It has no certificate.

    None leaves the system to the general path, with any error or warning that is due.
    """
    if b.ndim != 1 or len(b) > TINY_SIZE or not _is_compressed(A):
        return None
    if A.data.dtype != FLOAT64 or b.dtype != FLOAT64:
        return None
    x = np.empty(len(b))
    indptr, indices = np.asarray(A.indptr, np.intp), np.asarray(A.indices, np.intp)
    if not (evidence := solve_tiny(indptr, indices, A.data, b, x)):
        return None
    b_norm, imbalance, residual, scaled, largest, reach, is_singular = evidence

    def rows_are_right() -> bool:
        return (
            imbalance <= BALANCE_ROUNDINGS * EPS * b_norm
            and scaled <= scaled_rounding(len(b)) * largest
            and EPS * reach <= DIRECT_CORRECTION * largest
            and not has_lost_small_entries(x, largest)
        )

    if verdict(residual, LARGEST_RESIDUAL * b_norm, 0.0, rows_are_right):
        return None
    outcomes = [Outcome(1, [1.0, residual / b_norm])]
    return Answer(x, outcomes, "multilevel", 0.0, 0.0, None, is_singular, is_tiny=True)


def _is_compressed(A: Matrix) -> bool:
    """A symmetric matrix has the same arrays by rows as by columns."""
    return (
        getattr(A, "format", None) in ("csr", "csc")
        and A.indptr.dtype.kind == A.indices.dtype.kind == "i"
        and A.indptr.ndim == A.indices.ndim == A.data.ndim == 1
    )
