"""A problem as a graph's `System`, by the searches that its kind needs."""

import numpy as np

from .._core.errors import UnsupportedMatrixError, bare, refusal
from .._ext.system.matrix import NEGLIGIBLE_WEIGHT
from .._system.border import Border
from .._system.constraints import WIDEST_BORDER, Constraints
from .._system.reduction import symmetric_form
from .._system.reduction.graph_scaling import GraphScaling, scaled_system
from .._system.reduction.signs import flip_signs
from .._system.stored import StoredMatrix
from .._system.system import Kind, System
from .analysis import Problem, analyse
from .attempt import Attempt
from .perron import scale_to_dominance
from .planner import Planner
from .rooting import directed_attempt, find_traps

# A directed interior may have this condition number. Its Schur complement subtracts.
WORST_INTERIOR = 1e14


def graph_form(problem: Problem, planner: Planner) -> tuple[System, Attempt | None]:
    """(the system, an attempt on its graph if that is directed). It takes solves to
    tell whether such a graph is singular, so its method comes first."""
    if problem.constraints:
        return _bordered(problem.stored, problem.constraints, planner)
    return without_constraints(problem, planner)


def without_constraints(
    problem: Problem, planner: Planner
) -> tuple[System, Attempt | None]:
    stored, takes_directed = problem.stored, not planner.record.build
    if problem.obstacle:
        raise bare(problem.obstacle)
    if problem.system:
        return problem.system, None
    if problem.kind is not Kind.DIRECTED or not takes_directed:
        found = undirected(
            stored, planner, takes_directed and not stored.has_wrong_signs
        )
        if isinstance(found, System):
            return found, None
        if stored.symmetric:
            raise found
        if not takes_directed:
            hint = f"method={planner.settings.method!r} takes no directed graph"
            raise refusal(f"{found._cause}, and {hint}", str(found).partition(": ")[2])
    attempt = directed_attempt(stored, planner)
    return attempt.system, attempt


def undirected(
    stored: StoredMatrix, planner: Planner, prefers_directed: bool
) -> System | UnsupportedMatrixError:
    """The system of A under a scaling, or why that is no undirected graph's."""
    matrix = symmetric_form(stored, planner.threads)
    if isinstance(matrix, UnsupportedMatrixError):
        return matrix
    flip_signs(matrix)
    system = scaled_system(matrix, *scale_to_dominance(matrix, planner))
    assert isinstance(system.mapping, GraphScaling)
    if system.mapping.touches_a_singular_block():
        return refusal(
            "A is singular and not symmetric", "a pinned row meets its block"
        )
    # The mean of two unlike mirror entries bends null vectors, and slows refinement.
    is_bent = system.null_space.dimension or not matrix.is_symmetric
    if prefers_directed and is_bent and matrix.largest_gap > NEGLIGIBLE_WEIGHT:
        return refusal("A is not symmetric", "a light edge's two directions differ")
    return system


def _bordered(
    stored: StoredMatrix,
    constraints: Constraints,
    planner: Planner,
    may_widen: bool = True,
) -> tuple[System, Attempt | None]:
    """If the equation of an unlikely state was replaced, the rest of a Markov chain is
    nearly singular. Then a likely state joins the border."""
    border = Border(stored, constraints)
    inner = analyse(border.interior_matrix, planner.threads)
    interior, attempt = without_constraints(inner, planner)
    if attempt and not attempt.prover.condition() < WORST_INTERIOR:
        traps = (
            border.inner[find_traps(inner.stored, planner)[:WIDEST_BORDER]]
            if may_widen
            else ()
        )
        if not len(traps):
            raise refusal("A is too close to singular", "so is the rest of it")
        wider = constraints._replace(border=np.union1d(constraints.border, traps))
        return _bordered(stored, wider, planner, may_widen=False)
    return border.system(interior), attempt
