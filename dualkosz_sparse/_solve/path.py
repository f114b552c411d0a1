"""The whole way from A and b to x: read, analyse, plan, solve, accept."""

import time
from typing import Any

import numpy as np

from .._core.errors import quiet_arithmetic
from .._core.threads import thread_count
from .._core.types import Matrix
from .._system.stored import read_matrix
from .._system.system import System
from .acceptance import Need
from .analysis import Problem, analyse
from .attempt import Attempt
from .costs import MANY_SOLVES
from .plan import Plan, Route
from .planner import Planner
from .settings import DEFAULT_SETTINGS, Settings
from .solver import Solver

START, SMALL_ENTRIES = (Need.A_START,), (Need.SMALL_ENTRIES,)
FAILED = Need.A_FACTOR, Need.ANY_METHOD
STALLED, QUICKLY_STALLED = (Need.SECOND_OPINION,), (Need.CHEAP_SECOND_OPINION,)

# The set-up takes the first route that has START and can be built. A solve goes there,
# and `accept` judges each answer. A column of b that then has a need goes on to the
# next route that serves it. The caller may add SuperLU, as the last route.
ROUTES = (
    # Not for a Laplacian as it stands, nor for a matrix that may be singular.
    Route(Plan.general_factor_if_cheap, START),
    # A graph's factor or the cycle, whichever is cheaper, behind any scaling or Schur
    # complement that the kind of matrix needs. Not for a matrix that is no graph's.
    Route(Plan.graph_method, START + FAILED),
    # For a singular Laplacian whose weights span over 18 decades.
    Route(Plan.graph_factor_grounded_at_roots, FAILED),
    # The next three follow an iteration.
    Route(Plan.graph_factor_if_cheap, FAILED + SMALL_ENTRIES),
    Route(Plan.graph_method, SMALL_ENTRIES, Attempt.settle),
    Route(Plan.graph_factor_that_fits, FAILED),
    # Negative weights may be why the graph's method failed, or stalled.
    Route(Plan.general_factor_if_affordable, STALLED + QUICKLY_STALLED),
    Route(Plan.general_factor_that_fits, START + FAILED + STALLED),
)
# For callers who would rather have no solver than a general factor.
GRAPH_ROUTES = ROUTES[1:-2]


@quiet_arithmetic
def set_up(
    A: Matrix,
    settings: Settings = DEFAULT_SETTINGS,
    solves: float = MANY_SOLVES,
    routes: tuple[Route, ...] = ROUTES,
    *,
    is_single: bool = False,
    dtype: np.dtype[Any] | None = None,
    earlier: Solver | None = None,
) -> Solver:
    """A comes from `as_matrix`, and `dtype` is what it was rounded to, if not its own.

    `solves` is the number to expect, and `is_single` promises one right-hand side. An
    `earlier` solver lends its ordering or its levels, if A has the same pattern.
    """
    started, threads = time.perf_counter(), thread_count(settings.workers)
    stored = read_matrix(A, threads, dtype)  # the one copy, and the facts about it
    old = earlier.plan if earlier and stored.has_pattern_of(earlier.stored) else None
    problem = analyse(stored, threads, old.problem if old else None)
    planner = Planner(settings, solves, is_single, old.planner if old else None)
    solver = Solver(Plan(problem, planner, old), routes)  # takes the first route
    solver.setup_time = time.perf_counter() - started
    return solver


def updated(old: Solver, A: Matrix, dtype: np.dtype[Any] | None = None) -> Solver:
    solves = old.plan.planner.solves
    return set_up(A, old.settings, solves, old.routes, dtype=dtype, earlier=old)


@quiet_arithmetic
def of_a_system(system: System, settings: Settings, solves: float) -> Solver:
    """For a matrix that has already been analysed as a graph."""
    problem = Problem(system.stored, system.kind, system)
    return Solver(Plan(problem, Planner(settings, solves), None), GRAPH_ROUTES)
