"""From the caller's matrix to a graph: the one reduction that all methods share.

It finds diagonal scalings for which left * A * right is a graph's matrix. They need
only be close, since every answer is refined against A itself.
"""

import numpy as np

from ..._core.method import SetUp
from ..._core.types import Floats
from ..._ext.core import arena
from ..._ext.core.graph import Graph
from ..._ext.core.vectors import largest_magnitude
from ..._ext.system.matrix import Trait
from ..mapping import Mapping
from ..singularity import FLOATING, PROBABLY_FLOATING, Components, find_components
from ..stored import StoredMatrix
from ..system import System
from .dominance import scale_to_dominance
from .pins import detach_pinned_rows
from .reach import require_laplacian_like
from .row_profile import RowProfile
from .scaled import ScaledMatrix
from .scaling import scaled_system
from .signs import cover_twice, flip_balanced, make_diagonal_positive
from .singularity import find_floating
from .symmetry import require_firm_ties, symmetrise

IDENTITY = Mapping()


def reduce_to_graph(
    stored: StoredMatrix, threads: int, set_up: SetUp, like: System | None = None
) -> System:
    system = as_it_stands(stored, threads, like)
    if system is not None:
        return system
    matrix = ScaledMatrix(stored, threads, set_up)
    detach_pinned_rows(matrix)
    make_diagonal_positive(matrix)
    symmetrise(matrix)
    flip_balanced(matrix)
    covered = scale_to_dominance(matrix)
    require_laplacian_like(matrix, covered)
    find_floating(matrix, covered)
    require_firm_ties(matrix)
    cover_twice(matrix, covered)
    return scaled_system(matrix)


def read_graph(stored: StoredMatrix, threads: int, set_up: SetUp) -> Graph:
    """The symmetric weights of a matrix whose diagonal is not to be judged."""
    matrix = ScaledMatrix(stored, threads, set_up)
    make_diagonal_positive(matrix, allow_negative=False)
    symmetrise(matrix, allow_scaling=False)
    return matrix.graph(matrix.weights, matrix.row_sums())


def as_it_stands(
    stored: StoredMatrix, threads: int, like: System | None = None
) -> System | None:
    """The system, if the matrix is a Laplacian: grounded, cotangent or plain."""
    traits = stored.traits
    is_weak = traits & Trait.WEAK_DIAGONAL
    if not stored.symmetric or (
        is_weak and not stored.is_laplacian_with_few_negatives()
    ):
        return None
    if traits & Trait.DEFICIT and not traits & Trait.NEGATIVE_WEIGHT:
        return None
    known = None
    if (
        like
        and like.graph is like.stored.graph
        and stored.graph.has_pattern_of(like.graph)
    ):
        known = like.component_count, like.labels
    components = find_components(stored, threads, known)
    if components.rough:
        return None
    if is_weak:  # in no component may it be the rule
        weak = np.bincount(components.labels, np.sign(stored.diagonal))
        if weak.min() < 0:
            return None
    elif traits & Trait.NEGATIVE_WEIGHT:
        count = len(components.readings)
        if not RowProfile(
            stored.graph, stored.diagonal, components.labels, count
        ).plain.all():
            return None
    return System(
        stored,
        stored.graph,
        IDENTITY,
        components,
        may_hide_null_vectors=bool(traits & Trait.NEGATIVE_WEIGHT),
        held=stored.self_determined(),
        leaks=_take_leaks(stored, components),
    )


def _take_leaks(stored: StoredMatrix, components: Components) -> Floats | None:
    """Move the rounding in the row sums of singular blocks out of the graph."""
    if not (
        components.has(FLOATING, PROBABLY_FLOATING) and largest_magnitude(stored.sums)
    ):
        return None
    floats, leaks = components.floats(), arena.empty(stored.graph.size)
    np.multiply(stored.sums, floats.all() or floats[components.labels], out=leaks)
    stored.sums -= leaks
    return leaks
