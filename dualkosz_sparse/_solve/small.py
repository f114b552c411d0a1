"""The short way for one solve of a few hundred unknowns, with no solver set up."""

import time

import numpy as np

from .._core.types import Array, Mask, Matrix
from .._ext.solve.small import LARGEST_SIZE, solve_small
from .._system.stored import read_matrix
from .acceptance import Outcome
from .bounds import ReportedBounds, read_system
from .report import Answer

FLOAT64 = np.dtype(np.float64)


def small_answer(A: Matrix, b: Array, is_reported: bool = False) -> Answer | None:
    """At default accuracy. None leaves the system to a set-up, with whatever error or
    warning is due. A report needs a copy of A, for its certificate."""
    started, layout = time.perf_counter(), getattr(A, "format", None)
    if b.ndim != 1 or len(b) > LARGEST_SIZE or layout not in ("csr", "csc"):
        return None
    indptr, indices, data = A.indptr, A.indices, A.data
    are_plain = indptr.dtype.kind == indices.dtype.kind == "i"
    are_plain &= indptr.ndim == indices.ndim == data.ndim == 1
    if not (are_plain and data.dtype == b.dtype == FLOAT64):
        return None
    arrays = indptr.astype(np.intp), indices.astype(np.intp), np.ascontiguousarray(data)
    if not (found := solve_small(*arrays, layout == "csc", b, x := np.empty(len(b)))):
        return None

    def undetermined() -> Mask:
        return read_system(A, 1).undetermined_rows()

    certify = ReportedBounds(read_matrix(A, 1)).certify if is_reported else None
    outcomes, seconds = [Outcome(1, [1.0, found[0]])], time.perf_counter() - started
    parts = "multilevel", "small factor", 0.0, seconds, certify
    return Answer(x, outcomes, *parts, undetermined if found[1] else None)
