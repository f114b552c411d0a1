"""Takes each right-hand side along the routes of path.py, until it is accepted."""

import time
from copy import copy

from .._core.errors import FallbackWarning, UnsupportedMatrixError, also, warn
from .._core.lazy import lazy
from .._core.types import Array, Floats
from .._system.system import Kind
from .acceptance import EXACTLY_SINGULAR, Need, Outcome, failure
from .attempt import Attempt
from .bounds import ReportedBounds
from .columns import as_callers, as_real
from .plan import Built, Plan, Route
from .report import Answer
from .request import DEFAULTS, Request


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
            why = also(found, why) if found else why
        assert why is not None
        raise why

    def _begin_with(self, first: Attempt) -> None:
        self.first, self.system, self.method = first, first.system, first.method
        # Takes b as the caller gave it, and gives None where `solve` is needed.
        is_plain = self.stored.dtype.char in "fd" and self.stored.infinite is None
        self.at_once = first.at_once if is_plain else lambda b: None

    def _take(self, route: Route, why: UnsupportedMatrixError | None) -> Built:
        if not isinstance(found := self.plan.get(route.build), Attempt):
            return found
        if route.announcement and route not in self._announced and why:
            message = f"{why._cause or why}; {route.announcement}"
            warn(message, FallbackWarning, detail=str(why))
            self._announced.add(route)
        if self._transposes is not None and found not in self._transposes:
            self._transposes[found] = found.transposed(self.stored)
        return self._transposes[found] if self._transposes else found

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
        self, b: Array, request: Request = DEFAULTS, may_refuse: bool = True
    ) -> Answer:
        """b comes from `read_vectors`. The caller gives the answer's warnings."""
        started, stored, best = time.perf_counter(), self.stored, self.first
        request = request.checked(stored, b)
        supplies = as_real(stored, stored.without_infinite_rows(b), request.dtype)
        (x, outcomes), tried, obstacle = best.solve(supplies, request), {best}, None
        for route in self._later if any(each.need for each in outcomes) else ():
            left = [each for each in outcomes if each.need in route.serves]
            found = self._take(route, failure(left[0])) if left else None
            if isinstance(found, Attempt) and (route.step or found not in tried):
                tried.add(found)
                has_changed = _try_again(found, route, supplies, x, left, request)
                best = found if has_changed else best
            elif isinstance(found, UnsupportedMatrixError) and route.announcement:
                obstacle = found
        for each in outcomes:
            if each.column is not None:  # a complex column was two real ones
                parts = b.ndim == 2 and supplies.shape[1] // b.shape[1]
                each.column = each.column // parts if parts else None
            # With a limit from the caller, a fallback ends in a warning at worst.
            is_refused = each.need is Need.ANY_METHOD and not self.has_fallback
            is_wrong = each.shortfall not in (None, EXACTLY_SINGULAR)
            if may_refuse and (is_refused or (is_wrong and request.must_be_right)):
                raise also(failure(each), obstacle)
        system, name = best.system, best.method.name or self.settings.method
        x = as_callers(stored, x, request.dtype, b.shape)
        is_ours, seconds = name != "superlu", time.perf_counter() - started
        asked = self.settings.method if is_ours else name
        certify = self._bounds.certify if is_ours else None
        rows = system.undetermined_rows if system.null_space.dimension else None
        return Answer(x, outcomes, asked, name, self.setup_time, seconds, certify, rows)

    @property
    def has_fallback(self) -> bool:
        return bool(self.routes[-1].announcement)

    @lazy
    def _bounds(self) -> ReportedBounds:
        prover = None if self.system.kind is Kind.GENERAL else self.first.prover
        return ReportedBounds(self.stored, prover)

    def describe(self) -> str:
        system, method, graph = self.system, self.method, self.system.graph
        if system.kind is Kind.GENERAL:
            kind = "real" if self.stored.complex_matrix is None else "complex"
            return f"{self.stored.size:,} {kind} unknowns\n{method.describe()}"
        edges = f"{graph.entries // 2:,}"
        if system.unconstrained.kind is Kind.DIRECTED:
            edges = f"{graph.entries:,} directed"
        reason = method.reason and f"\nchosen since {method.reason}"
        return (
            f"{graph.size:,} vertices, {edges} edges, singular blocks: "
            f"{system.null_space.dimension:,}\n{method.describe()}{reason}"
        )


def _try_again(
    by: Attempt, route: Route, b: Array, x: Floats, left: list[Outcome], asked: Request
) -> bool:
    """Amends x and the outcomes that are `left`. Returns whether any answer changed."""
    columns, has_changed = [each.column or 0 for each in left], False
    if route.step:
        new_x, new = route.step(by, b[:, columns], x[:, columns], left, asked)
    else:
        new_x, new = by.solve(b[:, columns], asked._replace(x0=None))
    by_column = {each.column: each for each in new}
    for k, old in enumerate(left):
        outcome = by_column.get(k) or by_column[None]
        is_taken = asked.must_be_right or outcome.residuals[-1] <= old.residuals[-1]
        if outcome.shortfall and not (old.shortfall or route.step):
            continue  # an answer that passed is never given up for one that fails
        if outcome.shortfall and old.shortfall and not is_taken:
            old.need = outcome.need
        else:
            x[:, columns[k]], has_changed = new_x[:, k], True
            old.continue_with(outcome)
    return has_changed
