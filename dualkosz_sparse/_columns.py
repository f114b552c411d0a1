"""Apply a solver for one real float64 vector to blocks and to other types."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._method import Workspace
from ._refine import Outcome, Refinement, Task
from ._types import Floats


def real_columns(block: NDArray[Any], is_complex: bool) -> Iterator[NDArray[Any]]:
    """Views of each column, or of its real and then its imaginary part."""
    for column in block.T if block.ndim == 2 else [block]:
        yield from (column.real, column.imag) if is_complex else (column,)


def _as_floats(column: NDArray[Any]) -> Floats:
    return np.ascontiguousarray(column, np.float64)


def solve_columns(
    task: Task,
    workspace: Workspace,
    b: NDArray[Any],
    x0: NDArray[Any] | None,
    dtype: np.dtype[Any],
) -> tuple[NDArray[Any], list[Outcome]]:
    is_complex = dtype.kind == "c"
    b = task.system.given.without_infinite_rows(b)
    x = np.empty(b.shape, dtype, order="F")
    guesses = None if x0 is None else real_columns(x0, is_complex)
    outcomes = []
    for index, (supply, target) in enumerate(
        zip(real_columns(b, is_complex), real_columns(x, is_complex), strict=True)
    ):
        guess = None if guesses is None else _as_floats(next(guesses))
        if supply.any():
            refinement = Refinement(task, supply, guess, target)
            workspace.restart()
            while (wanted := refinement.next_round()) is not None:
                refinement.accept(wanted.out, workspace.correct(*wanted))
            outcome = refinement.finish()
        else:
            target[:], outcome = 0, Outcome(0, [0.0])
        outcome.column = index // (1 + is_complex) if b.ndim == 2 else None
        outcomes.append(outcome)
    return x, outcomes
