"""Electrical flows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.errors import quiet_arithmetic, refusal
from .._core.scaling import exponent_of, ldexp
from .._core.types import Floats, Matrix
from .._ext.core.vectors import largest_magnitude
from .._ext.system.residual import residual
from .._paper.edges import EdgeList
from .._solve.path import GRAPH_ROUTES, set_up
from .._solve.request import Request
from .._solve.settings import check_settings
from .._system.system import require_positive_weights
from .._system.validation import as_matrix, read_vectors

SOLVE_OPTIONS = ("x0", "rtol", "atol", "maxiter", "callback")
SET_UP_OPTIONS = ("method", "multilevel"), ("rng", 0), ("workers", None)
# With no limit from the caller, the forest may carry this fraction of the largest
# supply. So many loose solves may be spent to get there.
ACCURACY, REFINEMENTS, LOOSE = 1e-8, 8, Request(rtol=1e-10)


@dataclass(frozen=True, kw_only=True, eq=False)
class ElectricalFlow:
    """A flow that meets the supplies, and how far it can be from the electrical one.

    Attributes
    ----------
    potentials : ndarray
        The solver's x.
    flow : scipy.sparse.csr_array
        ``flow[i, j]`` runs from i to j, and equals ``-flow[j, i]``.
    ground_flow : ndarray
        From each vertex to the ground; zero for a Laplacian.
        ``flow.sum(axis=1) + ground_flow`` is b up to rounding, however inexact x is.
    energy : float
        Half the sum of resistance times squared flow.
    gap : float
        The duality gap. The least possible energy is at least ``energy - gap``.
    """

    potentials: Floats
    flow: sp.csr_array
    ground_flow: Floats
    energy: float
    gap: float


@quiet_arithmetic
def electrical_flow(A: Matrix, b: Matrix, **solve_options: Any) -> ElectricalFlow:
    """Solve ``A @ x = b``, and return the current on each edge.

    Each edge outside a spanning forest carries the current that Ohm's law gives. The
    forest carries the residual, so the flow meets b even if x is inexact. The paper
    calls this the tree-defined flow. `solve_options` are those of `DualKOSZ` and of
    `DualKOSZ.solve`.

    Examples
    --------
    >>> from dualkosz_sparse import electrical_flow
    >>> triangle = [[2, -1, -1], [-1, 2, -1], [-1, -1, 2]]
    >>> electrical_flow(triangle, [3, -3, 0]).flow.toarray().round(9)[0]
    array([0., 2., 1.])
    """
    limits = {
        name: solve_options.pop(name) for name in SOLVE_OPTIONS if name in solve_options
    }
    method, rng, workers = (solve_options.pop(*each) for each in SET_UP_OPTIONS)
    solver = set_up(
        as_matrix(A),
        check_settings(method, rng, workers, solve_options),
        1,
        GRAPH_ROUTES,
    )
    system, request = solver.system, Request(**limits)
    system.require_graph("no flow of least energy exists")
    require_positive_weights(system.graph, "no flow of least energy exists")
    b = read_vectors(b, system.size, "b")
    if b.size != system.size or b.dtype.kind == "c":
        raise ValueError(
            f"b must be one real vector, but is {b.dtype} of shape {b.shape}"
        )
    answer = solver.solve(b.ravel(), request)
    answer.warn_of_trouble()
    x = answer.x.real.astype(np.float64)

    b = system.stored.without_infinite_rows(b)
    exponent = exponent_of(b)
    supply = np.ldexp(b.ravel().astype(np.float64), -exponent)
    system.null_space.remove(supply)
    potentials = np.ldexp(x, system.exponent - exponent)
    tails, heads, weights = EdgeList.of(system.graph)
    ground = system.graph.arrays()[3]
    flows = weights * (potentials[tails] - potentials[heads])
    ground_flow, (parent, link) = ground * potentials, system.forest.arrays()
    unmet = residual(system.graph, supply, potentials)
    for rounds_left in range(REFINEMENTS, -1, -1):
        routed = system.forest.route(unmet)
        routed[link == 0] = 0  # a singular block's root has no outlet for rounding
        is_accurate = largest_magnitude(routed) <= ACCURACY * largest_magnitude(supply)
        if is_accurate or not request.must_be_right:
            break
        if not rounds_left:
            raise refusal(
                "no accurate currents were found", "the weights span too many decades"
            )
        # Beyond a light edge, the potentials are so large that they lose small drops.
        more = solver.solve(np.ldexp(unmet, system.exponent), LOOSE, False).x
        flows += weights * (more[tails] - more[heads])
        ground_flow += ground * more
        unmet = supply - ground_flow - np.bincount(tails, flows, system.size)
        unmet += np.bincount(heads, flows, system.size)
    flows += routed[tails] * (parent[tails] == heads) - routed[heads] * (
        parent[heads] == tails
    )
    ground_flow += routed * (parent < 0)
    energy = _energy(flows, weights) + _energy(ground_flow, ground)
    half = sp.csr_array((np.ldexp(flows, exponent), (tails, heads)), (system.size,) * 2)
    return ElectricalFlow(
        potentials=x,
        flow=half - half.T,
        ground_flow=np.ldexp(ground_flow, exponent),
        energy=ldexp(energy, 2 * exponent - system.exponent),
        gap=ldexp(_energy(routed, link), 2 * exponent - system.exponent),
    )


def _energy(flows: Floats, conductances: Floats) -> float:
    return (
        float((flows * (flows / np.where(conductances, conductances, math.inf))).sum())
        / 2
    )
