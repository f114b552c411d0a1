"""Set up a solver: read the matrix as a graph, and build a method for that graph."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.errors import (
    explain_indefinite,
    quiet_arithmetic,
    refusal,
)
from .._core.lazy import lazy
from .._core.method import Method
from .._core.threads import thread_count
from .._core.types import Floats, Matrix
from .._direct.factorization import despite_rounding
from .._directed.digraph import Digraph
from .._directed.mapping import transposed_system
from .._directed.method import Directed
from .._directed.tools import Solve
from .._ext.core.graph import Indefinite
from .._system.reduction import reduce_to_graph
from .._system.stored import StoredMatrix, read_matrix
from .._system.system import System
from .choice import MANY_SOLVES, Needs, Planner
from .directed_choice import factor_directed
from .driver import Driver, Request
from .general import GeneralSolver
from .general_choice import SLOWDOWN
from .methods import METHODS, Task
from .reading import Readers, first_accepted, first_reading
from .report import Answer
from .rescue import factor_in_need
from .settings import DEFAULT_SETTINGS, Settings
from .verdict import Need, Outcome

# A cycle that stalls within so many iterations is checked only by a cheap factor.
QUICK_STALL = 100


class Solver(Driver):
    """A `Driver` that builds its own method, and can reuse it for an updated matrix."""

    # Gives the general solver, if that may take a right-hand side that this one fails.
    # It takes the slowdown that `general_solver` does.
    last_resort: Callable[[float], GeneralSolver | None] | None = None

    def __init__(
        self,
        system: System,
        planner: Planner,
        threads: int,
        settings: Settings = DEFAULT_SETTINGS,
        is_single: bool = False,
        earlier: "Solver | None" = None,
    ) -> None:
        self.planner = planner
        # The matrix for which the method's structure was built, if it is another.
        self.basis: StoredMatrix | None = None
        if method := system.unconstrained.mapping.method:
            pass
        elif earlier and (method := _updated(earlier, system, threads)):
            self.basis = earlier.basis or earlier.system.stored
        else:
            _, seed, _, options = settings
            needs = Needs.of(system, planner.solves)
            task = Task(system, threads, seed, options, planner, needs, is_single)
            method = _built(settings.method, task)
        super().__init__(system, method, settings, threads)

    @lazy
    @quiet_arithmetic
    def transposed(self) -> "Solver":
        """A directed graph's shares this one's factors."""
        stored, threads = self.system.stored, thread_count(self.settings.workers)
        if self.system.mapping.is_directed:
            system = transposed_system(self.system)
            twin = Solver(system, self.planner, threads, self.settings)
        else:
            stored = read_matrix(stored.matrix().T, threads, stored.dtype)
            twin = graph_solver(
                stored, self.settings, Planner(self.planner.solves), threads
            )
        if general := self.last_resort:
            twin.last_resort = lambda slow: (
                (found := general(slow)) and found.transposed
            )
        return twin

    @lazy
    def _general(self) -> dict[float, GeneralSolver | None]:
        return {}

    def _answer_otherwise(
        self, b: NDArray[Any], request: Request, outcomes: list[Outcome]
    ) -> Answer | None:
        system, has_failed = self.system, any(each.refusal for each in outcomes)
        stalled = [o.iterations for o in outcomes if o.need is Need.SECOND_OPINION]
        if not (self.last_resort and (has_failed or stalled)):
            return None
        if (
            system.null_space.dimension
            or system.has_doubts
            or not system.may_be_out_of_reach
        ):
            return None
        is_quick = not (
            has_failed or self.method.is_exact or max(stalled) > QUICK_STALL
        )
        if (slowdown := SLOWDOWN if is_quick else math.inf) not in self._general:
            self._general[slowdown] = self.last_resort(slowdown)
        general = self._general[slowdown]
        if not general or (has_failed and not general.is_far_from_singular):
            return None
        answer = general.solve(b, request, may_refuse=False)
        return None if answer.falls_short() else answer

    def describe(self) -> str:
        system, method = self.system, self.method
        graph, is_directed = system.graph, system.unconstrained.mapping.is_directed
        edges = (
            f"{graph.entries:,} directed" if is_directed else f"{graph.entries // 2:,}"
        )
        reason = method.reason and f"\nchosen since {method.reason}"
        return (
            f"{graph.size:,} vertices, {edges} edges, singular blocks: "
            f"{system.null_space.dimension:,}\n{method.describe()}{reason}"
        )


def _updated(earlier: Solver, system: System, threads: int) -> Method | None:
    old = earlier.system
    # Labels are shared only once the patterns have been compared.
    if system.labels is old.labels or system.graph.has_pattern_of(old.graph):
        with suppress(Indefinite):  # a fresh set-up has the last word
            method = earlier.method.updated(system.graph, threads)
            return method and method.since(earlier.method.reason)
    return None


def _built(name: str, task: Task) -> Method:
    record, system, needs = METHODS[name], task.system, task.needs
    with explain_indefinite(system.mapping.is_symmetric):
        try:
            return despite_rounding(
                lambda graph: record.build(graph, task), system.graph, needs.lifts
            )
        except Indefinite:
            may_factor = record.may_hand_over and needs.may_be_indefinite
            if may_factor and (method := factor_in_need(system, task.threads)):
                return method.since("A is indefinite, which the cycle cannot take")
            raise


class DirectedTools:
    """The methods and the solves that reading a directed graph takes."""

    def __init__(self, settings: Settings, planner: Planner, threads: int) -> None:
        build = METHODS[settings.method].build_directed
        if build is None:
            raise refusal(
                f"A is not symmetric, and method={settings.method!r} takes no directed "
                "graph",
                "the default method does",
            )
        self.settings, self.planner, self.threads = settings, planner, threads
        self.checks_only_residuals, self._build = 0 < planner.solves < 1, build

    def method(self, digraph: Digraph, must_factor: bool = False) -> Directed:
        if not must_factor:
            return self._build(digraph, self.planner, self.threads)
        if method := factor_directed(digraph, self.planner, self.threads):
            return method.since("the iteration failed a trial")
        raise Indefinite("the iteration failed a trial, and no factor fits")

    def solver(self, system: System) -> Solve:
        solver = Solver(system, self.planner, self.threads, self.settings)

        def solve(b: Floats, is_transposed: bool) -> Floats | None:
            driver = solver.transposed if is_transposed else solver
            answer = driver.solve(np.ldexp(b, system.exponent), may_refuse=False)
            has_failed = any(o.need is Need.ANOTHER_METHOD for o in answer.outcomes)
            return None if has_failed or not np.isfinite(answer.x).all() else answer.x

        return solve


@quiet_arithmetic
def set_up(
    A: Matrix, settings: Settings = DEFAULT_SETTINGS, solves: float = MANY_SOLVES
) -> Solver:
    """Read A, which comes from `as_matrix`, as a graph, and build a method for it."""
    threads = thread_count(settings.workers)
    planner = Planner(expected_solves(settings, solves))
    return graph_solver(read_matrix(A, threads), settings, planner, threads)


def expected_solves(settings: Settings, usual: float) -> float:
    """0 asks for the cycle, and a fraction stands for one solve with rtol."""
    asked: float | None = settings.options.get("solves")
    return usual if asked is None else asked and max(asked, 1)


def graph_solver(
    stored: StoredMatrix,
    settings: Settings,
    planner: Planner,
    threads: int,
    is_single: bool = False,
    earlier: Solver | None = None,
) -> Solver:
    like = earlier.system.unconstrained if earlier else None
    return first_accepted(
        lambda system: Solver(system, planner, threads, settings, is_single, earlier),
        stored,
        Readers(
            lambda stored: reduce_to_graph(stored, threads, planner, like),
            lambda: DirectedTools(settings, planner, threads),
        ),
        threads,
    )


@quiet_arithmetic
def read_system(A: Matrix, threads: int) -> System:
    """A, from `as_matrix`, with no constraints. A directed graph takes a set-up."""
    return first_reading(
        read_matrix(A, threads),
        Readers(
            lambda stored: reduce_to_graph(stored, threads, Planner()),
            lambda: DirectedTools(DEFAULT_SETTINGS, Planner(1), threads),
        ),
    )
