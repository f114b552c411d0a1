"""Apply a solver for one real float64 vector to blocks and to other types."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._method import Workspace
from ._refine import Outcome, Refinement
from ._system import GraphSystem
from ._types import Floats, Matrix


def real_columns(block: NDArray[Any], is_complex: bool) -> Iterator[NDArray[Any]]:
    """Views of each column, or of its real and then its imaginary part."""
    for column in block.T if block.ndim == 2 else [block]:
        yield from (column.real, column.imag) if is_complex else (column,)


def _as_floats(column: NDArray[Any]) -> Floats:
    return np.ascontiguousarray(column, np.float64)


def solve_columns(
    refinement: Refinement,
    b: NDArray[Any],
    x0: NDArray[Any] | None,
    dtype: np.dtype[Any],
) -> tuple[NDArray[Any], list[Outcome]]:
    is_complex = dtype.kind == "c"
    x = np.empty(b.shape, dtype, order="F")
    guesses = None if x0 is None else real_columns(x0, is_complex)
    outcomes = []
    for index, (supply, target) in enumerate(
        zip(real_columns(b, is_complex), real_columns(x, is_complex), strict=True)
    ):
        guess = None if guesses is None else _as_floats(next(guesses))
        outcome = refinement.solve(supply, guess, target)
        outcome.column = index // (1 + is_complex) if b.ndim == 2 else None
        outcomes.append(outcome)
    return x, outcomes


def precondition_columns(
    system: GraphSystem,
    workspace: Workspace,
    vectors: Matrix,
    dtype: np.dtype[Any],
) -> NDArray[Any]:
    vectors = vectors.toarray() if sp.issparse(vectors) else np.asarray(vectors)
    if vectors.shape[0] != system.size:
        raise ValueError(f"expected {system.size} rows, got shape {vectors.shape}")
    is_complex = dtype.kind == "c"
    result = np.empty(vectors.shape, dtype, order="F")
    for supply, target in zip(
        real_columns(vectors, is_complex),
        real_columns(result, is_complex),
        strict=True,
    ):
        out = target if dtype == np.float64 else np.empty(system.size)
        if system.null_space.dimension:
            # Constants get a small positive gain, so that the map is definite.
            supply = np.array(supply, np.float64)
            means = system.null_space.remove(supply)
            workspace.precondition(supply, out)
            system.null_space.remove(out, means * system.null_gains)
        else:
            workspace.precondition(_as_floats(supply), out)
        if system.exponent:
            np.ldexp(out, -system.exponent, out=out)
        if out is not target:
            target[:] = out
    return result
