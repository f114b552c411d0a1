"""A factor for a right-hand side that the iteration does not serve."""

import math
from contextlib import suppress

import numpy as np

from .._core.container import usable_memory
from .._core.errors import quiet_arithmetic
from .._core.method import Method
from .._core.types import Matrix
from .._direct.factorization import despite_rounding
from .._direct.fill import Size
from .._direct.plan import Budget, plan_factor
from .._directed.mapping import mapping_of
from .._ext.core.graph import Indefinite
from .._system.stored import read_matrix
from .._system.system import System
from .choice import Needs, Planner
from .directed_choice import factor_directed

# What small entries cost the iteration, in solves; and what a failure of it is worth.
SOLVES_IN_NEED, SOLVES_IF_SIGNED = 10, 200
# For each value of our factor. SuperLU keeps two triangles with their indices, and its
# ordering fills some three times as much.
SUPERLU_BYTES = 64


@quiet_arithmetic
def factor_in_need(system: System, threads: int) -> Method | None:
    """If that costs no more than a few solves."""
    if system.unconstrained.mapping.is_directed:
        return _directed(system, threads, SOLVES_IN_NEED)
    is_signed = system.unconstrained.may_hide_null_vectors
    solves = SOLVES_IF_SIGNED if is_signed else SOLVES_IN_NEED
    return _undirected(system, threads, solves)


@quiet_arithmetic
def factor_that_fits(system: System, threads: int) -> Method | None:
    if system.unconstrained.mapping.is_directed:
        return _directed(system, threads, None)
    return _undirected(system, threads, math.inf)


def superlu_may_fit(A: Matrix, threads: int) -> bool:
    """By the fill of our own ordering, which SuperLU's seldom beats."""
    most = usable_memory() / SUPERLU_BYTES
    if A.shape[0] ** 2 <= 2 * most:
        return True
    edges = (A != 0).astype(np.float64)
    graph = read_matrix(-(edges + edges.T), threads).graph
    budget = Budget(Size(most), ordering_time=0)
    return plan_factor(graph, budget, threads=threads).structure is not None


def _undirected(system: System, threads: int, solves: float) -> Method | None:
    needs = Needs.of(system, solves)
    with suppress(Indefinite):
        return despite_rounding(
            lambda graph: Planner().factor(graph, threads, needs),
            system.graph,
            needs.lifts,
        )
    return None


def _directed(system: System, threads: int, solves: float | None) -> Method | None:
    mapping = mapping_of(system)
    with suppress(Indefinite):
        method = factor_directed(mapping.digraph, Planner(), threads, solves)
        return method.transposed if method and mapping.method.is_transposed else method
    return None
