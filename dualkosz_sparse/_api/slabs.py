"""A sparse right-hand side with many columns, made dense a few columns at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.types import Matrix
from .._solve.report import Answer
from .._solve.request import Request
from .._system.validation import check_indices, read_guess, read_vectors, slabs


def read_sparse_columns(b: Matrix, size: int) -> sp.csc_array:
    """A checked copy."""
    check_indices(b, "b")
    if b.shape[0] != size:
        raise ValueError(
            f"b must have shape ({size},) or ({size}, k) to match A, "
            f"but has shape {b.shape}"
        )
    columns = sp.csc_array(b, copy=True)
    columns.sum_duplicates()
    for entry in np.flatnonzero(~np.isfinite(columns.data))[:1]:
        column = np.searchsorted(columns.indptr, entry, side="right") - 1
        raise ValueError(
            f"b[{columns.indices[entry]}, {column}] is {columns.data[entry]}; "
            "it must be finite"
        )
    return columns


def solve_in_slabs(
    solve: Callable[[NDArray[Any], Request], Answer], b: sp.csc_array, request: Request
) -> Answer:
    """The answer's x is sparse."""
    x0, answers = request.x0, []
    if x0 is not None:
        x0 = sp.csc_array(x0) if sp.issparse(x0) else np.asarray(x0)
        if x0.shape != b.shape:
            raise ValueError(f"x0 must have b's shape {b.shape}, but has {x0.shape}")
    for slab in slabs(b.shape):
        supplies = read_vectors(b[:, slab], b.shape[0], "b")
        guess = None if x0 is None else read_guess(x0[:, slab], supplies, "x0")
        answer = solve(supplies, request._replace(x0=guess))
        for outcome in answer.outcomes:
            if outcome.column is not None:
                outcome.column += slab.start
        answers.append(answer._replace(x=sp.csc_array(answer.x)))
    return answers[-1]._replace(
        x=sp.hstack([answer.x for answer in answers], format="csc"),
        outcomes=[outcome for answer in answers for outcome in answer.outcomes],
        solve_time=sum(answer.solve_time for answer in answers),
    )
