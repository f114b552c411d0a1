"""Apply a solver for real float64 vectors to blocks and to other types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.errors import quiet_arithmetic
from .._core.method import Workspace
from .._ext.core import arena
from .refinement import Outcome, Refinement, SolveContext

# Rows that are transposed at a time, so that both sides stay in the cache.
TILE_ROWS = 4096


def real_columns(block: NDArray[Any], is_complex: bool) -> list[NDArray[Any]]:
    """Views of each column, or of its real and then its imaginary part."""
    columns = list(block.T) if block.ndim == 2 else [block]
    if is_complex:
        return [part for column in columns for part in (column.real, column.imag)]
    return columns


def gathered(columns: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """Contiguous columns. Those of a C-ordered block are read together, just once."""
    if len(columns) == 1 or columns[0].flags.contiguous:
        return columns
    count, size = len(columns), len(columns[0])
    block = arena.empty(count * size, columns[0].dtype).reshape(count, size)
    for first in range(0, size, TILE_ROWS):
        rows = slice(first, first + TILE_ROWS)
        for target, column in zip(block, columns, strict=True):
            target[rows] = column[rows]
    return list(block)


@quiet_arithmetic
def solve_columns(
    context: SolveContext,
    workspace: Workspace,
    b: NDArray[Any],
    x0: NDArray[Any] | None,
    dtype: np.dtype[Any],
) -> tuple[NDArray[Any], list[Outcome]]:
    is_complex = dtype.kind == "c"
    x = np.empty(b.shape, dtype, order="F")
    supplies = real_columns(b, is_complex)
    targets = real_columns(x, is_complex)
    guesses = None if x0 is None else real_columns(x0, is_complex)
    width = 1 if context.callback else workspace.width
    outcomes: list[Outcome] = []
    for first in range(0, len(targets), width):
        group = slice(first, first + width)
        outcomes += _solve_group(
            context,
            workspace,
            supplies[group],
            guesses and guesses[group],
            targets[group],
        )
    if b.ndim == 2:
        for index, outcome in enumerate(outcomes):
            outcome.column = index // (1 + is_complex)
    return x, outcomes


def _solve_group(
    context: SolveContext,
    workspace: Workspace,
    supplies: list[NDArray[Any]],
    guesses: list[NDArray[Any]] | None,
    targets: list[NDArray[Any]],
) -> list[Outcome]:
    """The columns take their rounds together, for as long as each needs one."""
    refinements = [
        Refinement(context, supply, guesses[k] if guesses else None, targets[k])
        for k, supply in enumerate(gathered(supplies))
    ]
    workspace.restart()
    active = refinements
    while wanted := [(each, r) for each in active if (r := each.next_round())]:
        active = [each for each, _ in wanted]
        results = workspace.correct([round_ for _, round_ in wanted])
        for (each, round_), progress in zip(wanted, results, strict=True):
            each.accept(round_.out, progress)
    return [each.finish(workspace) for each in refinements]
