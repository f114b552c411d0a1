"""Try each way of reading a matrix as a graph, until a solver accepts one."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np

from .._core.errors import UnsupportedMatrixError, refusal
from .._directed.constraints import wrongly_signed_lines
from .._directed.digraph import asymmetry, has_wrong_signs
from .._directed.reading import read_directed
from .._directed.rooting import find_traps
from .._directed.tools import Tools
from .._system.border import constrained_system
from .._system.constraints import (
    WIDEST_BORDER,
    Constraints,
    evident_constraints,
    hidden_constraints,
)
from .._system.stored import StoredMatrix
from .._system.system import System

Built = TypeVar("Built")
Finder = Callable[[StoredMatrix], Constraints | None]

# A directed interior may have this condition number. Its Schur complement subtracts.
WORST_INTERIOR = 1e14


class Readers(NamedTuple):
    undirected: Callable[[StoredMatrix], System]
    tools: Callable[[], Tools]  # refuses, if the method takes no directed graph

    def directed(self, stored: StoredMatrix) -> System:
        return read_directed(stored, self.tools())


class _Trapped(Exception):
    """Carries the vertices of an interior that should join the border."""


def first_accepted(
    build: Callable[[System], Built],
    stored: StoredMatrix,
    readers: Readers,
    threads: int,
) -> Built:
    """Return `build(system)` for the first reading of the matrix that is not refused.

    The readings are, in order: without the constraint rows that are cheap to find;
    the whole matrix; and without the constraint rows that take a search to find.
    """
    tried: list[list[int]] = []

    def with_constraints(finders: Iterable[Finder]) -> Built | None:
        for constraints in filter(None, (find(stored) for find in finders)):
            if (lines := np.concatenate(constraints).tolist()) not in tried:
                tried.append(lines)
                with suppress(UnsupportedMatrixError):
                    return build(_constrained(stored, constraints, readers, threads))
        return None

    evident: list[Finder] = [evident_constraints]
    if asymmetry(stored):
        # An M-matrix has no constraints. Its hubs and absorbing states look like some.
        evident = [wrongly_signed_lines, *evident] if has_wrong_signs(stored) else []
    if built := with_constraints(evident):
        return built
    try:
        return _either_way(build, readers, stored)
    except UnsupportedMatrixError:
        later = evident_constraints, hidden_constraints, wrongly_signed_lines
        if built := with_constraints(find for find in later if find not in evident):
            return built
        raise


def first_reading(stored: StoredMatrix, readers: Readers) -> System:
    """With no constraints, and as an undirected graph wherever that is sound."""
    try:
        system = readers.undirected(stored)
    except UnsupportedMatrixError:
        if stored.symmetric:
            raise
        return _either_way(lambda system: system, readers, stored)
    if system.has_doubtful_null_vectors:
        with suppress(UnsupportedMatrixError):
            return readers.directed(stored)
    return system


def _constrained(
    stored: StoredMatrix, constraints: Constraints, readers: Readers, threads: int
) -> System:
    """If the equation of an unlikely state was replaced, the rest of a Markov chain is
    nearly singular. Then a likely state joins the border."""

    def read_interior(matrix: StoredMatrix) -> System:
        system = _either_way(lambda system: system, readers, matrix)
        if (
            system.mapping.is_directed
            and not system.mapping.condition() < WORST_INTERIOR
        ):
            raise refusal("A is too close to singular", "so is the rest of it")
        return system

    def read_or_find_traps(matrix: StoredMatrix) -> System:
        try:
            return read_interior(matrix)
        except UnsupportedMatrixError:
            if asymmetry(matrix) and len(traps := find_traps(matrix, readers.tools())):
                raise _Trapped(traps) from None
            raise

    try:
        return constrained_system(stored, constraints, read_or_find_traps, threads)
    except _Trapped as trapped:
        inner = np.delete(np.arange(stored.graph.size), np.concatenate(constraints))
        border = np.union1d(constraints.border, inner[trapped.args[0][:WIDEST_BORDER]])
    constraints = constraints._replace(border=border)
    return constrained_system(stored, constraints, read_interior, threads)


def _either_way(
    build: Callable[[System], Built], readers: Readers, stored: StoredMatrix
) -> Built:
    """Read the matrix as an undirected or a directed graph, the likelier one first.

    If both readings are refused, the first one's error is raised.
    """
    if stored.symmetric:
        return build(readers.undirected(stored))
    ways = [readers.undirected, readers.directed]
    first, second = ways[::-1] if asymmetry(stored) else ways
    try:
        if (system := first(stored)).mapping.may_hide_directions:
            with suppress(UnsupportedMatrixError):
                return build(readers.directed(stored))
        return build(system)
    except UnsupportedMatrixError:
        with suppress(UnsupportedMatrixError):
            return build(second(stored))
        raise
