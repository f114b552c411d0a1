"""Which kind of matrix A is. Its entries alone decide, and nothing is solved."""

from typing import NamedTuple

import numpy as np

from .._core.errors import UnsupportedMatrixError, refusal
from .._directed.digraph import asymmetry
from .._ext.system.matrix import DOMINANCE_SLACK, Trait
from .._system.constraints import Constraints, find_constraints
from .._system.reduction import as_laplacian
from .._system.stored import StoredMatrix
from .._system.system import Kind, System


class Problem(NamedTuple):
    """A SCALED or DIRECTED matrix is only likely to be a graph's. The search for its
    scaling, or for its null vectors, verifies that."""

    stored: StoredMatrix
    kind: Kind
    system: System | None = None  # if that takes no search
    constraints: Constraints | None = None
    obstacle: UnsupportedMatrixError | None = None  # why it is no graph's


def analyse(stored: StoredMatrix, threads: int, like: Problem | None = None) -> Problem:
    """`like` is that of a matrix with the same pattern."""
    if obstacle := _obstacle(stored):
        return Problem(stored, Kind.GENERAL, obstacle=obstacle)
    is_weak = stored.traits & Trait.WEAK_DIAGONAL
    # A Laplacian's diagonal entry is 0 only where its row's weights cancel.
    if has_multipliers := bool(is_weak and not stored.diagonal.all()):
        is_lacking = stored.sums < -DOMINANCE_SLACK * abs(stored.diagonal)
        is_lacking |= (stored.diagonal == 0) & (stored.sums != 0)
        has_multipliers = bool(is_lacking.any())
    is_likely = not (has_multipliers or (stored.has_many_negatives and not is_weak))
    if is_likely and (system := as_laplacian(stored, threads, like and like.system)):
        return Problem(stored, Kind.LAPLACIAN, system)
    if constraints := find_constraints(stored):
        return Problem(stored, Kind.BORDERED, constraints=constraints)
    if stored.is_indefinite and not stored.has_wrong_signs:
        obstacle = refusal("A is indefinite", "its entries outweigh the diagonal")
        return Problem(stored, Kind.GENERAL, obstacle=obstacle)
    is_directed = not stored.has_wrong_signs and asymmetry(stored)
    return Problem(stored, Kind.DIRECTED if is_directed else Kind.SCALED)


def _obstacle(stored: StoredMatrix) -> UnsupportedMatrixError | None:
    if stored.is_too_wide:
        span = f"they run from under 1e-308 of the largest, {stored.largest_weight:.1e}"
        return refusal("A's entries span a ratio that float64 cannot hold", span)
    if stored.complex_matrix is not None:
        entries = stored.complex_matrix.tocoo()
        k = np.argmax(entries.data.imag != 0)
        place = f"A[{entries.row[k]}, {entries.col[k]}] is {entries.data[k]}"
        return refusal("the matrix is complex", place)
    return None
