"""A problem as a graph's `System`, by the searches that its kind needs."""

import numpy as np

from .._core.errors import UnsupportedMatrixError, bare, refusal
from .._ext.system.matrix import NEGLIGIBLE_WEIGHT
from .._system.border import Border
from .._system.constraints import WIDEST_BORDER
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
# With an attempt on its graph, if that is directed. It takes solves to tell whether
# such a graph is singular, so its method comes first.
GraphForm = tuple[System, Attempt | None]


def graph_form(problem: Problem, planner: Planner) -> GraphForm:
    build = _bordered if problem.constraints else without_constraints
    return build(problem, planner)


def without_constraints(problem: Problem, planner: Planner) -> GraphForm:
    stored, takes_directed = problem.stored, not planner.record.build
    if problem.obstacle:
        raise bare(problem.obstacle)
    if problem.system:
        return problem.system, None
    if problem.kind is not Kind.DIRECTED or not takes_directed:
        is_m_matrix = takes_directed and not stored.has_wrong_signs
        found = undirected(stored, planner, is_m_matrix)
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
        return refusal("A is singular and not symmetric", "see its identity rows")
    # The mean of two unlike mirror entries bends null vectors, and slows refinement.
    is_bent = system.null_space.dimension or not matrix.is_symmetric
    if prefers_directed and is_bent and matrix.largest_gap > NEGLIGIBLE_WEIGHT:
        return refusal("A is not symmetric", "a light edge's two directions differ")
    return system


def _bordered(problem: Problem, planner: Planner, may_widen: bool = True) -> GraphForm:
    """If the equation of an unlikely state was replaced, the rest of a Markov chain is
    nearly singular. Then a likely state joins the border."""
    constraints = problem.constraints
    assert constraints is not None
    border = Border(problem.stored, constraints)
    inner = analyse(border.interior_matrix, planner.threads)
    interior, attempt = without_constraints(inner, planner)
    if not attempt or attempt.prover.condition() < WORST_INTERIOR:
        return border.system(interior), attempt
    if not (may_widen and len(traps := find_traps(inner.stored, planner))):
        raise refusal("A is too close to singular", "so is the rest of it")
    rows = np.union1d(constraints.border, border.inner[traps[:WIDEST_BORDER]])
    wider = problem._replace(constraints=constraints._replace(border=rows))
    return _bordered(wider, planner, may_widen=False)
