"""The whole way from A and b to x. `set_up` does steps 1 to 3, and a `Solver` 4 to 6.

1. `read_matrix` copies A, and finds its signs, its row sums and its precision.
2. `analyse` gives A the first of these kinds that fits, and solves nothing. A matrix
   has *a graph's signs* if no entry has the sign of its row's diagonal entry.
   LAPLACIAN  symmetric, with no row sum under zero; some weights may be negative
   BORDERED   has Lagrange multipliers, or rows that were replaced by constraints
   GENERAL    is complex; or symmetric, with a graph's signs and a negative total
   DIRECTED   has a graph's signs, and a sample shows one-way edges or a steep drift
   SCALED     is any other: it may be a Laplacian once it is scaled or negated
3. `Plan` builds the first of `ROUTES` that serves START, and that applies to A.
4. `Attempt.solve` substitutes once, or refines with corrections from its method.
5. `accept` judges each column's answer, against the caller's own A and b.
6. `Solver.solve` takes a column that then has a `Need` to the next route that serves
   it, and so back to step 4. A failure that is left at the end is an error, or a
   warning if the caller set a tolerance or a limit.

For one solve of a few hundred unknowns, small.py does steps 1 to 5 in one call.
"""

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

START = (Need.A_START,)
FAILED = Need.A_FACTOR, Need.ANY_METHOD  # `accept` refused the answer
SMALL_ENTRIES = (Need.SMALL_ENTRIES,)  # it passed, but x's small entries lack digits
# It passed, but with negative weights, and refinement had stalled: late, or early.
STALLED, QUICKLY_STALLED = (Need.SECOND_OPINION,), (Need.CHEAP_SECOND_OPINION,)

# A factor is *cheap* if multigrid would take longer, *affordable* if it takes a few
# times that at most, and *fits* if memory allows. The caller may append SuperLU.
ROUTES = (
    # For SCALED, DIRECTED or BORDERED, unless all its rows or all its columns sum to
    # zero, or the factor shows A to be nearly singular.
    Route(Plan.general_factor_if_cheap, START),
    # The graph's own factor if it is cheap, or else multigrid. Both know null vectors.
    # SCALED is first scaled, BORDERED gets a Schur complement, and GENERAL is refused.
    Route(Plan.graph_method, START + FAILED),
    # For a singular Laplacian whose weights span over 18 decades.
    Route(Plan.graph_factor_grounded_at_roots, FAILED),
    # These three follow multigrid. `settle` solves again for the small entries alone.
    Route(Plan.graph_factor_if_cheap, FAILED + SMALL_ENTRIES),
    Route(Plan.graph_method, SMALL_ENTRIES, Attempt.settle),
    Route(Plan.graph_factor_that_fits, FAILED),
    # Negative weights may be why the graph's method stalled, or failed.
    Route(Plan.general_factor_if_affordable, STALLED + QUICKLY_STALLED),
    # It also starts whatever is no graph's, such as GENERAL.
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
    stored = read_matrix(A, threads, dtype)
    old = earlier.plan if earlier and stored.has_pattern_of(earlier.stored) else None
    problem = analyse(stored, threads, old.problem if old else None)
    planner = Planner(settings, solves, is_single, old.planner if old else None)
    solver = Solver(Plan(problem, planner, old), routes)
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
