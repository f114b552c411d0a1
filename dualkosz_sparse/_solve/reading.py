"""Try each way of reading a matrix as a graph, until a solver accepts one."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple, TypeVar

from .._core.errors import UnsupportedMatrixError
from .._directed.constraints import wrongly_signed_lines
from .._directed.digraph import asymmetry, has_wrong_signs
from .._system.border import constrained_system
from .._system.constraints import Constraints, evident_constraints, hidden_constraints
from .._system.stored import StoredMatrix
from .._system.system import System

Built = TypeVar("Built")


class Readers(NamedTuple):
    undirected: Callable[[StoredMatrix], System]
    directed: Callable[[StoredMatrix], System]


def first_accepted(
    build: Callable[[System], Built],
    stored: StoredMatrix,
    readers: Readers,
    threads: int,
) -> Built:
    """Try the matrix with its evident constraints, as it is, and with hidden ones."""

    def with_constraints(constraints: Constraints) -> Built:
        interior = partial(_either_way, lambda system: system, readers)
        return build(constrained_system(stored, constraints, interior, threads))

    # An M-matrix has no constraints. Its hubs and absorbing states only look like some.
    if not (stored.symmetric or has_wrong_signs(stored)):
        evident = None
    else:
        evident = evident_constraints(stored) or wrongly_signed_lines(stored)
    if evident:
        with suppress(UnsupportedMatrixError):
            return with_constraints(evident)
    try:
        return _either_way(build, readers, stored)
    except UnsupportedMatrixError:
        hidden = hidden_constraints(stored)
        if hidden and not (evident and hidden.total() == evident.total()):
            with suppress(UnsupportedMatrixError):
                return with_constraints(hidden)
        raise


def _either_way(
    build: Callable[[System], Built], readers: Readers, stored: StoredMatrix
) -> Built:
    """The likelier reading comes first, and its refusal is the one that counts."""
    if stored.symmetric:
        return build(readers.undirected(stored))
    first, second = readers[::-1] if asymmetry(stored) else readers
    try:
        return build(first(stored))
    except UnsupportedMatrixError:
        with suppress(UnsupportedMatrixError):
            return build(second(stored))
        raise
