"""Takes each right-hand side along the routes of path.py, until it is accepted."""

import time
from copy import copy
from typing import Any

from numpy.typing import NDArray

from .._core.errors import FallbackWarning, UnsupportedMatrixError, also, bare, warn
from .._core.lazy import lazy
from .._core.types import Floats
from .._system.system import Kind
from .acceptance import Need, Outcome
from .attempt import Attempt
from .bounds import ReportedBounds
from .columns import as_callers, as_real
from .plan import Built, Plan, Route
from .report import Answer
from .request import DEFAULTS, Limits, Request


class Solver:
    """No answer depends on an earlier one, and any number of threads may share it."""

    setup_time = 0.0

    def __init__(self, plan: Plan, routes: tuple[Route, ...]) -> None:
        self.plan, self.routes, self.settings = plan, routes, plan.planner.settings
        self.stored, self._announced = plan.stored, set[Route]()
        self._transposes: dict[Attempt, Attempt] | None = None
        why: UnsupportedMatrixError | None = None
        for place, route in enumerate(routes):
            found = self._take(route, why) if Need.A_START in route.serves else None
            if isinstance(found, Attempt):
                plan.start(found)
                self._later = routes[place + 1 :]
                return self._begin_with(found)
            why = also(found, why)
        assert why is not None
        raise bare(why)

    def _begin_with(self, first: Attempt) -> None:
        self.first, self.system, self.method = first, first.system, first.method
        # Takes b as the caller gave it, and gives None where `solve` is needed.
        is_plain = self.stored.dtype.char in "fd" and self.stored.infinite is None
        self.at_once = first.at_once if is_plain else lambda b: None

    def _take(self, route: Route, why: UnsupportedMatrixError | None) -> Built:
        found = self.plan.get(route.build)
        if not isinstance(found, Attempt):
            return found
        if route.announcement and route not in self._announced and why:
            message = f"{why._cause or why}; {route.announcement}"
            warn(message, FallbackWarning, detail=str(why))
            self._announced.add(route)
        if self._transposes is None:
            return found
        if found not in self._transposes:
            self._transposes[found] = found.transposed(self.stored)
        return self._transposes[found]

    @property
    def transposed(self) -> "Solver":
        """The solver for the transposed matrix, which shares this one's methods."""
        is_same = self.stored.symmetric and self.stored.complex_matrix is None
        return self if is_same else self._twin

    @lazy
    def _twin(self) -> "Solver":
        twin = copy(self)
        twin.stored = self.stored.transposed()
        twin._transposes = {self.first: self.first.transposed(twin.stored)}
        twin._begin_with(twin._transposes[self.first])
        return twin

    def solve(
        self, b: NDArray[Any], request: Request = DEFAULTS, may_refuse: bool = True
    ) -> Answer:
        """b comes from `read_vectors`. The caller gives the answer's warnings."""
        started, stored, best = time.perf_counter(), self.stored, self.first
        limits, x0 = request.checked(stored, b)
        supplies = as_real(stored, stored.without_infinite_rows(b), limits.dtype)
        x, outcomes = best.solve(supplies, x0, limits)
        tried = {best}
        for route in self._later if any(each.need for each in outcomes) else ():
            left = [each for each in outcomes if each.need in route.serves]
            if route.announcement:  # which needs a cause
                left = [each for each in left if each.refusal]
            found = self._take(route, left[0].refusal) if left else None
            if isinstance(found, Attempt) and (route.step or found not in tried):
                tried.add(found)
                if _try_again(found, route, supplies, x, left, limits):
                    best = found
            elif route.announcement and isinstance(found, UnsupportedMatrixError):
                for each in left:
                    each.refusal = (
                        also(each.refusal, found) if limits.must_be_right else None
                    )
        refused = None
        for each in outcomes:  # a complex column was two real ones
            parts = (
                supplies.shape[1] // b.shape[1]
                if b.ndim == 2 and each.column is not None
                else 0
            )
            each.column = (each.column or 0) // parts if parts else None
            refused = refused or each.refusal
        if refused and may_refuse:
            raise bare(refused)
        system, name = best.system, best.method.name or self.settings.method
        return Answer(
            as_callers(stored, x, limits.dtype, b.shape),
            outcomes,
            name if name == "superlu" else self.settings.method,
            name,
            self.setup_time,
            time.perf_counter() - started,
            None if name == "superlu" else self._bounds.certify,
            system.undetermined_rows if system.null_space.dimension else None,
        )

    @lazy
    def _bounds(self) -> ReportedBounds:
        is_graph = self.system.kind is not Kind.GENERAL
        prover = self.first.prover if is_graph else None
        return ReportedBounds(self.stored, prover, self.settings.workers)

    def describe(self) -> str:
        system, method = self.system, self.method
        if system.kind is Kind.GENERAL:
            kind = "real" if self.stored.complex_matrix is None else "complex"
            return f"{self.stored.size:,} {kind} unknowns\n{method.describe()}"
        graph, is_directed = system.graph, system.unconstrained.kind is Kind.DIRECTED
        edges = (
            f"{graph.entries:,} directed" if is_directed else f"{graph.entries // 2:,}"
        )
        reason = method.reason and f"\nchosen since {method.reason}"
        return (
            f"{graph.size:,} vertices, {edges} edges, singular blocks: "
            f"{system.null_space.dimension:,}\n{method.describe()}{reason}"
        )


def _try_again(
    attempt: Attempt,
    route: Route,
    b: NDArray[Any],
    x: Floats,
    left: list[Outcome],
    limits: Limits,
) -> bool:
    """Amends x and the outcomes that are `left`. Returns whether any answer changed."""
    columns, has_changed = [each.column or 0 for each in left], False
    if route.step:
        new_x, new = route.step(attempt, b[:, columns], x[:, columns], left, limits)
    else:
        new_x, new = attempt.solve(b[:, columns], None, limits)
    by_column = {each.column: each for each in new}
    for k, old in enumerate(left):
        outcome = by_column.get(k) or by_column[None]
        if outcome.shortfall and not (old.shortfall or route.step):
            continue  # an answer that passed is never given up for one that fails
        is_worse = not outcome.residuals[-1] <= old.residuals[-1]
        if (
            outcome.shortfall
            and old.shortfall
            and is_worse
            and not limits.must_be_right
        ):
            old.need, old.refusal = outcome.need, outcome.refusal
            continue
        x[:, columns[k]], has_changed = new_x[:, k], True
        old.continue_with(outcome)
    return has_changed
