"""A solver's matrix as a factor, for what only the pivots can tell."""

from typing import NamedTuple

import numpy as np

from .._core.errors import UnsupportedMatrixError, refusal
from .._core.threads import thread_count
from .._core.types import Floats
from .._direct.method import Direct, Factored
from .._directed.reading import read_directed
from .._ext.core.graph import Graph, Indefinite
from .._system.reduction.signs import fold_cover
from .._system.stored import read_matrix
from .._system.system import System
from .choice import MANY_SOLVES, Needs, Planner
from .driver import Driver
from .settings import Settings
from .solver import DirectedTools, Solver, read_system


class FactoredMatrix(NamedTuple):
    """`method` is a factor of left * A * right, with A in the units of its system."""

    solver: Driver  # which checks its answers against A
    method: Factored
    graph: Graph
    left: Floats
    right: Floats

    @property
    def system(self) -> System:
        return self.solver.system

    def substitute(self, supply: Floats, method: Factored | None = None) -> Floats:
        """On the graph. A singular block has potential 0 at one of its vertices."""
        result, threads = (
            np.empty(len(supply)),
            thread_count(self.solver.settings.workers),
        )
        (method or self.method).solver(False, threads).apply([supply], [result])
        return result

    def with_ground(self, more: Floats) -> "FactoredMatrix":
        starts, heads, weights, ground = self.graph.arrays()
        graph = Graph(starts, heads, weights, ground + more)
        known = self.method.plan if isinstance(self.method, Direct) else None
        method = _factor(self.solver, graph, Planner(known=known))
        return self._replace(method=method, graph=graph)


def factored_matrix(solver: Solver, purpose: str) -> FactoredMatrix:
    """The solver's own factor if that is exactly A's, and otherwise a new one."""
    try:
        return _factored_matrix(_without_constraints(solver, purpose))
    except MemoryError as error:
        size = str(error).partition(";")[0]  # without the advice to iterate
        raise MemoryError(f"{purpose} needs a factor of A, and {size}") from None


def _without_constraints(solver: Solver, purpose: str) -> Solver:
    """A few negative weights can look like constraints."""
    if not solver.system.interior:
        return solver
    threads = thread_count(solver.settings.workers)
    try:
        system = read_system(solver.system.stored.matrix(), threads)
        return Solver(system, Planner(), threads, _direct(solver))
    except UnsupportedMatrixError:
        raise UnsupportedMatrixError(
            f"{purpose} does not take a matrix with constraints, such as a Lagrange "
            "multiplier or a row of ones"
        ) from None


def _direct(solver: Solver) -> Settings:
    return solver.settings._replace(method="direct", options={})


def _factored_matrix(solver: Solver) -> FactoredMatrix:
    system, method, graph = solver.system, solver.method, solver.system.graph
    if system.mapping.is_directed or system.mapping.has_lopsided_edges:
        if not (system.mapping.is_directed and isinstance(method, Factored)):
            solver = _directed_factor(solver)
            system, method, graph = solver.system, solver.method, solver.system.graph
    elif graph.size > system.size:
        graph = fold_cover(graph, system.mapping.twins)
        method = _factor(solver, graph, Planner())
    elif system.may_hide_null_vectors or not isinstance(method, Factored):
        # With negative weights, the solver's factor may have a raised diagonal.
        method = _factor(solver, graph, Planner(known=solver.planner.known))
    assert isinstance(method, Factored)
    zeros = system.size - np.count_nonzero(method.pivot_inverses())
    if not system.mapping.is_directed and zeros != system.null_space.dimension:
        raise refusal("A is singular", "a pivot is 0 where no block's rows sum to 0")
    checker: Driver = solver
    # A solver that iterates would be slower at the trial solves than this factor.
    if not isinstance(solver.method, Factored) and graph is system.graph:
        threads = thread_count(solver.settings.workers)
        checker = Driver(system, method, _direct(solver), threads)
    return FactoredMatrix(checker, method, graph, *system.mapping.scalings(system.size))


def _directed_factor(solver: Solver) -> Solver:
    settings, threads = _direct(solver), thread_count(solver.settings.workers)
    tools = DirectedTools(settings, Planner(MANY_SOLVES), threads)
    stored = read_matrix(
        solver.system.stored.matrix(), threads, solver.system.stored.dtype
    )
    return Solver(read_directed(stored, tools), tools.planner, threads, settings)


def _factor(solver: Driver, graph: Graph, planner: Planner) -> Direct:
    threads = thread_count(solver.settings.workers)
    try:
        return planner.factor_regardless(graph, threads, Needs(1, 1.0, True))
    except Indefinite as finding:
        cause = "A is singular or indefinite, and has no stable factor without pivoting"
        raise refusal(cause, str(finding)) from None
