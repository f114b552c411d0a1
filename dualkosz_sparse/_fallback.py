"""The announced hand-over to SciPy, for matrices outside our reach."""

import time
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import spsolve

from ._errors import FallbackWarning, warn
from ._info import SolveInfo, summarise, warn_of_trouble
from ._input import floating_dtype
from ._refine import Outcome
from ._types import Matrix


def for_superlu(A: Matrix, dtype: np.dtype[Any]) -> sp.csc_array:
    """A copy, as SciPy tidies entries in place, with the indices that SuperLU takes."""
    matrix = sp.csc_array(A.astype(dtype), copy=True)
    if matrix.nnz <= np.iinfo(np.intc).max:
        matrix.indices = matrix.indices.astype(np.intc, copy=False)
        matrix.indptr = matrix.indptr.astype(np.intc, copy=False)
    return matrix


def solve_with_superlu(
    A: Matrix,
    b: NDArray[Any],
    permc_spec: str | None,
    use_umfpack: bool,
    rtol: float | None,
    atol: float,
    cause: str,
    started: float,
) -> tuple[NDArray[Any], SolveInfo]:
    warn(f"{cause}; using scipy.sparse.linalg.spsolve instead", FallbackWarning)
    handed_over = time.perf_counter()
    dtype = np.promote_types(floating_dtype(A.dtype), b.dtype)
    matrix = for_superlu(A, dtype)
    x = spsolve(matrix, b.astype(dtype), permc_spec, use_umfpack).reshape(b.shape)
    with np.errstate(all="ignore"):  # a singular matrix gives NaN
        unmet = b - matrix @ x
        unmet[np.isinf(matrix.diagonal())] = 0
        misses = np.atleast_1d(np.linalg.norm(unmet, axis=0))
    sizes = np.atleast_1d(np.linalg.norm(b, axis=0))
    # Without a tolerance, only an answer that has lost half its digits has failed.
    rtol = np.sqrt(np.finfo(dtype).eps) if rtol is None else rtol
    outcomes = []
    for column, (miss, size) in enumerate(zip(misses, sizes, strict=True)):
        outcome = Outcome(0, [float(miss / size) if size else float(miss)])
        outcome.column = column if b.ndim == 2 else None
        if not miss <= max(rtol * size, atol):
            outcome.shortfall = "spsolve's answer is inaccurate"
        outcomes.append(outcome)
    times = handed_over - started, time.perf_counter() - handed_over
    warn_of_trouble(outcomes)
    return x, summarise(outcomes, "superlu", *times, None)
