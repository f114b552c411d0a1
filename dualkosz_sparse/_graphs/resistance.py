"""Effective resistances: across every edge, or between given pairs."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._api.dualkosz import DualKOSZ, solver_of
from .._core.errors import (
    SlowMethodWarning,
    UnsupportedMatrixError,
    quiet_arithmetic,
    warn,
)
from .._core.threads import thread_count
from .._core.types import Floats, Matrix, Vertices
from .._direct.method import Direct
from .._ext.direct.resistances import resistances
from .._solve.bounds import read_system
from .._solve.inverse_diagonal import AGREEMENT, MOST_GROWTH, SECONDS_PER_NONZERO
from .._solve.path import of_a_system
from .._solve.settings import DEFAULT_SETTINGS
from .._solve.solver import Solver
from .._system.system import Kind, System
from .._system.validation import as_matrix
from .pairs import between_pairs, dipoles

CHECKED_EDGES = 8  # by solves, if negative weights may have spoiled the inversion


def effective_resistance(A: Matrix, pairs: Matrix = None) -> Any:
    """The voltage that drives a unit current between two vertices.

    Parameters
    ----------
    A : sparse or dense matrix, shape (n, n), or DualKOSZ
        The Laplacian of an undirected graph, grounded or not.
    pairs : array_like of int, shape (k, 2) or (2,), optional
        The pairs of vertices. They cost about one solve for each distinct vertex, or
        for each distinct pair if those are fewer. Without `pairs`, the resistances of
        all edges are found at once, by selected inversion of a factor.

    Returns
    -------
    scipy.sparse.csr_array, ndarray of shape (k,), or float
        Without `pairs`, a symmetric array with an entry for each edge. A pair in
        different components gets ``inf``, unless the ground connects the two.

    Warns
    -----
    SlowMethodWarning
        If all edges are wanted but no factor fits, so that each takes a solve.

    Examples
    --------
    >>> from dualkosz_sparse import effective_resistance
    >>> path = [[1, -1, 0], [-1, 2, -1], [0, -1, 1]]
    >>> effective_resistance(path, [[0, 1], [0, 2], [1, 1]]).round(9)
    array([1., 2., 0.])
    >>> effective_resistance(path).toarray().round(9)[1]
    array([1., 0., 1.])
    """
    given, solver = solver_of(A) if isinstance(A, DualKOSZ) else None, None
    threads = thread_count(given.settings.workers if given else None)
    if given and given.system.kind not in (Kind.BORDERED, Kind.GENERAL):
        solver = given
    elif given:  # it may yet be a Laplacian with signed weights
        A = given.stored.matrix().astype(given.stored.dtype)
    system = solver.system if solver else read_system(as_matrix(A), threads)
    system.require_graph("resistances are not defined")
    if pairs is None:
        return _across_edges(system, solver, threads)
    is_single = np.shape(pairs) == (2,)
    chosen = _read_pairs([pairs] if is_single else pairs, system.size)
    found = between_pairs(system, solver, chosen)
    return float(found[0]) if is_single else found


@quiet_arithmetic
def _across_edges(system: System, solver: Solver | None, threads: int) -> sp.csr_array:
    graph, edges = system.graph, system.graph.entries // 2
    starts, neighbours, _, _ = graph.arrays()
    tails = np.arange(system.size, dtype=np.int32).repeat(np.diff(starts))
    if not (solver and isinstance(solver.method, Direct)):
        solver = of_a_system(
            system, DEFAULT_SETTINGS._replace(workers=threads), max(edges, 1)
        )
    upper = _by_inversion(solver, tails)
    if upper is None:
        minutes = SECONDS_PER_NONZERO * edges * (graph.entries + graph.size) / 60
        is_factored = isinstance(solver.method, Direct)
        if minutes > 1 or not is_factored:
            cause = "accurate enough to invert" if is_factored else "affordable"
            warn(
                f"no factor of A is {cause}, so its {edges:,} edges take a solve each: "
                f"some {math.ceil(minutes):,} minutes. Pass the pairs that you need",
                SlowMethodWarning,
            )
        upper, is_upper = np.zeros(graph.entries), tails < neighbours
        pairs = np.column_stack([tails, neighbours])[is_upper]
        upper[is_upper] = between_pairs(system, solver, pairs)
    half = sp.csr_array((upper, neighbours, starts), (system.size,) * 2)
    return half + half.T


def _by_inversion(solver: Solver, tails: Vertices) -> Floats | None:
    """For each entry above the diagonal. None unless a factor gives them verifiably."""
    system, method = solver.system, solver.method
    if not isinstance(method, Direct):
        return None
    _, heads, weights, ground = system.graph.arrays()
    upper, to_ground = resistances(
        method.factor, method.pivots, method.position, system.graph, across_edges=True
    )
    # Foster's theorem: these add up to the rank of A.
    leverages = weights * upper, ground * to_ground
    miss = sum(map(np.sum, leverages)) - system.size + system.null_space.dimension
    if not abs(miss) <= AGREEMENT * system.size:
        return None
    upper = np.ldexp(upper, -system.exponent)
    if not system.may_hide_null_vectors:  # then no pivot was formed by subtraction
        return upper
    if not method.growth() <= MOST_GROWTH:
        return None
    entries = np.flatnonzero(tails < heads)
    sample = np.r_[entries[:: 1 + len(entries) // CHECKED_EDGES], abs(upper).argmax()]
    supplies = dipoles(system.size, tails[sample], heads[sample])
    try:
        answer = solver.solve(supplies)
    except UnsupportedMatrixError:
        return None
    drops = np.einsum("ik,ik->k", supplies, answer.x.real)
    agree = np.abs(drops - upper[sample]).max() <= AGREEMENT * np.abs(drops).max()
    return upper if agree and not answer.falls_short() else None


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
