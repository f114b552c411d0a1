"""From the caller's matrix to a graph: the one reduction that all methods share.

It finds diagonal scalings for which left * A * right is a graph's matrix. They need
only be close, since every answer is refined against A itself.
"""

from .._ext.graph import Graph
from .._ext.matrix import Trait
from .._given import Given
from .._system import System, find_components
from .dominance import scale_to_dominance
from .draft import Draft
from .floating import find_floating
from .pins import detach_pinned_rows
from .reach import require_laplacian_like
from .reduced import ReducedSystem
from .signs import cover_twice, flip_balanced, make_diagonal_positive
from .symmetry import symmetrise
from .tally import Tally


def reduce_to_graph(given: Given, threads: int, like: System | None = None) -> System:
    system = as_it_stands(given, threads, like)
    if system is not None:
        return system
    draft = Draft(given, threads)
    detach_pinned_rows(draft)
    make_diagonal_positive(draft)
    symmetrise(draft)
    flip_balanced(draft)
    covered = scale_to_dominance(draft)
    require_laplacian_like(draft, covered)
    find_floating(draft, covered)
    cover_twice(draft, covered)
    return ReducedSystem(draft)


def read_graph(given: Given, threads: int) -> Graph:
    """The symmetric weights of a matrix whose diagonal is not to be judged."""
    draft = Draft(given, threads)
    make_diagonal_positive(draft, allow_negative=False)
    symmetrise(draft, allow_scaling=False)
    return draft.graph(draft.weights, draft.row_sums())


def as_it_stands(
    given: Given, threads: int, like: System | None = None
) -> System | None:
    """The system, if the matrix is a Laplacian: grounded, cotangent or plain."""
    traits = given.traits
    if not given.symmetric or traits & Trait.WEAK_DIAGONAL:
        return None
    if traits & Trait.DEFICIT and not traits & Trait.NEGATIVE_WEIGHT:
        return None
    components = find_components(given, threads, like)
    if components.rough:
        return None
    if traits & Trait.NEGATIVE_WEIGHT:
        count = len(components.readings)
        if not Tally(given.graph, given.diagonal, components.labels, count).plain.all():
            return None
    return System(given, components)
