"""A directed graph's attempt, with a ground at one root of each closed class."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.errors import refusal
from .._core.method import Method
from .._core.types import Floats, Indices
from .._directed.closed_classes import find_closed_classes, is_coupled, likely_roots
from .._directed.digraph import as_one_component, read_digraph
from .._directed.null_vectors import overlapping
from .._directed.system import DirectedSystem
from .._ext.directed.arcs import split_edges
from .._ext.system.null_space import NullSpace
from .._ext.system.residual import exact_residual
from .._system import singularity
from .._system.singularity import SINGULAR, Components, heaviest
from .._system.stored import StoredMatrix
from .attempt import Attempt
from .directed_certificate import DirectedProver
from .planner import Planner

# A matrix that is not dominant is taken up to this condition number.
WORST_CONDITION = 1e13
# A root is moved if another vertex of its class is visited this much more often.
LIGHT_ROOT, ROOTINGS = 1e3, 3
# If a root is too light even to show a heavier one, the diagonal is shifted by this
# fraction everywhere. A walk then ends after a billion steps, near where it would stay.
SHIFT = 1e-9
TRAPPED_STEPS = 1e6  # a component traps a walk that stays in it for so many
# Of a Rayleigh quotient, from the errors of two vectors at default accuracy.
QUOTIENT_ERROR = 1e-26


def directed_attempt(stored: StoredMatrix, planner: Planner) -> Attempt:
    digraph = read_digraph(stored, planner.threads, 0 < planner.solves < 1)
    components = find_closed_classes(stored, digraph)
    if components.statuses.min() == singularity.GROUNDED:
        digraph = as_one_component(digraph)
        components = Components(digraph.labels, components.statuses[: digraph.count])
    system = DirectedSystem.of(stored, digraph, components)
    attempt = _verified(system, digraph.inner.ground, planner)
    may_hide = not (attempt or digraph.is_signed or digraph.is_dominant)
    if may_hide and (hidden := _hidden_classes(system, planner)):
        attempt = _verified(*hidden, planner)
    if not attempt:
        cause = "A is not symmetric, and is no M-matrix or is too close to singular"
        raise refusal(cause, "a trial solve failed")
    return attempt


def _verified(system: DirectedSystem, sums: Floats, planner: Planner) -> Attempt | None:
    """Dominance shows that A is an M-matrix. Otherwise a trial solve must.

    On singular blocks, `sums` are what rounding has left on the graph's diagonal.
    """
    if system.null_space.dimension:
        rooted = root_classes(system, sums, planner)
        attempt = _with_null_vectors(system, rooted) if rooted else None
    else:
        attempt = Grounded(system, planner).attempt
    if not attempt or system.digraph.is_dominant:
        return attempt
    if 0 < planner.solves < 1 and not attempt.method.is_exact:
        return attempt  # the one answer is judged by its residual alone
    assert isinstance(attempt.prover, DirectedProver)
    response = attempt.prover.response
    is_sound = response.is_close and response.condition <= WORST_CONDITION
    is_sound &= response.is_positive or system.digraph.is_signed
    return attempt if is_sound else None


class Grounded:
    """Solves with a nonsingular system, by a factor if the planner's choice fails."""

    def __init__(self, system: DirectedSystem, planner: Planner) -> None:
        self.system, self.planner = system, planner
        self._take(planner.directed(system.digraph, planner.needs))

    def _take(self, method: Method | None) -> None:
        workers = self.planner.workers
        self.attempt = Attempt(self.system, method, workers) if method else None

    def solve(self, b: Floats, is_transposed: bool) -> Floats | None:
        system = self.system
        supplies = b.reshape(len(b), -1) * 2.0**self.system.exponent
        while attempt := self.attempt:
            if is_transposed:
                attempt = attempt.transposed(system.stored.transposed())
            x, outcomes = attempt.solve(supplies)
            if not any(each.shortfall for each in outcomes):
                return x.reshape(b.shape)
            is_last = attempt.method.is_exact
            self._take(None if is_last else self.planner.factor(system, math.inf))
        return None


class Rooted(NamedTuple):
    roots: Indices
    grounded: Grounded
    supply: Floats  # at the roots. It makes a null vector of either side 1 there.
    right: Floats  # the sums of those null vectors, over the classes
    left: Floats


def root_classes(
    system: DirectedSystem, sums: Floats, planner: Planner
) -> Rooted | None:
    """Ground each singular block at a vertex that a random walk visits often. Any other
    would amplify rounding."""
    digraph, is_singular = system.digraph, system.components.is_singular()
    roots = likely_roots(digraph, is_singular)
    errors = sums * is_singular[digraph.labels]
    for _ in range(ROOTINGS):
        rooted = None  # which frees the last factor before the next is made
        rooted = _rooted_at(system, errors, roots, planner)
        if rooted:
            visits = np.abs(rooted.right * system.stored.diagonal * rooted.left)
        else:
            visits = _visits_of_a_long_walk(system, errors, planner)
        old, roots = roots, heaviest(visits, digraph.labels, is_singular)
        is_heavy = rooted and (visits[roots] <= LIGHT_ROOT * visits[old]).all()
        if is_heavy or (roots == old).all():
            break
    return rooted


def _rooted_at(
    system: DirectedSystem, errors: Floats, roots: Indices, planner: Planner
) -> Rooted | None:
    digraph = system.digraph
    more = singularity.root_ground(
        digraph.inner.diagonal, roots, system.stored.largest_weight
    )
    grounded = Grounded(system.with_ground(errors, more), planner)
    supply, vectors = more / (digraph.left * digraph.right), []
    for is_left, scaling in (False, digraph.right), (True, digraph.left):
        # On the side of the sums that are zero, the null vector is known.
        is_known = is_left == digraph.inner.by_columns and not digraph.is_rounded
        if (vector := scaling if is_known else grounded.solve(supply, is_left)) is None:
            return None
        vectors.append(vector * system.components.is_singular()[digraph.labels])
    return Rooted(roots, grounded, supply, *vectors)


def _with_null_vectors(system: DirectedSystem, rooted: Rooted) -> Attempt | None:
    digraph, (roots, grounded, supply, *_) = system.digraph, rooted

    def null_space(is_left: bool) -> NullSpace:
        def solve(marks: Floats) -> Floats:
            if (found := grounded.solve(marks * supply[:, None], is_left)) is None:
                raise refusal(
                    "A is singular, and not symmetric",
                    "its null vectors were not found",
                )
            return found

        if is_coupled(digraph, not is_left)[digraph.labels[roots]].any():
            return overlapping(digraph, system.constants, roots, solve)
        return system.constants.with_vectors(rooted.left if is_left else rooted.right)

    nulls, inner = (null_space(False), null_space(True)), grounded.system
    system = replace(system, nulls=nulls, digraph=inner.digraph, root_ground=supply)
    system.sum_errors, system.keeps_small_entries = inner.sum_errors, False
    system.mapping.is_skewed = system.components.is_float32
    last = grounded.attempt
    return Attempt(system, last.method, last.workers) if last else None


def _hidden_classes(
    system: DirectedSystem, planner: Planner
) -> tuple[DirectedSystem, Floats] | None:
    """Closed classes that a scaling hides, so that no rows or columns sum to zero.

    Each component is taken alone. With a root grounded, two solves give nearly its
    eigenvectors u and v. Their errors reach uᵀA v / uᵀD v only as a product.
    """
    stored, digraph = system.stored, replace(system.digraph, is_rounded=True)
    labels, count, zeros = digraph.labels, digraph.count, np.zeros(system.size)
    graph, _ = split_edges(stored.graph, stored.diagonal, labels, planner.threads)
    apart = DirectedSystem.of(
        replace(stored, graph=graph, sums=graph.arrays()[3]),
        replace(digraph, whole=digraph.inner.graph, couplings=None),
        Components.all(SINGULAR, labels, count),
    )
    if not (rooted := root_classes(apart, zeros, planner)):
        return None
    u, v = rooted.left, rooted.right
    u = u * np.sign(u * stored.diagonal * v)[rooted.roots][labels]
    pulls = -u * exact_residual(graph, stored.diagonal, zeros, v)
    totals = np.bincount(labels, visits := u * stored.diagonal * v, count)
    lowest = np.nan_to_num(np.bincount(labels, pulls, count) / totals)
    components = singularity.by_eigenvalues(
        stored, labels, lowest, visits, QUOTIENT_ERROR, False
    )
    is_indefinite = lowest.min() < -singularity.zero_eigenvalue(stored)
    if is_indefinite or not components.is_singular().any():
        return None
    errors = lowest[labels] * digraph.inner.diagonal
    return DirectedSystem.of(stored, digraph, components), errors


def _visits_of_a_long_walk(
    system: DirectedSystem, errors: Floats, planner: Planner
) -> Floats:
    """In all, by one walk from each vertex. They are 0 if even this solve fails."""
    digraph, diagonal = system.digraph, system.digraph.inner.diagonal
    more = SHIFT * np.where(diagonal > 0, diagonal, system.stored.largest_weight or 1.0)
    is_left = not digraph.inner.by_columns
    left, right = (digraph.left, digraph.right)[:: -1 if is_left else 1]
    mass = Grounded(system.with_ground(errors, more), planner).solve(1 / left, is_left)
    return 0 * diagonal if mass is None else np.abs(mass / right * diagonal)


def find_traps(stored: StoredMatrix, planner: Planner) -> Indices:
    """The most visited vertex of each component that a random walk can barely leave."""
    digraph = read_digraph(stored, planner.threads)
    system, labels = DirectedSystem.of(stored, digraph), digraph.labels
    visits = _visits_of_a_long_walk(system, np.zeros(system.size), planner)
    steps = np.bincount(labels, visits) / np.bincount(labels)
    return heaviest(visits, labels, steps > TRAPPED_STEPS)
