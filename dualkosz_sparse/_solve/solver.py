"""A matrix that has been reduced and set up: the state behind the public interface."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.errors import explain_indefinite, quiet_arithmetic
from .._core.method import Corrector, Method
from .._core.threads import thread_count
from .._core.types import Matrix
from .._ext.core.graph import Graph, Indefinite
from .._ext.system.rows import negative_totals
from .._multilevel.iteration import Multilevel
from .._multilevel.jacobi_first import JacobiFirst, suits_jacobi
from .._multilevel.reweighing import Reweigher
from .._system.reduction import reduce_to_graph
from .._system.stored import StoredMatrix, read_matrix
from .._system.system import System
from .._system.validation import read_guess
from .certificate import Prover
from .columns import solve_columns
from .refinement import SolveContext
from .report import Answer
from .settings import Settings, choose_method
from .stopping import check_limits

# This share of the negative weights, added to the diagonal, outweighs rounding.
PIVOT_ROUNDING = 2.0**-42
# Over this range of weights, a cluster's error can hide behind a weak tie.
HIGH_CONTRAST = 1e8

Callback = Callable[[NDArray[Any]], object]


class Basis(NamedTuple):
    """The matrix for which an updated solver's structure was built."""

    stored: StoredMatrix
    reweigher: Reweigher


class Request(NamedTuple):
    """The caller's arguments for one solve, not yet checked."""

    x0: Matrix = None
    rtol: float | None = None
    atol: float = 0.0
    maxiter: int | None = None
    callback: Callback | None = None


class SystemSolver:
    """It never changes, so any number of threads and operators may share it."""

    def __init__(
        self,
        settings: Settings,
        system: System,
        method: Corrector,
        started: float,
    ) -> None:
        self.settings, self.system, self.method = settings, system, method
        self._prover = Prover(system, settings.workers)
        self.setup_time = time.perf_counter() - started

    def solve(
        self, b: NDArray[Any], request: Request, may_refuse: bool = True
    ) -> Answer:
        """b comes from `read_vectors`. The caller gives the answer's warnings."""
        started, system, method = time.perf_counter(), self.system, self.method
        x0, rtol, atol, maxiter, callback = request
        limits = check_limits(rtol, atol, maxiter, method.default_maxiter)
        callback = None if callback is None else _in_callers_error_state(callback)
        x0 = None if x0 is None else read_guess(x0, b, "x0")
        stored, threads = system.stored, thread_count(self.settings.workers)
        dtype = np.promote_types(stored.dtype, b.dtype)
        if x0 is not None and x0.dtype.kind == "c" and dtype.kind != "c":
            raise ValueError("x0 is complex, but A and b are real")
        is_rough = stored.largest_weight > HIGH_CONTRAST * stored.smallest_weight
        is_wary = not method.is_exact and (is_rough or not method.is_steady)
        prove = self._prover.bound_error if is_wary else None
        context = SolveContext(system, limits, threads, callback, prove, may_refuse)
        with method.workspace(threads) as workspace, explain_indefinite():
            x, outcomes = solve_columns(context, system.adapt(workspace), b, x0, dtype)
        times = self.setup_time, time.perf_counter() - started
        return Answer(x, outcomes, self.settings.method, *times, self._prover.certify)


class ReusableSolver(SystemSolver):
    """One that can also precondition, describe itself and take new weights."""

    method: Method
    basis: Basis | None = None

    @quiet_arithmetic
    def updated(self, stored: StoredMatrix, started: float) -> "ReusableSolver":
        """For another matrix, with this one's structure if that still serves."""
        threads = thread_count(self.settings.workers)
        system = reduce_to_graph(stored, threads, Multilevel.of, self.system)
        if isinstance(self.method, Multilevel) and _are_alike(system, self.system):
            basis = self.basis
            if basis is None:
                basis = Basis(self.system.stored, Reweigher(self.method.levels))
            levels = None
            with suppress(Indefinite):  # a fresh set-up has the last word
                levels = basis.reweigher.levels(system.graph, threads)
            if levels is not None:
                solver = ReusableSolver(
                    self.settings, system, Multilevel(levels), started
                )
                solver.basis = basis
                return solver
        method = _build(self.settings, system, threads)
        return ReusableSolver(self.settings, system, method, started)


def _in_callers_error_state(callback: Callback) -> Callback:
    if not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}")
    state = np.geterr()

    def restored(x: NDArray[Any]) -> None:
        with np.errstate(**state):
            callback(x)

    return restored


@quiet_arithmetic
def read_system(A: Matrix, threads: int, dtype: np.dtype[Any] | None = None) -> System:
    """A comes from `as_matrix`."""
    return reduce_to_graph(read_matrix(A, threads, dtype), threads, Multilevel.of)


def set_up(
    A: Matrix, settings: Settings, started: float, dtype: np.dtype[Any] | None = None
) -> ReusableSolver:
    threads = thread_count(settings.workers)
    system = read_system(A, threads, dtype)
    return ReusableSolver(settings, system, _build(settings, system, threads), started)


def set_up_for_one(A: Matrix, settings: Settings, started: float) -> SystemSolver:
    """It builds no more than one right-hand side needs."""
    threads = thread_count(settings.workers)
    system = read_system(A, threads)
    if settings.method == "multilevel" and suits_jacobi(system):
        return SystemSolver(settings, system, JacobiFirst(system, threads), started)
    return SystemSolver(settings, system, _build(settings, system, threads), started)


def _are_alike(new: System, old: System) -> bool:
    """Labels are shared only once the patterns have been compared."""
    return new.labels is old.labels or new.graph.has_pattern_of(old.graph)


@quiet_arithmetic
def _build(settings: Settings, system: System, threads: int) -> Method:
    build = choose_method(settings)
    if system.may_hide_null_vectors:
        with suppress(Indefinite):
            return build(system.graph, threads)
    with explain_indefinite():
        graph = _lifted(system.graph) if system.may_hide_null_vectors else system.graph
        return build(graph, threads)


def _lifted(graph: Graph) -> Graph:
    """With negative weights a pivot cancels, and a zero one may round below zero."""
    starts, neighbours, weights, ground = graph.arrays()
    lift = PIVOT_ROUNDING * negative_totals(starts, weights)
    return Graph(starts, neighbours, weights, ground + lift)
