"""A matrix that has been reduced and set up: the state behind the public interface."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ._certificate import Prover
from ._columns import solve_columns
from ._errors import explain_indefinite, quiet_arithmetic
from ._ext.graph import Graph, Indefinite
from ._ext.rows import negative_totals
from ._given import Given, read_given
from ._info import Answer
from ._input import read_guess
from ._method import Method
from ._methods import Recipe, choose_method
from ._multilevel import Multilevel
from ._one_shot import TogglesFirst, suits_toggles_alone
from ._reduction import reduce_to_graph
from ._refine import Task
from ._reweighing import Reweigher
from ._stopping import check_limits
from ._system import System
from ._threads import thread_count
from ._types import Matrix

# This share of the negative weights, added to the diagonal, outweighs rounding.
PIVOT_ROUNDING = 2.0**-42
# Over this range of weights, a cluster's error can hide behind a weak tie.
HIGH_CONTRAST = 1e8

Callback = Callable[[NDArray[Any]], object]


class Basis(NamedTuple):
    """The matrix for which an updated solver's structure was built."""

    given: Given
    reweigher: Reweigher


class Request(NamedTuple):
    """The caller's arguments for one solve, not yet checked."""

    x0: Matrix = None
    rtol: float | None = None
    atol: float = 0.0
    maxiter: int | None = None
    callback: Callback | None = None


class Prepared:
    """It never changes, so any number of threads and operators may share it."""

    def __init__(
        self,
        recipe: Recipe,
        system: System,
        method: Method,
        started: float,
        basis: Basis | None = None,
    ) -> None:
        self.recipe, self.system, self.method = recipe, system, method
        self.basis, self._prover = basis, Prover(system, recipe.workers)
        self.setup_time = time.perf_counter() - started

    @quiet_arithmetic
    def updated(self, given: Given, started: float) -> "Prepared":
        """For another matrix, with this one's structure if that still serves."""
        threads = thread_count(self.recipe.workers)
        system = reduce_to_graph(given, threads, like=self.system)
        if isinstance(self.method, Multilevel) and _are_alike(system, self.system):
            basis = self.basis
            if basis is None:
                basis = Basis(self.system.given, Reweigher(self.method.levels))
            levels = None
            with suppress(Indefinite):  # a fresh set-up has the last word
                levels = basis.reweigher.levels(system.graph, threads)
            if levels is not None:
                return Prepared(self.recipe, system, Multilevel(levels), started, basis)
        method = _build(self.recipe, system, threads)
        return Prepared(self.recipe, system, method, started)

    def solve(
        self, b: NDArray[Any], request: Request, may_refuse: bool = True
    ) -> Answer:
        """b comes from `read_vectors`. The caller gives the answer's warnings."""
        started, system, method = time.perf_counter(), self.system, self.method
        x0, rtol, atol, maxiter, callback = request
        limits = check_limits(rtol, atol, maxiter, method.default_maxiter)
        callback = None if callback is None else _in_callers_error_state(callback)
        x0 = None if x0 is None else read_guess(x0, b, "x0")
        given, threads = system.given, thread_count(self.recipe.workers)
        dtype = np.promote_types(given.dtype, b.dtype)
        if x0 is not None and x0.dtype.kind == "c" and dtype.kind != "c":
            raise ValueError("x0 is complex, but A and b are real")
        is_rough = given.largest_weight > HIGH_CONTRAST * given.smallest_weight
        is_wary = not method.is_exact and (is_rough or not method.is_steady)
        prove = self._prover.bound_error if is_wary else None
        task = Task(system, limits, threads, callback, prove, may_refuse)
        with method.workspace(threads) as workspace, explain_indefinite():
            x, outcomes = solve_columns(task, system.adapt(workspace), b, x0, dtype)
        times = self.setup_time, time.perf_counter() - started
        return Answer(x, outcomes, self.recipe.method, *times, self._prover.certify)


def _in_callers_error_state(callback: Callback) -> Callback:
    if not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}")
    state = np.geterr()

    def restored(x: NDArray[Any]) -> None:
        with np.errstate(**state):
            callback(x)

    return restored


def set_up(
    A: Matrix, recipe: Recipe, started: float, one_shot: bool = False
) -> Prepared:
    """A comes from `as_matrix`."""
    given = read_given(A, thread_count(recipe.workers))
    return prepare(given, recipe, started, one_shot)


@quiet_arithmetic
def prepare(
    given: Given, recipe: Recipe, started: float, one_shot: bool = False
) -> Prepared:
    """With `one_shot`, it can only solve, once, and builds no more than that needs."""
    threads = thread_count(recipe.workers)
    system = reduce_to_graph(given, threads)
    if one_shot and recipe.method == "multilevel" and suits_toggles_alone(system):
        # It lacks only what a preconditioner and `repr` would ask for.
        method = cast(Method, TogglesFirst(system, threads))
    else:
        method = _build(recipe, system, threads)
    return Prepared(recipe, system, method, started)


def _are_alike(new: System, old: System) -> bool:
    """Labels are shared only once the patterns have been compared."""
    return new.labels is old.labels or new.graph.has_pattern_of(old.graph)


def _build(recipe: Recipe, system: System, threads: int) -> Method:
    build = choose_method(recipe)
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
