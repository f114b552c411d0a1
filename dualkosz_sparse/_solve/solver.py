"""Set up a solver: read the matrix as a graph, and build a method for that graph."""

import time
from contextlib import suppress

import numpy as np

from .._core.errors import explain_indefinite, quiet_arithmetic
from .._core.method import Method
from .._core.threads import thread_count
from .._core.types import Matrix
from .._direct.factorization import despite_rounding
from .._ext.core.graph import Indefinite
from .._system.reading import first_accepted
from .._system.reduction import reduce_to_graph
from .._system.stored import StoredMatrix, read_matrix
from .._system.system import System
from .choice import MANY_SOLVES, Needs, Planner, factor_in_need
from .driver import Driver
from .methods import METHODS, Task
from .settings import DEFAULT_SETTINGS, Settings


class Solver(Driver):
    """A driver that was built from the caller's matrix, and can take another."""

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
        if earlier and (method := _updated(earlier, system, threads)):
            self.basis = earlier.basis or earlier.system.stored
        else:
            _, seed, _, options = settings
            needs = Needs.of(system, planner.solves)
            task = Task(system, threads, seed, options, planner, needs, is_single)
            method = _built(settings.method, task)
        super().__init__(system, method, settings, threads)

    @quiet_arithmetic
    def updated(self, A: Matrix, dtype: np.dtype[np.generic] | None = None) -> "Solver":
        """For another matrix, with this one's structure if that still serves."""
        planner = Planner(self.planner.solves, self.planner.known)
        return _set_up(A, dtype, self.settings, planner, False, self)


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


@quiet_arithmetic
def set_up(
    A: Matrix,
    settings: Settings = DEFAULT_SETTINGS,
    solves: float = MANY_SOLVES,
    is_single: bool = False,
    dtype: np.dtype[np.generic] | None = None,
) -> Solver:
    """A comes from `as_matrix`. `dtype` is what it was rounded to, if not its own."""
    planner = Planner(settings.options.get("solves", solves))
    return _set_up(A, dtype, settings, planner, is_single, None)


def _set_up(
    A: Matrix,
    dtype: np.dtype[np.generic] | None,
    settings: Settings,
    planner: Planner,
    is_single: bool,
    earlier: Solver | None,
) -> Solver:
    started, threads = time.perf_counter(), thread_count(settings.workers)
    solver = first_accepted(
        lambda system: Solver(system, planner, threads, settings, is_single, earlier),
        read_matrix(A, threads, dtype),
        threads,
        planner,
        earlier.system.unconstrained if earlier else None,
    )
    solver.setup_time = time.perf_counter() - started
    return solver


@quiet_arithmetic
def read_system(A: Matrix, threads: int) -> System:
    """A, from `as_matrix`, as a graph with no constraints."""
    return reduce_to_graph(read_matrix(A, threads), threads, Planner())
