"""The routes that one matrix can take. Each is built when it is first needed."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._core.errors import UnsupportedMatrixError, bare, quiet_arithmetic, refusal
from .._core.method import Method
from .._direct.fill import estimate_size
from .._direct.form import Form
from .._direct.general import NEEDS_PIVOTING
from .._direct.low_degree import SMALL_SIZE
from .._ext.core.graph import Indefinite
from .._ext.system.matrix import Trait
from .._system.constraints import rows_to_swap
from .._system.extreme_contrast import grounded_at_roots, has_extreme_contrast
from .._system.stored import StoredMatrix
from .._system.system import Kind, System
from .._system.zero_sums import ZeroSums
from . import costs
from .acceptance import Need
from .analysis import Problem, has_many_negatives, has_zero_sums
from .attempt import Attempt, Found, GroundedAttempt
from .costs import Needs
from .general import GeneralAttempt
from .graphs import graph_form
from .planner import Planner

# An attempt; or why there is none; or None, if the route does not apply.
Built = Attempt | UnsupportedMatrixError | None
# One step of elimination that multiplies a diagonal entry by this leaves nothing of it.
MOST_GROWTH = 1e15


class Route(NamedTuple):
    build: Callable[["Plan"], Built]
    serves: tuple[Need, ...]
    step: Callable[..., Found] | None = None  # in place of a solve from the start
    announcement: str = ""  # for a route that is not one of this package's methods


class Plan:
    def __init__(
        self, problem: Problem, planner: Planner, old: "Plan | None" = None
    ) -> None:
        """`old` is the plan for a matrix with the same pattern."""
        self.problem, self.planner, self.stored = problem, planner, problem.stored
        self.has_started = False  # whether some route has been taken
        # The matrix for which the method's structure was built, if it is another.
        self.basis: StoredMatrix | None = None
        self._old, self._built = old, dict[object, Built]()
        self._general: GeneralAttempt | UnsupportedMatrixError | None = None

    @quiet_arithmetic
    def get(self, build: Callable[["Plan"], Built]) -> Built:
        """The one place where a refusal is caught."""
        if build not in self._built:
            try:
                found = build(self)
            except UnsupportedMatrixError as error:
                found = bare(error)
            except MemoryError:
                if not self.has_started:
                    raise
                found = None
            self._built.setdefault(build, found)
        return self._built[build]

    def start(self, first: Attempt) -> None:
        if (old := self._old) and first.method.is_exact:
            self.basis = old.basis or old.stored
        self.has_started, self._old = True, None

    def graph_method(self) -> Built:
        system, attempt = graph_form(self.problem, self.planner)
        if attempt and attempt.system is system:
            return attempt
        method = attempt.method if attempt else self._reused(system)
        return self._attempt(system, method or self.planner.method(system))

    def _reused(self, system: System) -> Method | None:
        """The old method's structure with new weights, if it still serves."""
        old, planner = self._old, self.planner
        before = old and old._built.get(Plan.graph_method)
        if not (
            old and isinstance(before, Attempt) and before.system.kind is system.kind
        ):
            return None
        if system.kind is not Kind.LAPLACIAN and not system.graph.has_pattern_of(
            before.system.graph
        ):
            return None
        # Updates share an ordering, which may make a factor the cheaper after all.
        is_open = planner.solves and not (
            before.method.is_exact or planner.record.build
        )
        is_new = not old.basis or planner.solves > old.planner.solves
        if is_open and is_new and (method := planner.factor(system, planner.solves)):
            return method.since("a factor costs less than the cycle, for each update")
        with suppress(Indefinite):  # a fresh set-up has the last word
            if method := before.method.updated(system.graph, planner.threads):
                self.basis = old.basis or old.stored
                return method.since(before.method.reason)
        return None

    def _attempt(self, system: System, method: Method) -> Attempt:
        return Attempt(system, method, self.planner.settings.workers)

    def _handing_over(self) -> Attempt | None:
        """The graph's attempt, if its method lets a factor take over."""
        found = self.get(Plan.graph_method)
        return (
            found
            if isinstance(found, Attempt) and self.planner.record.may_hand_over
            else None
        )

    def _graph_factor(self, solves: float) -> Built:
        if not (graph := self._handing_over()) or graph.method.is_exact:
            return None
        is_signed = graph.system.unconstrained.may_hide_null_vectors
        solves = max(solves, costs.SOLVES_IF_SIGNED * is_signed)
        method = self.planner.factor(graph.system, solves)
        return self._attempt(graph.system, method) if method else None

    def graph_factor_if_cheap(self) -> Built:
        return self._graph_factor(costs.SOLVES_IN_NEED)

    def graph_factor_that_fits(self) -> Built:
        return self.get(Plan.graph_factor_if_cheap) or self._graph_factor(math.inf)

    def graph_factor_grounded_at_roots(self) -> Built:
        system = self.problem.system
        if not (system and system.null_space.dimension and self._handing_over()):
            return None
        if system.kind is Kind.LAPLACIAN and has_extreme_contrast(system):
            grounded = grounded_at_roots(system)
            if method := self.planner.factor(grounded, math.inf):
                return GroundedAttempt(system, self._attempt(grounded, method))
        return None

    def general_factor_if_cheap(self) -> Built:
        needs, stored, kind = self.planner.needs, self.stored, self.problem.kind
        if kind in (Kind.LAPLACIAN, Kind.GENERAL) or not (
            needs.solves or needs.is_required
        ):
            return None
        if self.planner.record.build or has_zero_sums(stored):
            return None
        needs = needs._replace(slowdown=costs.slowdown_of_a_problem(self.problem))
        if stored.symmetric and stored.traits & Trait.DEFICIT:
            needs = needs._replace(solves=needs.solves + costs.SCALING_SOLVES)
        is_known = self.planner.known.get(True) or has_many_negatives(stored)
        if not is_known and stored.size > SMALL_SIZE:  # a guess saves making the form
            budget = needs.budget(stored.graph, sides=2 - stored.symmetric)
            if budget.ordering_time is not None and budget.refuses(
                estimate_size(stored.graph)
            ):
                return None
        found = self.general_attempt(needs)
        is_sound = isinstance(found, GeneralAttempt) and found.is_far_from_singular
        return found if is_sound else None

    def general_factor_if_affordable(self) -> Built:
        return self._general_resort(
            Needs(self.planner.solves or 1, costs.MANY_NEGATIVES_SLOWDOWN)
        )

    def general_factor_that_fits(self) -> Built:
        return self._general_resort(Needs(1, is_required=True))

    def _general_resort(self, needs: Needs) -> Built:
        """Only a graph's method, or the fallback, can tell what a singular block means."""
        graph, stored = self.get(Plan.graph_method), self.stored
        if self.planner.record.build:
            return None
        if isinstance(graph, Attempt):
            system = graph.system
            if (
                system.null_space.dimension
                or system.has_doubts
                or not system.may_be_out_of_reach
            ):
                return None
        found = self.general_attempt(needs)
        if isinstance(found, GeneralAttempt) and not found.is_far_from_singular:
            is_graph = stored.complex_matrix is None and not stored.has_wrong_signs
            if is_graph or ZeroSums.of(stored, stored.in_own_unit()):
                return refusal(
                    "A is singular up to rounding", "its rows or columns cancel"
                )
        return found

    def general_attempt(self, needs: Needs) -> Built:
        """The general routes share one factor, or one reason why there is none."""
        if self._general is None:
            self._general = self._new_general_attempt(needs)
        return self._general

    def _new_general_attempt(
        self, needs: Needs
    ) -> GeneralAttempt | UnsupportedMatrixError | None:
        stored, constraints, swaps = self.stored, self.problem.constraints, None
        if stored.is_too_wide:
            return self.problem.obstacle
        matrix = stored.complex_matrix
        zeros = np.flatnonzero(
            (stored.diagonal if matrix is None else matrix.diagonal()) == 0
        )
        if len(zeros):
            swaps = constraints and rows_to_swap(stored, constraints)
            if swaps is None or len(swaps) < len(zeros):
                cause = NEEDS_PIVOTING + stored.adjacency_hint()
                return refusal(cause, f"A[{zeros[0]}, {zeros[0]}] is 0")
        elif matrix is None and stored.size and stored.signs.growth > MOST_GROWTH:
            return refusal(
                NEEDS_PIVOTING, "its diagonal is negligible beside other entries"
            )
        form = Form.of(stored, swaps, self.planner.threads)
        is_mesh = needs.slowdown > costs.SIGNED_SLOWDOWN or has_many_negatives(stored)
        try:
            factor = self.planner.general(form, needs, is_mesh)
        except Indefinite as finding:
            return refusal(f"{NEEDS_PIVOTING}, or is singular", str(finding))
        if factor is None:
            return None
        attempt = GeneralAttempt.of(stored, factor, self.planner.settings.workers)
        return attempt.refusal() or attempt
