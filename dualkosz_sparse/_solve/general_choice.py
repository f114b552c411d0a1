"""When a matrix gets the general factor, before or after it is read as a graph."""

import math
from copy import copy

import numpy as np

from .._core.errors import refusal
from .._core.threads import thread_count
from .._direct.fill import Size, of_a_plane
from .._direct.form import Form
from .._direct.general import NEEDS_PIVOTING, GeneralFactor, factor_form
from .._direct.nodes import Nodes
from .._direct.ordering import SHARED_ENTRIES
from .._direct.plan import Budget, plan_factor
from .._directed.general import StagedFactor
from .._ext.core.graph import Graph, Indefinite
from .._ext.direct.factor import Factor
from .._ext.direct.structure import Structure
from .._ext.system.matrix import DOMINANCE_SLACK, Trait
from .._ext.system.signs import sample_signs
from .._system.constraints import has_too_many_zeros
from .._system.stored import StoredMatrix
from .choice import (
    MEMORY,
    SIGNED_SLOWDOWN,
    Needs,
    Planner,
    cost_of_the_cycle,
    too_large,
)
from .general import GeneralSolver
from .settings import Settings

# The stiffness matrix of a diffusion has less of its weight on negative edges.
MANY_NEGATIVES = 1 / 6
# Of the cycle: beyond that fraction; and if a node has several unknowns, as in
# elasticity, or if A is indefinite.
SLOWDOWN, HOPELESS = 5, 30
# One step of elimination that multiplies a diagonal entry by this leaves nothing of it.
MOST_GROWTH = 1e15
ODD = 0.7


def slowdown_of_the_cycle(stored: StoredMatrix) -> float | None:
    """Infinite for a matrix that is no graph's. None for one that is first read as a
    graph's: an M-matrix with any signs on its rows and unknowns, or a mesh's."""
    traits, diagonal = stored.traits, stored.diagonal
    if stored.complex_matrix is not None:
        return math.inf
    if not traits & (Trait.NEGATIVE_WEIGHT | Trait.WEAK_DIAGONAL | Trait.DEFICIT):
        return None
    if traits & Trait.WEAK_DIAGONAL and not diagonal.all():
        return math.inf if has_too_many_zeros(stored) else None
    negative, load, _, is_frustrated = sample_signs(stored.graph, diagonal)
    if is_frustrated and negative > MANY_NEGATIVES:
        if not abs(stored.sums / diagonal).max() > DOMINANCE_SLACK:  # it is singular
            return None
        return SLOWDOWN if load > 1 else SIGNED_SLOWDOWN
    if stored.symmetric and load > 1 + DOMINANCE_SLACK:
        energy = (stored.sums * np.sign(diagonal)).sum()  # of a constant
        if energy < -DOMINANCE_SLACK * abs(diagonal).sum():
            is_signed = traits & (Trait.NEGATIVE_WEIGHT | Trait.WEAK_DIAGONAL)
            return HOPELESS if is_signed else math.inf
    return None


def general_solver(
    stored: StoredMatrix,
    settings: Settings,
    planner: Planner,
    threads: int,
    slowdown: float = math.inf,
) -> GeneralSolver | None:
    """None if a cycle with that slowdown would be quicker."""
    _require_pivots(stored)
    try:
        factor = general_factor(Form.of(stored, threads), planner, threads, slowdown)
    except _CycleIsQuicker:
        return None
    return GeneralSolver(stored, factor, settings, planner, threads)


class _CycleIsQuicker(Exception):
    pass


def general_factor(
    form: Form, planner: Planner, threads: int, slowdown: float = math.inf
) -> GeneralFactor | StagedFactor:
    def factor(part: Form) -> Factor:
        return factor_form(part, _structure(part, planner, threads, slowdown), threads)

    try:
        staged = StagedFactor.of(form, factor, threads)
        return staged or GeneralFactor.of(form, factor(form))
    except Indefinite as finding:
        raise refusal(f"{NEEDS_PIVOTING}, or is singular", str(finding)) from None


def _structure(
    form: Form, planner: Planner, threads: int, slowdown: float
) -> Structure:
    plan, sides = planner.known_general, 1 if form.reverse is None else 2
    if not (plan and plan.graph.has_pattern_of(form.graph)):
        nodes = Nodes.of(form, threads)
        budget = Budget(Size(MEMORY / 16 / sides))  # its fronts take as much again
        if slowdown < math.inf:
            slowdown = HOPELESS if nodes.mean_size > 1 else slowdown
            # A guess at the size pays only where an ordering costs much.
            may_guess = nodes.mean_size == 1 and form.graph.entries > SHARED_ENTRIES
            needs = Needs(planner.solves, slowdown / sides)
            budget = _instead_of_the_cycle(form.graph, needs, may_guess)
        plan = plan_factor(nodes.graph, budget, threads=threads, nodes=nodes)
    if plan.structure:
        planner.known_general = plan._replace(graph=form.graph)
        return plan.structure
    if slowdown < math.inf:
        raise _CycleIsQuicker
    raise too_large(sides * plan.size.values, MEMORY, may_iterate=False)


def odd_multiple(solver: GeneralSolver) -> GeneralFactor | StagedFactor:
    """The factor of ODD * A, whose other rounding shows what rounding does."""

    def multiple(graph: Graph) -> Graph:
        starts, heads, weights, diagonal = graph.arrays()
        return Graph(starts, heads, ODD * weights, ODD * diagonal)

    threads = thread_count(solver.settings.workers)
    graph, reverse, is_mirrored, left = Form.of(solver.stored, threads)
    form = Form(multiple(graph), reverse and multiple(reverse), is_mirrored, left)
    return general_factor(form, copy(solver.planner), threads)


def _instead_of_the_cycle(graph: Graph, needs: Needs, may_guess: bool) -> Budget:
    """A mesh of the plane is always factored."""
    budget = cost_of_the_cycle(graph, needs, graph.size)
    time = max(budget.time, budget.time_for(of_a_plane(graph.entries)))
    return budget._replace(time=time, ordering_time=0 if may_guess else None)


def _require_pivots(stored: StoredMatrix) -> None:
    """What shows before any ordering that a pivot will fail."""
    matrix = stored.complex_matrix
    diagonal = stored.diagonal if matrix is None else matrix.diagonal()
    if not diagonal.all():
        row = int(np.argmax(diagonal == 0))
        raise refusal(NEEDS_PIVOTING + stored.adjacency_hint(), f"A[{row}, {row}] is 0")
    if matrix is None and sample_signs(stored.graph, diagonal)[2] > MOST_GROWTH:
        raise refusal(NEEDS_PIVOTING, "its diagonal is negligible beside other entries")
