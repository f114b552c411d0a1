"""A solver's matrix as a factor, for what only the pivots can tell."""

from typing import NamedTuple

import numpy as np

from .._core.errors import UnsupportedMatrixError, bare, refusal
from .._core.types import Floats
from .._direct.form import Form
from .._direct.general import GeneralFactor
from .._direct.method import Direct, Factored
from .._ext.core.graph import Graph, Indefinite
from .._system.constraints import rows_to_swap
from .._system.reduction.signs import without_twins
from .._system.system import Kind, System
from .attempt import Attempt
from .costs import Needs
from .general import GeneralAttempt
from .plan import Plan
from .planner import Planner
from .solver import Solver

REQUIRED = Needs(1, is_required=True, may_be_indefinite=True)
ODD = 0.7


class FactoredMatrix(NamedTuple):
    """`method` is a factor of left * A * right, with A in the units of its system."""

    attempt: Attempt  # which checks its answers against A
    planner: Planner
    method: Factored
    graph: Graph
    left: Floats
    right: Floats

    @property
    def system(self) -> System:
        return self.attempt.system

    def substitute(self, supply: Floats, is_transposed: bool = False) -> Floats:
        """On the graph. A singular block has potential 0 at one of its vertices."""
        method = self.method.transposed() if is_transposed else self.method
        with method.workspace(self.planner.threads) as workspace:
            workspace.precondition([supply], [result := np.empty(len(supply))])
        return result

    def with_ground(self, more: Floats) -> "FactoredMatrix":
        graph = self.graph.with_more_ground(more)
        return self._replace(method=_factor(graph, self.planner), graph=graph)


def factored_matrix(
    solver: Solver, attempt: Attempt, purpose: str
) -> FactoredMatrix | GeneralAttempt:
    """The solver's own factor if that is exactly A's, and otherwise a new one."""
    try:
        return _factored_matrix(solver, attempt, _own_planner(solver))
    except MemoryError as error:
        size = str(error).partition(";")[0]  # without the advice to iterate
        raise MemoryError(f"{purpose} needs a factor of A, and {size}") from None


def _own_planner(solver: Solver) -> Planner:
    settings = solver.settings._replace(method="direct", options={})
    return Planner(settings, 1, earlier=solver.plan.planner)


def _factored_matrix(
    solver: Solver, attempt: Attempt, planner: Planner
) -> FactoredMatrix | GeneralAttempt:
    system, graph = attempt.system, attempt.system.graph
    if system.kind is Kind.BORDERED:
        found = Plan(solver.plan.problem, planner).general_attempt(REQUIRED)
        if isinstance(found, UnsupportedMatrixError):
            raise bare(found)
        assert found is not None
        attempt = found
    if isinstance(attempt, GeneralAttempt):
        return attempt
    method = attempt.method
    if graph.size > system.size:
        method = _factor(graph := without_twins(graph, system.mapping.twins), planner)
    elif system.kind is Kind.DIRECTED and not isinstance(method, Factored):
        method = planner.factor(system, 1) or method
    elif system.may_hide_null_vectors or not isinstance(method, Factored):
        method = _factor(graph, planner)  # the solver's may have a shifted diagonal
    if not isinstance(method, Factored) or (
        system.kind is not Kind.DIRECTED
        and system.size - np.count_nonzero(method.pivot_inverses())
        != system.null_space.dimension
    ):
        raise refusal("A is singular", "a pivot is 0 where no block's rows sum to 0")
    # An iteration would be slower at the trial solves than this factor.
    if not isinstance(attempt.method, Factored) and graph is system.graph:
        attempt = Attempt(system, method, attempt.workers)
    return FactoredMatrix(
        attempt, planner, method, graph, *system.mapping.scalings(system.size)
    )


def _factor(graph: Graph, planner: Planner) -> Direct:
    try:
        method = planner.factor_graph(graph, REQUIRED)
    except Indefinite as finding:
        cause = "A is singular or indefinite, and has no stable factor without pivoting"
        raise refusal(cause, str(finding)) from None
    assert method is not None
    return method


def odd_multiple(solver: Solver) -> GeneralFactor:
    """The general factor of ODD * A, whose other rounding shows what rounding does."""
    planner, constraints = _own_planner(solver), solver.plan.problem.constraints
    is_swapped = constraints and not solver.stored.diagonal.all()
    swaps = (
        rows_to_swap(solver.stored, constraints) if constraints and is_swapped else None
    )
    form = Form.of(solver.stored, swaps, planner.threads).times(ODD)
    try:
        factor = planner.general(form, REQUIRED, False)
    except Indefinite as finding:
        raise refusal("A is too close to singular", str(finding)) from None
    assert factor is not None
    return factor
