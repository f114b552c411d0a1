"""From the caller's matrix to an undirected graph, for all methods alike.

It finds diagonal scalings for which left * A * right is a graph's matrix. They need
only be close, since every answer is refined against A itself.
"""

import numpy as np

from ..._core.errors import UnsupportedMatrixError
from ..._ext.core import arena
from ..._ext.core.vectors import largest_magnitude
from ..._ext.system.components import label_components
from ..._ext.system.matrix import Trait
from ..mapping import Mapping
from ..singularity import PROBABLY_SINGULAR, SINGULAR, by_sums
from ..stored import StoredMatrix
from ..system import Kind, System
from .pins import detach_pinned_rows
from .row_profile import RowProfile
from .scaled import ScaledMatrix
from .signs import make_diagonal_positive
from .symmetry import symmetrise


def as_laplacian(
    stored: StoredMatrix, threads: int, like: System | None
) -> System | None:
    """The system, if the matrix is a Laplacian as it stands: plain, grounded, a mesh's
    or a power grid's. `like` is the system of a matrix with the same pattern."""
    traits, graph, diagonal = stored.traits, stored.graph, stored.diagonal
    is_weak, is_signed = traits & Trait.WEAK_DIAGONAL, traits & Trait.NEGATIVE_WEIGHT
    if not stored.symmetric or (traits & Trait.DEFICIT and not is_signed):
        return None
    if is_weak and not stored.is_laplacian_with_few_negatives:
        return None
    if like and like.kind is Kind.LAPLACIAN:
        count, labels = len(like.statuses), like.labels
    else:
        count, labels = label_components(graph, threads)
    components = by_sums(stored, graph, diagonal, count, labels)
    if components.is_float32:
        return None
    if is_weak and np.bincount(labels, np.sign(diagonal)).min() < 0:
        return None  # in no component may a negative diagonal be the rule
    if is_signed and not is_weak:
        profile = RowProfile(graph, diagonal, labels, count)
        if not profile.plain.all():
            return None
    errors = None
    if components.has(SINGULAR, PROBABLY_SINGULAR) and largest_magnitude(stored.sums):
        is_singular, errors = components.is_singular(), arena.empty(graph.size)
        np.multiply(stored.sums, is_singular.all() or is_singular[labels], out=errors)
        ground = np.subtract(stored.sums, errors, out=arena.empty(graph.size))
        graph = graph.with_ground(ground)
    parts = graph, Mapping(), components, bool(is_signed), errors
    return System(stored, Kind.LAPLACIAN, *parts)


def symmetric_form(
    stored: StoredMatrix, threads: int, may_scale: bool = True
) -> ScaledMatrix | UnsupportedMatrixError:
    """A with a positive diagonal and equal mirror entries, or why there is none."""
    matrix = ScaledMatrix(stored, threads)
    if may_scale:
        detach_pinned_rows(matrix)
    obstacle = make_diagonal_positive(matrix, may_scale)
    return obstacle or symmetrise(matrix, may_scale) or matrix
