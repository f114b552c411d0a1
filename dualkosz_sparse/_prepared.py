"""A matrix that has been reduced and set up: the state behind the public interface."""

import math
import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ._certificate import Certificate, Certifier
from ._columns import solve_columns
from ._errors import UnsupportedMatrixError, explain_indefinite
from ._ext import arena
from ._given import Given
from ._info import SolveInfo, summarise, warn_of_trouble
from ._input import read_guess
from ._method import Method
from ._methods import Recipe, choose_method
from ._multilevel import Multilevel
from ._one_shot import TogglesFirst, suits_toggles_alone
from ._reduction import reduce_to_graph
from ._refine import Outcome, Task
from ._reweighing import Reweigher
from ._stopping import check_limits
from ._system import System
from ._threads import thread_count
from ._types import Floats, Matrix

# Over this range of weights, a cluster's error can hide behind a weak tie.
HIGH_CONTRAST = 1e8

Callback = Callable[[NDArray[Any]], object]


class Basis(NamedTuple):
    """The matrix for which an updated solver's structure was built."""

    given: Given
    reweigher: Reweigher


class Answer(NamedTuple):
    """A solve's result, which does not keep the method's memory."""

    x: NDArray[Any]
    outcomes: list[Outcome]
    system: System
    recipe: Recipe
    setup_time: float
    solve_time: float

    def report(self, b: NDArray[Any]) -> SolveInfo:
        system, (method, _, workers, _) = self.system, self.recipe
        prove = partial(_certificate, system, _kept(self.x), _kept(b), workers)
        return summarise(self.outcomes, method, self.setup_time, self.solve_time, prove)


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
        self.basis = basis
        self.setup_time = time.perf_counter() - started

    def updated(self, given: Given, started: float) -> "Prepared":
        """For another matrix, with this one's structure if that still serves."""
        threads = thread_count(self.recipe.workers)
        system = reduce_to_graph(given, threads, like=self.system)
        if isinstance(self.method, Multilevel) and _are_alike(system, self.system):
            basis = self.basis
            if basis is None:
                basis = Basis(self.system.given, Reweigher(self.method.levels))
            with explain_indefinite():
                levels = basis.reweigher.levels(system.graph, threads)
            if levels is not None:
                return Prepared(self.recipe, system, Multilevel(levels), started, basis)
        method = _build(self.recipe, system, threads)
        return Prepared(self.recipe, system, method, started)

    def solve(
        self,
        b: NDArray[Any],
        x0: Matrix,
        rtol: float | None,
        atol: float,
        maxiter: int | None,
        callback: Callback | None,
    ) -> Answer:
        """b comes from `read_vectors`."""
        started, system, method = time.perf_counter(), self.system, self.method
        limits = check_limits(rtol, atol, maxiter, method.default_maxiter)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, got {callback!r}")
        x0 = None if x0 is None else read_guess(x0, b, "x0")
        given, threads = system.given, thread_count(self.recipe.workers)
        dtype = np.promote_types(given.dtype, b.dtype)
        if x0 is not None and x0.dtype.kind == "c" and dtype.kind != "c":
            raise ValueError("x0 is complex, but A and b are real")
        is_rough = given.largest_weight > HIGH_CONTRAST * given.smallest_weight
        is_wary = not method.is_exact and (is_rough or not method.is_steady)
        task = Task(system, limits, threads, callback, self._prove if is_wary else None)
        with method.workspace(threads) as workspace, explain_indefinite():
            x, outcomes = solve_columns(task, system.adapt(workspace), b, x0, dtype)
        warn_of_trouble(outcomes)
        times = self.setup_time, time.perf_counter() - started
        return Answer(x, outcomes, system, self.recipe, *times)

    @cached_property
    def _certifier(self) -> Certifier | None:
        return _make_certifier(self.system)

    def _prove(self, supply: Floats, potentials: Floats) -> float:
        if self._certifier is None:
            return math.inf
        threads = thread_count(self.recipe.workers)
        return self._certifier.bound(supply, potentials, threads)[1]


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
    with explain_indefinite():
        return choose_method(recipe)(system.graph, threads)


def _kept(vectors: NDArray[Any]) -> NDArray[Any]:
    copy = arena.empty(vectors.size, vectors.dtype).reshape(vectors.shape, order="F")
    copy[...] = vectors
    return copy


def _make_certifier(system: System) -> Certifier | None:
    try:
        return Certifier(system)
    except UnsupportedMatrixError:
        return None


def _certificate(
    system: System, x: NDArray[Any], b: NDArray[Any], workers: int | None
) -> Certificate | None:
    certifier = _make_certifier(system)
    return certifier.certify(x, b, thread_count(workers)) if certifier else None
