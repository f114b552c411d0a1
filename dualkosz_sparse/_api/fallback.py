"""The last route: the announced hand-over to SciPy's SuperLU."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.errors import UnsupportedMatrixError
from .._core.method import Method
from .._core.scaling import EPS
from .._core.types import Array, Floats
from .._direct.superlu import SuperLU, superlu_may_fit
from .._solve.acceptance import EXACTLY_SINGULAR, Need, Outcome
from .._solve.attempt import Attempt, Found
from .._solve.general import Trial, general_system
from .._solve.path import ROUTES
from .._solve.plan import Built, Plan, Route
from .._solve.refinement import Refinement
from .._solve.request import DEFAULTS, Request
from .._solve.stopping import CONSISTENT
from .._system.consistency import BALANCE_ROUNDINGS, Doubt
from .._system.singularity import GROUNDED, SINGULAR, Components, heaviest, root_ground
from .._system.stored import StoredMatrix
from .._system.system import Kind, System
from .._system.zero_sums import ZeroSums


def with_fallback(options: tuple[Any, ...], is_spsolve: bool) -> tuple[Route, ...]:
    """`options` are SuperLU's. Where it finds A singular, `splu` raises at once, and
    `spsolve` gives NaN."""
    build = partial(_superlu, options=options, is_spsolve=is_spsolve)
    words = f"using SuperLU, as SciPy's {'spsolve' if is_spsolve else 'splu'} would"
    return *ROUTES, Route(build, (Need.A_START, Need.ANY_METHOD), None, words)


def _superlu(plan: Plan, options: tuple[Any, ...], is_spsolve: bool) -> Built:
    stored, workers = plan.stored, plan.planner.settings.workers
    matrix, system = stored.in_own_unit(), general_system(stored, False)
    system.keeps_small_entries = False
    if plan.has_started and not superlu_may_fit(matrix, plan.planner.threads):
        return UnsupportedMatrixError("SuperLU's factors would not fit in memory")
    if sums := ZeroSums.of(stored, matrix):
        diagonal = matrix.diagonal()
        roots = heaviest(abs(diagonal), sums.labels, sums.by_rows | sums.by_columns)
        own = abs(diagonal) if diagonal.dtype.kind == "c" else diagonal
        ground = root_ground(own, roots, stored.largest_weight)
        matrix = matrix + sp.dia_array(((ground - sums.errors)[None], 0), matrix.shape)
    try:
        method = SuperLU(matrix, options)
    except RuntimeError as finding:
        if not ("singular" in str(finding) and (plan.has_started or is_spsolve)):
            raise
        if is_spsolve and _may_be_singular(plan):
            return NoAnswer(system, Method(), workers)
        return UnsupportedMatrixError(EXACTLY_SINGULAR)
    if sums:
        system = _with_null_vectors(system, sums, ground, method)
    attempt = SuperLUAttempt(system, method, workers)
    attempt.may_have_many_answers = _may_be_singular(plan)
    return attempt


def _with_null_vectors(
    system: System, sums: ZeroSums, ground: Floats, method: SuperLU
) -> System:
    """On the side whose sums are not zero, a supply at the roots gives them."""
    stored, (labels, by_rows, by_columns, errors) = system.stored, sums
    statuses = np.where(by_rows | by_columns, SINGULAR, GROUNDED).astype(np.uint8)
    if stored.complex_matrix is not None:  # each part has a constant of its own
        labels = np.add.outer(2 * labels, np.arange(2, dtype=np.int32)).ravel()
        statuses = statuses.repeat(2)
        errors = errors.repeat(2)
        ground = ground.repeat(2)
    components = Components(labels, statuses)
    system = replace(
        system, components=components, sum_errors=errors, root_ground=ground
    )
    if stored.complex_matrix is not None:
        return system
    rooted = stored.with_more_ground(ground)
    grounded = replace(
        general_system(rooted, False), sum_errors=errors, keeps_small_entries=False
    )
    right, vectors = Attempt(grounded, method, 1), []
    for attempt, is_constant in (
        (right, by_rows),
        (right.transposed(rooted.transposed()), by_columns),
    ):
        b = np.ldexp(ground, stored.exponent)[:, None]
        found = attempt.solve(b)[0][:, 0]
        vectors.append(
            system.constants.with_vectors(np.where(is_constant[labels], 1, found))
        )
    return replace(system, nulls=(vectors[0], vectors[1]))


def _may_be_singular(plan: Plan) -> bool:
    """In a way that we do not know. A drift can make a directed graph seem so."""
    stored, graph = plan.stored, plan.get(Plan.graph_method)
    if isinstance(graph, Attempt):
        system = graph.system
        if system.null_space.dimension and not system.may_hide_null_vectors:
            return False
        if not graph.prover.may_be_singular():
            return False
    is_directed = not stored.symmetric and stored.complex_matrix is None
    if not (is_directed and stored.diagonal.all()):
        return True
    return stored.has_wrong_signs and plan.problem.kind is not Kind.BORDERED


class SuperLUAttempt(Attempt):
    prover: Trial
    may_have_many_answers = False

    def __init__(self, system: System, method: Method, workers: int | None) -> None:
        super().__init__(system, method, workers)
        self.prover = Trial(system, method, workers)

    def transposed(self, stored: StoredMatrix) -> Attempt:
        other = super().transposed(stored)
        assert isinstance(other, SuperLUAttempt)
        other.may_have_many_answers = self.may_have_many_answers
        return other

    def _conclude(self, ended: Refinement) -> Outcome:
        outcome, now, size = super()._conclude(ended), ended.measures, ended.supply.norm
        outcome.need = None
        is_unmet = size and not now.norm < ended.target.allowed
        if is_unmet and self.prover.steps == math.inf:
            # The rounding of a huge x can hide the residual, or cancel it by chance.
            rounding = BALANCE_ROUNDINGS * np.finfo(ended.job.request.dtype).eps
            left = max(now.norm, EPS * now.term_norm)
            is_met = left <= max(CONSISTENT, rounding) * size
            is_met &= ended.target.is_default_accuracy
            if is_met and self.may_have_many_answers:
                outcome.shortfall, outcome.doubt = None, Doubt(None, None, False)
            else:
                outcome.shortfall = "A is singular to working precision"
        return outcome


class NoAnswer(Attempt):
    """NaN, as from `spsolve`."""

    def __init__(self, system: System, method: Method, workers: int | None) -> None:
        super().__init__(system, method, workers)
        method.name = SuperLU.name

    def solve(self, b: Array, request: Request = DEFAULTS) -> Found:
        outcome = Outcome(0, [math.nan], EXACTLY_SINGULAR)
        return np.full(b.shape, np.nan, order="F"), [outcome]
