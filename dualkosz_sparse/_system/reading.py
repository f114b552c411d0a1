"""Try each way of reading a matrix as a graph, until a solver accepts one."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from .._core.errors import UnsupportedMatrixError
from .._core.method import SetUp
from .border import constrained_system
from .constraints import evident_constraints, hidden_constraints
from .reduction import reduce_to_graph
from .stored import StoredMatrix
from .system import System

Built = TypeVar("Built")


def first_accepted(
    build: Callable[[System], Built],
    stored: StoredMatrix,
    threads: int,
    set_up: SetUp,
    like: System | None = None,
) -> Built:
    """Try the matrix with its evident constraints, as it is, and with hidden ones.

    `like` is an earlier system, whose components serve again if the pattern is the
    same.
    """

    def reduce(matrix: StoredMatrix) -> System:
        return reduce_to_graph(matrix, threads, set_up, like)

    if evident := evident_constraints(stored):
        with suppress(UnsupportedMatrixError):
            return build(constrained_system(stored, evident, reduce, threads))
    try:
        return build(reduce(stored))
    except UnsupportedMatrixError:
        hidden = hidden_constraints(stored)
        if hidden and not (evident and hidden.total() == evident.total()):
            with suppress(UnsupportedMatrixError):
                return build(constrained_system(stored, hidden, reduce, threads))
        raise
