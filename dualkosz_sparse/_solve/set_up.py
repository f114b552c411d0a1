"""From the caller's matrix to a solver: a graph's, or else the general one."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from .._core.errors import UnsupportedMatrixError, quiet_arithmetic, refusal
from .._core.lazy import lazy
from .._core.threads import thread_count
from .._core.types import Matrix
from .._directed.digraph import has_wrong_signs
from .._system.stored import StoredMatrix, read_matrix
from .._system.zero_sums import ZeroSums
from .certificate import Certificate, Prover
from .choice import MANY_SOLVES, Planner
from .directed_certificate import prover_of
from .general import GeneralSolver
from .general_choice import general_solver, slowdown_of_the_cycle
from .methods import METHODS
from .settings import DEFAULT_SETTINGS, Settings
from .solver import Solver, expected_solves, graph_solver, read_system

AnySolver = Solver | GeneralSolver


def set_up_any(
    A: Matrix,
    settings: Settings = DEFAULT_SETTINGS,
    solves: float = MANY_SOLVES,
    is_single: bool = False,
    dtype: np.dtype[Any] | None = None,
) -> AnySolver:
    """A comes from `as_matrix`. `solves` is the expected number of solves, and
    `is_single` promises just one right-hand side. `dtype` is the type of the caller's
    matrix, if A is a copy of it in double precision."""
    planner = Planner(expected_solves(settings, solves))
    return _set_up(A, dtype, settings, planner, is_single, None)


def updated(old: AnySolver, A: Matrix, dtype: np.dtype[Any] | None = None) -> AnySolver:
    """For another matrix, with the old structure if that still serves."""
    earlier = old if isinstance(old, Solver) else None
    return _set_up(A, dtype, old.settings, copy(old.planner), False, earlier)


@quiet_arithmetic
def _set_up(
    A: Matrix,
    dtype: np.dtype[Any] | None,
    settings: Settings,
    planner: Planner,
    is_single: bool,
    earlier: Solver | None,
) -> AnySolver:
    started, threads = time.perf_counter(), thread_count(settings.workers)
    takes_any = METHODS[settings.method].takes_any_matrix
    stored = read_matrix(A, threads, dtype, takes_any)
    as_graph = partial(
        graph_solver, stored, settings, planner, threads, is_single, earlier
    )
    general = partial(general_solver, stored, settings, planner, threads)
    solver: AnySolver
    if not takes_any:
        solver = as_graph()
    elif (slowdown := slowdown_of_the_cycle(stored)) == math.inf:
        solver = _unless_floating(general())
    else:
        slowdown = math.inf if slowdown and settings.method == "direct" else slowdown
        solver = _either(as_graph, general, slowdown if planner.solves else None)
    if isinstance(solver, GeneralSolver):
        solver.certify = LateProver(stored).certify
    elif takes_any:
        solver.last_resort = partial(_last_resort, general)
    solver.setup_time = time.perf_counter() - started
    return solver


def _either(
    as_graph: Callable[[], Solver],
    general: Callable[..., GeneralSolver | None],
    slowdown: float | None,
) -> AnySolver:
    """Only a graph's solver knows what to do with a matrix that may be singular."""
    found = failure = None
    try:
        found = general(slowdown) if slowdown else None
    except UnsupportedMatrixError as error:
        failure = error
    if found and found.is_far_from_singular:
        return found
    try:
        return as_graph()
    except UnsupportedMatrixError as no_graph:
        try:
            if not failure:
                return _unless_floating(found or general())
        except UnsupportedMatrixError as error:
            failure = error
        both = UnsupportedMatrixError(f"{failure}. Read as a graph, {no_graph}")
        both._cause = failure._cause
        raise both from None


def _unless_floating(solver: GeneralSolver | None) -> GeneralSolver:
    """Refuses a graph that is singular up to rounding. The fallback grounds that, or
    at least announces it."""
    assert solver is not None
    if not solver.is_far_from_singular:
        stored = solver.stored
        is_graph = not (stored.complex_matrix is not None or has_wrong_signs(stored))
        if is_graph or ZeroSums.of(stored.matrix(), stored.dtype):
            raise refusal("A is singular up to rounding", "its rows or columns cancel")
    return solver


@quiet_arithmetic
def _last_resort(
    general: Callable[[float], GeneralSolver | None], slowdown: float
) -> GeneralSolver | None:
    with suppress(UnsupportedMatrixError, MemoryError):
        return general(slowdown)
    return None


class LateProver:
    """A dominant matrix has bounds, whatever solved it."""

    def __init__(self, stored: StoredMatrix) -> None:
        self._stored = stored

    @lazy
    def _prover(self) -> Prover | None:
        with suppress(UnsupportedMatrixError):
            matrix = self._stored.matrix().astype(self._stored.dtype)
            return prover_of(read_system(matrix, 1))
        return None

    def certify(self, x: Matrix, b: Matrix) -> Certificate | None:
        return self._prover.certify(x, b) if self._prover else None
