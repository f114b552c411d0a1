"""Ground each closed class at a vertex that does not amplify rounding."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from .._core.errors import UnsupportedMatrixError, refusal
from .._core.types import Floats, Indices
from .._system.singularity import GROUNDED, Components
from .._system.stored import StoredMatrix
from .._system.system import System
from .closed_classes import heaviest, likely_roots
from .digraph import Digraph, read_digraph
from .mapping import directed_system
from .response import Grounded
from .tools import Solve, Tools, set_up_mapping

# A root is moved if another vertex of its class is visited this much more often.
LIGHT_ROOT, ROOTINGS = 1e3, 3
# If a root is too light even to show a heavier one, the diagonal is raised by this
# fraction everywhere. A walk then ends after a billion steps, near where it would stay.
LIFT = 1e-9
# A component traps a walk that stays in it for this many steps.
TRAPPED_STEPS = 1e6


Found = TypeVar("Found")


class Singular(NamedTuple):
    """Which components float, and what rounding left in their sums."""

    components: Components
    leaks: Floats  # on the graph's diagonal, and zero outside those components


class Rooted(NamedTuple):
    """A matrix with its closed classes grounded."""

    roots: Indices
    system: System
    solve: Solve
    supply: Floats  # at the roots. It makes a null vector of either side 1 there.
    right: Floats  # the sums of those null vectors, over the classes
    left: Floats


def required(found: Found | None) -> Found:
    if found is None:
        cause = "A is singular, and not symmetric"
        raise refusal(cause, "its null vectors were not found")
    return found


def root_classes(
    stored: StoredMatrix, digraph: Digraph, singular: Singular, tools: Tools
) -> Rooted:
    """Ground each singular block at a vertex that a random walk visits often."""
    floats, diagonal = singular.components.floats(), np.abs(stored.diagonal)
    roots, rooted = likely_roots(digraph, floats), None
    for _ in range(ROOTINGS):
        with suppress(UnsupportedMatrixError):
            rooted = None  # which frees the last factor before the next is made
            rooted = _rooted_at(stored, digraph, singular, roots, tools)
        if rooted is None:
            visits = _visits_of_a_long_walk(stored, digraph, singular.leaks, tools)
        else:
            visits = np.abs(rooted.right * diagonal * rooted.left)
        old, roots = roots, heaviest(digraph, visits, floats)
        is_heavy = rooted and (visits[roots] <= LIGHT_ROOT * visits[old]).all()
        if is_heavy or (roots == old).all():
            break
    return required(rooted)


def _with_ground(
    stored: StoredMatrix, digraph: Digraph, leaks: Floats, more: Floats, tools: Tools
) -> System:
    """`leaks` leave the graph's diagonal, and `more` joins it."""
    units = digraph.left * digraph.right
    inner = digraph.inner.with_ground(more - leaks, digraph.inner.ground - leaks + more)
    digraph = replace(digraph, inner=inner)
    stored = replace(stored, diagonal=stored.diagonal + more / units)
    grounded = Grounded(stored.graph, stored.diagonal, leaks / units)
    mapping = set_up_mapping(digraph, grounded, tools)
    mapping.keeps_small_entries = False
    readings = np.full(digraph.count, GROUNDED, np.uint8)
    return directed_system(stored, mapping, Components(digraph.labels, readings, False))


def _rooted_at(
    stored: StoredMatrix,
    digraph: Digraph,
    singular: Singular,
    roots: Indices,
    tools: Tools,
) -> Rooted:
    more, own = np.zeros(digraph.whole.size), digraph.inner.diagonal[roots]
    more[roots] = np.where(own > 0, own, stored.largest_weight or 1.0)
    system = _with_ground(stored, digraph, singular.leaks, more, tools)
    solve, supply = tools.solver(system), more / (digraph.left * digraph.right)
    floating = singular.components.floats()[digraph.labels]

    def null_vectors(is_left: bool) -> Floats:
        """On the side of the sums that are zero, it is known."""
        if is_left == digraph.inner.by_columns and not digraph.is_rounded:
            return (digraph.left if is_left else digraph.right) * floating
        return required(solve(supply, is_left)) * floating

    return Rooted(roots, system, solve, supply, null_vectors(False), null_vectors(True))


def _visits_of_a_long_walk(
    stored: StoredMatrix, digraph: Digraph, leaks: Floats, tools: Tools
) -> Floats:
    """In all, by one walk from each vertex."""
    diagonal = digraph.inner.diagonal
    more = LIFT * np.where(diagonal > 0, diagonal, stored.largest_weight or 1.0)
    system = _with_ground(stored, digraph, leaks, more, tools)
    is_left = not digraph.inner.by_columns
    left, right = system.mapping.scalings(system.size)[:: -1 if is_left else 1]
    mass = required(tools.solver(system)(1 / left, is_left))
    return np.abs(mass / right * diagonal)


def find_traps(stored: StoredMatrix, tools: Tools) -> Indices:
    """The most visited vertex of each component that a random walk can barely leave."""
    digraph = read_digraph(stored, tools.threads)
    visits = _visits_of_a_long_walk(stored, digraph, np.zeros(stored.graph.size), tools)
    steps = np.bincount(digraph.labels, visits) / np.bincount(digraph.labels)
    return heaviest(digraph, visits, steps > TRAPPED_STEPS)
