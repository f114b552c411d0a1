"""The routes that one matrix can take. Each is built when it is first needed."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from .._core.errors import UnsupportedMatrixError, bare, quiet_arithmetic, refusal
from .._core.method import Method
from .._ext.core.graph import Indefinite
from .._system.extreme_contrast import grounded_at_roots, has_extreme_contrast
from .._system.stored import StoredMatrix
from .._system.system import Kind, System
from .._system.zero_sums import ZeroSums
from . import costs
from .acceptance import Need
from .analysis import Problem
from .attempt import Attempt, Found, GroundedAttempt
from .costs import Needs
from .general import GeneralAttempt, general_attempt
from .graphs import graph_form
from .planner import Planner

# An attempt; or why there is none; or None, if the route does not apply.
Built = Attempt | UnsupportedMatrixError | None


class Route(NamedTuple):
    build: Callable[["Plan"], Built]
    serves: tuple[Need, ...]
    step: Callable[..., Found] | None = None  # in place of a solve from the start
    announcement: str = ""  # for a route that is not one of this package's methods


class Plan:
    def __init__(self, problem: Problem, planner: Planner, old: "Plan | None") -> None:
        """`old` is the plan for a matrix with the same pattern."""
        self.problem, self.planner, self.stored = problem, planner, problem.stored
        self.has_started = False  # whether some route has been taken
        # The matrix for which the method's structure was built, if it is another.
        self.basis: StoredMatrix | None = None
        self._old, self._built = old, dict[object, Built]()
        self._general: Built = None  # which the general routes share

    @quiet_arithmetic
    def get(self, build: Callable[["Plan"], Built]) -> Built:
        """The one place where a route's refusal is caught."""
        if build not in self._built:
            try:
                self._built.setdefault(build, build(self))
            except UnsupportedMatrixError as error:
                self._built[build] = bare(error)
            except MemoryError:
                if not self.has_started:
                    raise
        return self._built.get(build)

    def start(self, first: Attempt) -> None:
        if self._old and first.method.is_exact:
            self.basis = self._old.basis or self._old.stored
        self.has_started, self._old = True, None

    def graph_method(self) -> Built:
        system, attempt = graph_form(self.problem, self.planner)
        if attempt and attempt.system is system:
            return attempt
        method = attempt.method if attempt else self._reused(system)
        return self._attempt(system, method or self.planner.method(system))

    def _reused(self, system: System) -> Method | None:
        """The old method's structure with new weights, if it still serves."""
        old, planner, solves = self._old, self.planner, self.planner.solves
        if not (old and isinstance(last := old._built.get(Plan.graph_method), Attempt)):
            return None
        is_same = last.system.kind is system.kind is Kind.LAPLACIAN
        if not (is_same or system.graph.has_pattern_of(last.system.graph)):
            return None
        # Updates share an ordering, which may make a factor the cheaper after all.
        is_open = not (last.method.is_exact or planner.record.build)
        is_open &= bool(solves and planner.needs.is_repeated)
        if is_open and (method := planner.factor(system, solves)):
            return method.since("a factor costs less than the cycle, for each update")
        with suppress(Indefinite):  # a fresh set-up has the last word
            if method := last.method.updated(system.graph, planner.threads):
                self.basis = old.basis or old.stored
                return method.since(last.method.reason)
        return None

    def _attempt(self, system: System, method: Method | None) -> Attempt | None:
        return Attempt(system, method, self.planner.workers) if method else None

    def _graph_factor(self, solves: float) -> Built:
        graph, may_hand_over = self.get(Plan.graph_method), self.planner.may_hand_over
        if not (isinstance(graph, Attempt) and may_hand_over) or graph.method.is_exact:
            return None
        if graph.system.unconstrained.may_hide_null_vectors:
            solves = max(solves, costs.SOLVES_IF_SIGNED)
        return self._attempt(graph.system, self.planner.factor(graph.system, solves))

    def graph_factor_if_cheap(self) -> Built:
        return self._graph_factor(costs.SOLVES_IN_NEED)

    def graph_factor_that_fits(self) -> Built:
        return self.get(Plan.graph_factor_if_cheap) or self._graph_factor(math.inf)

    def graph_factor_grounded_at_roots(self) -> Built:
        system, planner = self.problem.system, self.planner
        if not (system and system.kind is Kind.LAPLACIAN and planner.may_hand_over):
            return None
        if not (system.null_space.dimension and has_extreme_contrast(system)):
            return None
        grounded = grounded_at_roots(system)
        attempt = self._attempt(grounded, planner.factor(grounded, math.inf))
        return GroundedAttempt(system, attempt) if attempt else None

    def general_factor_if_cheap(self) -> Built:
        found = self._general_attempt(self.planner.general_needs(self.problem))
        is_sound = isinstance(found, GeneralAttempt) and found.is_far_from_singular
        return found if is_sound else None

    def general_factor_if_affordable(self) -> Built:
        solves, slowdown = self.planner.solves or 1, costs.MANY_NEGATIVES_SLOWDOWN
        return self._general_resort(Needs(solves, slowdown, is_mesh=True))

    def general_factor_that_fits(self) -> Built:
        return self._general_resort(Needs(1, is_required=True))

    def _general_resort(self, needs: Needs) -> Built:
        """Only a graph's method, or the fallback, knows what a singular block means."""
        graph, stored = self.get(Plan.graph_method), self.stored
        system = graph.system if isinstance(graph, Attempt) else None
        if system and (system.has_doubts or not system.may_suit_another_solver):
            return None
        found = self._general_attempt(needs)
        if isinstance(found, GeneralAttempt) and not found.is_far_from_singular:
            is_graph = stored.complex_matrix is None and not stored.has_wrong_signs
            if is_graph or ZeroSums.of(stored, stored.in_own_unit()):
                return refusal("A is singular up to rounding", "its rows cancel")
        return found

    def _general_attempt(self, needs: Needs | None) -> Built:
        if needs and not (self._general or self.planner.record.build):
            self._general = general_attempt(self.problem, self.planner, needs)
        return self._general
