"""Effective resistances: across every edge, or between given pairs."""

import math
import time
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._api.dualkosz import DualKOSZ, solver_of
from .._core.errors import SlowMethodWarning, explain_indefinite, quiet_arithmetic, warn
from .._core.threads import thread_count
from .._core.types import Floats, Matrix
from .._direct.factorization import factor
from .._direct.method import Direct
from .._ext.direct.factor import Factor
from .._ext.direct.resistances import edge_resistances
from .._solve.choice import Planner, plan_whole
from .._solve.settings import check_settings
from .._solve.solver import Request, SystemSolver, read_system, set_up_system
from .._system.system import System
from .._system.validation import as_matrix, slabs

# About what the cycle takes for each nonzero in a solve, on two threads.
SECONDS_PER_NONZERO = 1e-7


def effective_resistance(A: Matrix, pairs: Matrix = None) -> Any:
    """The voltage that drives a unit current between two vertices.

    Parameters
    ----------
    A : sparse or dense matrix, shape (n, n), or DualKOSZ
    pairs : array_like of int, shape (k, 2) or (2,), optional
        By default, every edge. Those come at once, by selected inversion of a factor.
        Each distinct pair that is given costs one column of a block solve.

    Returns
    -------
    scipy.sparse.csr_array, ndarray of shape (k,), or float
        For every edge: symmetric, with the pattern of A off its diagonal. A pair in
        different components gets ``inf``, unless the ground connects the two.

    Warns
    -----
    SlowMethodWarning
        Before it starts on every edge with one solve for each, if no factor fits.

    Examples
    --------
    >>> from dualkosz_sparse import effective_resistance
    >>> path = [[1, -1, 0], [-1, 2, -1], [0, -1, 1]]
    >>> effective_resistance(path, [[0, 1], [0, 2], [1, 1]]).round(9)
    array([1., 2., 0.])
    >>> effective_resistance(path).toarray().round(9)[1]
    array([1., 0., 1.])
    """
    solver = solver_of(A) if isinstance(A, DualKOSZ) else None
    threads = thread_count(solver.settings.workers if solver else None)
    system = solver.system if solver else read_system(as_matrix(A), threads)
    system.require_graph("resistances are not defined")
    if pairs is None:
        return _across_edges(system, solver, threads)
    is_single = np.shape(pairs) == (2,)
    chosen = _read_pairs([pairs] if is_single else pairs, system.size)
    resistances = _between(system, solver, chosen)
    return float(resistances[0]) if is_single else resistances


@quiet_arithmetic
def _across_edges(
    system: System, solver: SystemSolver | None, threads: int
) -> sp.csr_array:
    graph, shape = system.graph, (system.size, system.size)
    starts, neighbours, _, _ = graph.arrays()
    whole = _whole_factor(system, solver, threads)
    if whole is not None:
        halves = np.ldexp(edge_resistances(whole, graph), -system.exponent)
    else:
        edges = graph.entries // 2
        minutes = SECONDS_PER_NONZERO * edges * (graph.entries + graph.size) / 60
        warn(
            f"no factor of A is affordable, so its {edges:,} edges take a solve each: "
            f"some {math.ceil(minutes):,} minutes. Pass the pairs that you need",
            SlowMethodWarning,
        )
        tails = np.arange(system.size).repeat(np.diff(starts))
        halves, is_upper = np.zeros(graph.entries), tails < neighbours
        pairs = np.column_stack([tails, neighbours])[is_upper]
        halves[is_upper] = _between(system, solver, pairs)
    half = sp.csr_array((halves, neighbours, starts), shape)
    return half + half.T


def _whole_factor(
    system: System, solver: SystemSolver | None, threads: int
) -> Factor | None:
    if solver and isinstance(solver.method, Direct) and not solver.method.pivots.count:
        return solver.method.factor
    structure = plan_whole(system.graph, max(system.graph.entries // 2, 1))
    if structure is None:
        return None
    may_be_indefinite = system.stored.is_laplacian_with_few_negatives()
    with explain_indefinite():
        return factor(structure, system.graph, threads, may_be_indefinite)


def _between(
    system: System, solver: SystemSolver | None, pairs: NDArray[Any]
) -> Floats:
    distinct, copies = np.unique(np.sort(pairs, axis=1), axis=0, return_inverse=True)
    labels = system.labels[distinct]
    apart = labels[:, 0] != labels[:, 1]
    apart &= np.isin(labels, system.null_space.components).any(axis=1)
    resistances = np.where(apart, math.inf, 0.0)
    wanted = np.flatnonzero(~apart & (distinct[:, 0] != distinct[:, 1]))
    if solver is None and len(wanted):
        settings = check_settings("multilevel", 0, None, {})
        solver = set_up_system(
            system, settings, Planner(len(wanted)), time.perf_counter()
        )
    for slab in slabs((system.size, len(wanted))):
        assert solver is not None
        sources, sinks = distinct[wanted[slab]].T
        columns, supplies = np.arange(len(sinks)), np.zeros((system.size, len(sinks)))
        supplies[sources, columns], supplies[sinks, columns] = 1, -1
        answer = solver.solve(supplies, Request())
        answer.warn_of_trouble()
        drops = answer.x[sources, columns] - answer.x[sinks, columns]
        resistances[wanted[slab]] = drops.real
    return resistances[copies.ravel()]


def _read_pairs(pairs: Matrix, size: int) -> np.ndarray:
    array = np.asarray(pairs)
    if array.shape in ((0,), (0, 2)):
        return np.empty((0, 2), np.intp)
    if array.ndim != 2 or array.shape[1] != 2:
        raise ValueError(f"pairs must have shape (k, 2), but has shape {array.shape}")
    if array.dtype.kind not in "iu":
        raise TypeError(f"pairs must hold integers, but has dtype {array.dtype}")
    outside = np.argwhere((array < 0) | (array >= size))
    if len(outside):
        row, side = outside[0]
        raise ValueError(
            f"pairs[{row}, {side}] is {array[row, side]}, outside 0 to {size - 1}"
        )
    return array
