"""A solver's matrix as a factor, for what only the pivots can tell."""

from typing import NamedTuple

import numpy as np

from .._core.errors import UnsupportedMatrixError, refusal
from .._core.types import Floats
from .._direct.method import Direct, Factored
from .._ext.core.graph import Graph, Indefinite
from .._system.reduction.signs import without_twins
from .._system.system import Kind
from .attempt import Attempt
from .costs import Needs
from .general import GeneralAttempt, general_attempt
from .planner import Planner
from .solver import Solver

REQUIRED = Needs(1, is_required=True, may_be_indefinite=True)
ODD = 0.7  # times A, whose factor rounds differently


class FactoredMatrix(NamedTuple):
    """`method` is a factor of left * A * right, with A in the units of its system."""

    attempt: Attempt  # which checks its answers against A
    planner: Planner
    method: Factored
    graph: Graph
    left: Floats
    right: Floats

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
    solver: Solver, attempt: Attempt
) -> FactoredMatrix | GeneralAttempt:
    """The attempt's own factor if that is exactly A's, and otherwise a new one."""
    system, method, planner = attempt.system, attempt.method, _direct_planner(solver)
    if isinstance(attempt, GeneralAttempt):
        return attempt
    if system.kind is Kind.BORDERED:
        return general_multiple(solver, 1)
    if (graph := system.graph).size > system.size:
        method = _factor(graph := without_twins(graph, system.mapping.twins), planner)
    elif system.kind is Kind.DIRECTED and not isinstance(method, Factored):
        method = planner.factor(system, 1) or method
    elif system.may_hide_null_vectors or not isinstance(method, Factored):
        method = _factor(graph, planner)  # the solver's may have a shifted diagonal
    rank = system.size - system.null_space.dimension * (
        system.kind is not Kind.DIRECTED
    )
    if (
        not isinstance(method, Factored)
        or np.count_nonzero(method.pivot_inverses()) != rank
    ):
        raise refusal("A is singular", "a pivot is 0 where no block's rows sum to 0")
    # An iteration would be slower at the trial solves than this factor.
    if not isinstance(attempt.method, Factored) and graph is system.graph:
        attempt = Attempt(system, method, attempt.workers)
    scalings = system.mapping.scalings(system.size)
    return FactoredMatrix(attempt, planner, method, graph, *scalings)


def general_multiple(solver: Solver, multiple: float) -> GeneralAttempt:
    planner = _direct_planner(solver)
    found = general_attempt(solver.plan.problem, planner, REQUIRED, multiple)
    if isinstance(found, GeneralAttempt):
        return found
    raise found or UnsupportedMatrixError("A has no factor")


def _direct_planner(solver: Solver) -> Planner:
    settings = solver.settings._replace(method="direct", options={})
    return Planner(settings, 1, earlier=solver.plan.planner)


def _factor(graph: Graph, planner: Planner) -> Direct:
    try:
        method = planner.factor_graph(graph, REQUIRED)
    except Indefinite as finding:
        cause = "A is singular or indefinite, and has no stable factor without pivoting"
        raise refusal(cause, str(finding)) from None
    assert method is not None
    return method
