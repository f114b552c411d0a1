"""A matrix that has been reduced and set up: the state behind the public interface."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._core.errors import UnsupportedMatrixError, explain_indefinite, quiet_arithmetic
from .._core.lazy import lazy
from .._core.method import Corrector, Method
from .._core.threads import thread_count
from .._core.types import Matrix
from .._direct.method import Direct
from .._ext.core.graph import Indefinite
from .._multilevel.iteration import Multilevel
from .._multilevel.jacobi_first import JacobiFirst, suits_jacobi
from .._multilevel.reweighing import Reweigher
from .._system.border import constrained_system
from .._system.constraints import evident_constraints, hidden_constraints
from .._system.reduction import reduce_to_graph
from .._system.sensitivity import Sensitivity
from .._system.stored import StoredMatrix, read_matrix
from .._system.system import System
from .._system.validation import read_guess
from .building import build_method, factor_in_need
from .certificate import Prover
from .checked import CheckedSolver
from .choice import MANY_SOLVES, Planner
from .columns import solve_columns
from .refinement import Outcome, SolveContext
from .report import Answer
from .settings import Settings
from .stopping import Limits, check_limits

# Over this range of weights, a cluster's error can hide behind a weak tie.
HIGH_CONTRAST = 1e8
FLOAT64 = np.dtype(np.float64)

Callback = Callable[[NDArray[Any]], object]
Solver = TypeVar("Solver", bound="SystemSolver")


class Basis(NamedTuple):
    """The matrix for which an updated solver's structure was built."""

    stored: StoredMatrix
    reweigher: Reweigher | None  # a factor's structure needs no maps


class Request(NamedTuple):
    """The caller's arguments for one solve, not yet checked."""

    x0: Matrix = None
    rtol: float | None = None
    atol: float = 0.0
    maxiter: int | None = None
    callback: Callback | None = None


class SystemSolver:
    """No answer depends on an earlier one, and any number of threads may share it."""

    def __init__(
        self, settings: Settings, system: System, method: Corrector, started: float
    ) -> None:
        self.settings, self.system, self.method = settings, system, method
        self._prover = Prover(system, settings.workers)
        self._default_limits = Limits(None, 0.0, method.default_maxiter, True)
        self._sensitivity = Sensitivity(system, method, settings.workers)
        threads, self.checked = thread_count(settings.workers), None
        self._adapt = system.mapping.adapter(method, threads)
        is_simple = (
            system.mapping.is_diagonal
            and system.size
            and not (system.has_doubts or system.exponent)
        )
        if isinstance(method, Direct) and is_simple:
            self.checked = CheckedSolver(system, method, self._sensitivity, threads)
        self.setup_time = time.perf_counter() - started

    def solve(
        self, b: NDArray[Any], request: Request, may_refuse: bool = True
    ) -> Answer:
        """b comes from `read_vectors`. The caller gives the answer's warnings."""
        started, limits = time.perf_counter(), self._default_limits
        x0, rtol, atol, maxiter, callback = request
        if not (rtol is maxiter is None and type(atol) is float and atol == 0):
            limits = check_limits(rtol, atol, maxiter, limits.maxiter)
        callback = None if callback is None else _in_callers_error_state(callback)
        x0 = None if x0 is None else read_guess(x0, b, "x0")
        dtype = np.promote_types(self.system.stored.dtype, b.dtype)
        if x0 is not None and x0.dtype.kind == "c" and dtype.kind != "c":
            raise ValueError("x0 is complex, but A and b are real")
        b = self.system.stored.without_infinite_rows(b)
        is_plain = dtype == FLOAT64 and x0 is None and callback is None
        if is_plain and limits.maxiter_is_ours and self.checked:
            x, outcomes = self._substitute(self.checked, b, limits, may_refuse)
        else:
            x, outcomes = self._refine(b, x0, dtype, limits, callback, may_refuse)
        times = self.setup_time, time.perf_counter() - started
        facts = self._prover.certify, bool(self.system.null_space.dimension)
        return Answer(x, outcomes, self.settings.method, *times, *facts)

    def _substitute(
        self, checked: CheckedSolver, b: NDArray[Any], limits: Limits, may_refuse: bool
    ) -> tuple[NDArray[Any], list[Outcome]]:
        """Only the columns that fail the check are refined."""
        threads = thread_count(self.settings.workers)
        x, outcomes = checked.solve(b, limits.rtol, threads)
        again = [k for k, outcome in enumerate(outcomes) if outcome.shortfall]
        if again:
            guess = np.nan_to_num(_chosen(x, again), posinf=0, neginf=0)
            found = self._refine(
                _chosen(b, again), guess, FLOAT64, limits, None, may_refuse
            )
            _redo(x, outcomes, again, *found)
        return x, outcomes

    def _refine(
        self,
        b: NDArray[Any],
        x0: NDArray[Any] | None,
        dtype: np.dtype[Any],
        limits: Limits,
        callback: Callback | None,
        may_refuse: bool,
    ) -> tuple[NDArray[Any], list[Outcome]]:
        """Where the iteration is not enough, an affordable factor takes over."""
        system, method, stored = self.system, self.method, self.system.stored
        is_rough = stored.largest_weight > HIGH_CONTRAST * stored.smallest_weight
        is_wary = not method.is_exact and (is_rough or not method.is_steady)
        context = SolveContext(
            system,
            limits,
            thread_count(self.settings.workers),
            callback,
            self._prover.bound_error if is_wary else None,
            may_refuse,
            self.settings.method in ("multilevel", "direct")
            and system.mapping.keeps_small_entries,
            lambda: self._factored is not None,
            self._sensitivity,
        )
        explained = explain_indefinite(system.mapping.is_symmetric)
        with method.workspace(context.threads) as workspace, explained:
            x, outcomes = solve_columns(context, self._adapt(workspace), b, x0, dtype)
        again = sorted({each.column or 0 for each in outcomes if each.wants_factor})
        if again and self._factored:
            request = Request(None, limits.rtol, limits.atol, None, callback)
            answer = self._factored.solve(_chosen(b, again), request, may_refuse)
            _redo(x, outcomes, again, answer.x, answer.outcomes)
        return x, outcomes

    @lazy
    def _factored(self) -> "SystemSolver | None":
        """Built when a right-hand side first needs it, and used for no other."""
        if self.method.is_exact or self.settings.method != "multilevel":
            return None
        started, threads = time.perf_counter(), thread_count(self.settings.workers)
        method = factor_in_need(self.system, threads)
        if method is None:
            return None
        with suppress(UnsupportedMatrixError):  # it may find constraints singular
            return SystemSolver(self.settings, self.system, method, started)
        return None


class ReusableSolver(SystemSolver):
    """One that can also precondition, describe itself and take new weights."""

    method: Method
    reason = ""  # for the choice of method
    planner: Planner  # which holds a factor's structure
    basis: Basis | None = None

    @quiet_arithmetic
    def updated(self, stored: StoredMatrix, started: float) -> "ReusableSolver":
        """For another matrix, with this one's structure if that still serves."""
        threads = thread_count(self.settings.workers)
        planner = Planner(self.planner.solves, self.planner)
        return _set_up_any(
            stored,
            threads,
            planner,
            lambda system: self._reweighed(system, planner, started),
            self.system.unconstrained,
        )

    def _reweighed(
        self, system: System, planner: Planner, started: float
    ) -> "ReusableSolver":
        threads, old = thread_count(self.settings.workers), self.method
        if isinstance(old, Multilevel) and _are_alike(system, self.system):
            basis = self.basis or Basis(self.system.stored, Reweigher(old.levels))
            assert basis.reweigher is not None
            with suppress(Indefinite):  # a fresh set-up has the last word
                if levels := basis.reweigher.levels(system.graph, threads):
                    new = ReusableSolver(
                        self.settings, system, Multilevel(levels), started
                    )
                    new.reason, new.planner, new.basis = self.reason, planner, basis
                    return new
        solver = set_up_system(system, self.settings, planner, started)
        if isinstance(solver.method, Direct) and planner.has_structure_of(
            self.planner
        ):  # afresh, it might not be factored
            solver.basis = self.basis or Basis(self.system.stored, None)
        return solver


def _chosen(block: NDArray[Any], columns: list[int]) -> NDArray[Any]:
    return block if block.ndim == 1 else block[:, columns]


def _redo(
    x: NDArray[Any],
    outcomes: list[Outcome],
    columns: list[int],
    better: NDArray[Any],
    later: list[Outcome],
) -> None:
    """Put in a second attempt at some columns. A complex one has two outcomes."""
    x[... if x.ndim == 1 else (slice(None), columns)] = better
    parts = len(later) // len(columns)
    for number, outcome in enumerate(later):
        place = parts * columns[number // parts] + number % parts
        outcome.column = outcomes[place].column
        outcome.iterations += outcomes[place].iterations
        outcome.residuals[:1] = outcomes[place].residuals[:-1] + outcome.residuals[:1]
        outcomes[place] = outcome


def _in_callers_error_state(callback: Callback) -> Callback:
    if not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}")
    state = np.geterr()

    def restored(x: NDArray[Any]) -> None:
        with np.errstate(**state):
            callback(x)

    return restored


@quiet_arithmetic
def read_system(
    A: Matrix,
    threads: int,
    planner: Planner | None = None,
    dtype: np.dtype[Any] | None = None,
) -> System:
    """A comes from `as_matrix`."""
    return reduce_to_graph(
        read_matrix(A, threads, dtype), threads, planner or Planner()
    )


def set_up(
    A: Matrix, settings: Settings, started: float, dtype: np.dtype[Any] | None = None
) -> ReusableSolver:
    planner = Planner(settings.options.get("solves", MANY_SOLVES))
    threads = thread_count(settings.workers)
    return _set_up_any(
        read_matrix(A, threads, dtype),
        threads,
        planner,
        lambda system: set_up_system(system, settings, planner, started),
    )


@quiet_arithmetic
def _set_up_any(
    stored: StoredMatrix,
    threads: int,
    planner: Planner,
    build: Callable[[System], Solver],
    like: System | None = None,
) -> Solver:
    """Try the matrix with its evident constraints, as it is, and with hidden ones."""

    def reduce(matrix: StoredMatrix) -> System:
        return reduce_to_graph(matrix, threads, planner, like)

    if evident := evident_constraints(stored):
        with suppress(UnsupportedMatrixError):
            return build(constrained_system(stored, evident, reduce, threads))
    try:
        return build(reduce(stored))
    except UnsupportedMatrixError:
        hidden = hidden_constraints(stored)
        if hidden and not (evident and hidden.total() == evident.total()):
            with suppress(UnsupportedMatrixError):
                return build(constrained_system(stored, hidden, reduce, threads))
        raise


def set_up_system(
    system: System, settings: Settings, planner: Planner, started: float
) -> ReusableSolver:
    method, reason = build_method(system, settings, planner)
    solver = ReusableSolver(settings, system, method, started)
    solver.reason, solver.planner = reason, planner
    return solver


def set_up_for(
    A: Matrix, settings: Settings, started: float, solves: float, is_single: bool
) -> SystemSolver:
    """For one call, which is worth `solves`. It builds no more than that needs."""
    threads = thread_count(settings.workers)
    planner = Planner(settings.options.get("solves", solves))
    may_skip_levels = (
        is_single and settings.method == "multilevel" and not settings.options
    )

    def build(system: System) -> SystemSolver:
        if may_skip_levels and suits_jacobi(system):
            return SystemSolver(settings, system, JacobiFirst(system, threads), started)
        return set_up_system(system, settings, planner, started)

    return _set_up_any(read_matrix(A, threads), threads, planner, build)


def _are_alike(new: System, old: System) -> bool:
    """Labels are shared only once the patterns have been compared."""
    return new.labels is old.labels or new.graph.has_pattern_of(old.graph)
