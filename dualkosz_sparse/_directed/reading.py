"""From the caller's matrix to a directed graph's `System`, with its method set up."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from .._core.errors import UnsupportedMatrixError, refusal
from .._core.scaling import EPS
from .._core.types import Floats, Indices, Mask
from .._ext.core.graph import Indefinite
from .._ext.directed.arcs import split_edges
from .._ext.system.residual import exact_residual
from .._system.mapping import NullVectors
from .._system.reduction.perron import FLAT
from .._system.singularity import FLOATING, GROUNDED, Components
from .._system.stored import StoredMatrix
from .._system.system import System
from .closed_classes import heaviest, is_coupled, likely_roots, read_closed_classes
from .digraph import Digraph, read_digraph
from .mapping import DirectedMapping, directed_system, mapping_of
from .method import Directed
from .null_vectors import confined_basis, spread_basis
from .response import Grounded

# A matrix that is not dominant is taken up to this condition number.
WORST_CONDITION = 1e13
# A root is moved if another vertex of its class is visited this much more often.
LIGHT_ROOT, ROOTINGS = 1e3, 3
# If a root is too light even to show a heavier one, the diagonal is raised by this
# fraction everywhere. A walk then ends after a billion steps, near where it would stay.
LIFT = 1e-9
# Exact entries make a singular block only if its lowest eigenvalue is below this.
EXACTLY_ZERO = 1e-26

# Takes b, and whether to solve with the transpose. Gives None if it fails.
Solve = Callable[[Floats, bool], Floats | None]


class Tools(Protocol):
    """What reading needs from the solver."""

    threads: int
    checks_only_residuals: bool  # whether the one answer is to be judged by rtol

    def method(self, digraph: Digraph, must_factor: bool = False) -> Directed: ...

    def solver(self, system: System) -> Solve: ...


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


def read_directed(stored: StoredMatrix, tools: Tools) -> System:
    digraph = read_digraph(stored, tools.threads)
    components = read_closed_classes(stored, digraph)
    floats = components.floats()
    leaks = digraph.inner.ground * floats[digraph.labels] if floats.any() else None
    singular = None if leaks is None else Singular(components, leaks)
    try:
        return _verified(stored, digraph, components, singular, tools)
    except UnsupportedMatrixError:
        if digraph.is_signed or digraph.is_dominant:
            raise
        singular = _hidden_classes(stored, digraph, tools)
        components = singular.components
        singular = singular if components.floats().any() else None
        return _verified(stored, digraph, components, singular, tools, not singular)


def _verified(
    stored: StoredMatrix,
    digraph: Digraph,
    components: Components,
    singular: Singular | None,
    tools: Tools,
    must_factor: bool = False,
) -> System:
    """Dominance shows that A is an M-matrix. Otherwise a trial solve must."""
    if singular:
        system = _singular_system(stored, digraph, singular, tools)
    else:
        grounded = Grounded(stored.graph, stored.diagonal, None)
        mapping = _mapping(digraph, grounded, tools, must_factor)
        system = directed_system(stored, mapping, components)
    mapping = mapping_of(system)
    is_exact = mapping.method.is_exact
    if mapping.digraph.is_dominant or (tools.checks_only_residuals and not is_exact):
        return system
    response = mapping.response
    if response.found.is_close and response.condition <= WORST_CONDITION:
        if digraph.is_signed or response.is_positive:
            return system
    elif digraph.is_signed and not (is_exact or must_factor or singular):
        return _verified(stored, digraph, components, singular, tools, True)
    raise _not_an_m_matrix("a trial solve failed")


def _not_an_m_matrix(evidence: str) -> UnsupportedMatrixError:
    cause = "A is not symmetric, and is not an M-matrix, or is too close to singular"
    return refusal(cause, evidence)


def _mapping(
    digraph: Digraph, grounded: Grounded, tools: Tools, must_factor: bool = False
) -> DirectedMapping:
    try:
        method = tools.method(digraph, must_factor)
    except Indefinite as finding:
        raise _not_an_m_matrix(str(finding)) from None
    if not (method.has_positive_pivots or digraph.is_dominant):
        raise _not_an_m_matrix("a pivot is negative")
    return DirectedMapping(digraph, grounded, method, tools.threads)


def _singular_system(
    stored: StoredMatrix, digraph: Digraph, singular: Singular, tools: Tools
) -> System:
    rooted = root_classes(stored, digraph, singular, tools)

    def basis(is_left: bool) -> NullVectors:
        def solve(marks: Floats) -> Floats:
            return _required(rooted.solve(marks * rooted.supply[:, None], is_left))

        if is_coupled(digraph, not is_left)[digraph.labels[rooted.roots]].any():
            return spread_basis(digraph, rooted.roots, solve)
        vector = rooted.left if is_left else rooted.right
        return confined_basis(digraph, rooted.roots, vector)

    old = mapping_of(rooted.system)
    parts = old.digraph, old.grounded, old.method, tools.threads
    mapping = DirectedMapping(*parts, (basis(False), basis(True)))
    mapping.is_skewed = singular.components.rough
    return directed_system(stored, mapping, singular.components)


def _required(x: Floats | None) -> Floats:
    if x is None:
        raise refusal(
            "A is singular, and not symmetric", "its null vectors were not found"
        )
    return x


def root_classes(
    stored: StoredMatrix, digraph: Digraph, singular: Singular, tools: Tools
) -> Rooted:
    """Ground each floating component at a vertex that a random walk visits often."""
    floats, diagonal = singular.components.floats(), np.abs(stored.diagonal)
    roots, rooted = likely_roots(digraph, floats), None
    for _ in range(ROOTINGS):
        with suppress(UnsupportedMatrixError):
            rooted = None  # which frees the last factor before the next is made
            rooted = _rooted_at(stored, digraph, singular, roots, tools)
        if rooted is None:
            visits = _visits_of_a_long_walk(stored, digraph, singular, tools)
        else:
            visits = np.abs(rooted.right * diagonal * rooted.left)
        old, roots = roots, heaviest(digraph, visits, floats)
        if rooted and (visits[roots] <= LIGHT_ROOT * visits[old]).all():
            break
        if (roots == old).all():
            break
    if rooted is None:
        _required(None)
    assert rooted is not None
    return rooted


def _with_ground(
    stored: StoredMatrix, digraph: Digraph, leaks: Floats, more: Floats, tools: Tools
) -> System:
    """`leaks` leave the graph's diagonal, and `more` joins it."""
    units = digraph.left * digraph.right
    digraph = digraph.with_ground(more - leaks, digraph.inner.ground - leaks + more)
    stored = replace(stored, diagonal=stored.diagonal + more / units)
    grounded = Grounded(stored.graph, stored.diagonal, leaks / units)
    mapping = _mapping(digraph, grounded, tools)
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
        return _required(solve(supply, is_left)) * floating

    return Rooted(roots, system, solve, supply, null_vectors(False), null_vectors(True))


def _visits_of_a_long_walk(
    stored: StoredMatrix, digraph: Digraph, singular: Singular, tools: Tools
) -> Floats:
    diagonal = digraph.inner.diagonal
    more = LIFT * np.where(diagonal > 0, diagonal, stored.largest_weight or 1.0)
    system = _with_ground(stored, digraph, singular.leaks, more, tools)
    is_left = not digraph.inner.by_columns
    left, right = system.mapping.scalings(system.size)[:: -1 if is_left else 1]
    mass = _required(tools.solver(system)(1 / left, is_left))
    return np.abs(mass / right * diagonal)


def _hidden_classes(stored: StoredMatrix, digraph: Digraph, tools: Tools) -> Singular:
    """Judge each component alone, by its lowest eigenvalue.

    With a root grounded, two solves give nearly its eigenvectors u and v. The quotient
    uᵀA v / uᵀD v, for the diagonal D, has only the product of their errors.
    """
    labels, count = digraph.labels, digraph.count
    graph, _ = split_edges(stored.graph, stored.diagonal, labels, tools.threads)
    apart = replace(stored, graph=graph, sums=graph.arrays()[3])
    digraph = replace(
        digraph, whole=digraph.inner.graph, couplings=None, deficit=np.inf
    )
    every = Components(labels, np.full(count, FLOATING, np.uint8), False)
    zeros = np.zeros(graph.size)
    try:
        rooted = root_classes(apart, digraph, Singular(every, zeros), tools)
    except UnsupportedMatrixError:
        raise _not_an_m_matrix("no scaling makes it diagonally dominant") from None
    u, v = rooted.left, rooted.right
    u = u * np.sign(u * stored.diagonal * v)[rooted.roots][labels]
    pulls = -u * exact_residual(graph, stored.diagonal, zeros, v)
    totals = np.bincount(labels, u * stored.diagonal * v, count)
    lowest = np.nan_to_num(np.bincount(labels, pulls, count) / totals)
    eps, is_rounded = stored.precision()
    zero = max(FLAT, 2 * eps) if is_rounded else EXACTLY_ZERO
    for label in np.flatnonzero(lowest < -zero)[:1]:
        raise _not_an_m_matrix(
            "its entries outweigh the diagonal, under every scaling, in the component "
            f"that holds row {rooted.roots[label]}"
        )
    floats: Mask = lowest <= zero
    readings = np.where(floats, FLOATING, GROUNDED).astype(np.uint8)
    components = Components(labels, readings, bool(eps > EPS and floats.any()))
    return Singular(components, (floats * lowest)[labels] * digraph.inner.diagonal)
