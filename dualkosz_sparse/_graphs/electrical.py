"""Electrical flows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._api.dualkosz import DualKOSZ, solver_of
from .._core.errors import quiet_arithmetic
from .._core.scaling import exponent_of, ldexp
from .._core.types import Floats, Matrix
from .._ext.system.residual import residual
from .._paper.edges import EdgeList
from .._solve.settings import expecting
from .._system.system import require_positive_weights
from .._system.validation import read_vectors

SOLVE_OPTIONS = ("x0", "rtol", "atol", "maxiter", "callback")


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
        ``flow.sum(axis=1) + ground_flow`` is b up to rounding, however rough x is.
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
    forest carries the residual, so the flow meets b even if x is rough. The paper calls
    this the tree-defined flow. `solve_options` are those of `DualKOSZ` and of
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
    method = solve_options.get("method", "multilevel")
    solver = DualKOSZ(A, **expecting(1, method, solve_options))
    system = solver_of(solver).system
    system.require_graph("no flow of least energy exists")
    require_positive_weights(system.graph, "no flow of least energy exists")
    b = read_vectors(b, system.size, "b")
    if b.size != system.size or b.dtype.kind == "c":
        raise ValueError(
            f"b must be one real vector, but is {b.dtype} of shape {b.shape}"
        )
    x = solver.solve(b.ravel(), **limits).real.astype(np.float64)

    b = system.stored.without_infinite_rows(b)
    exponent = exponent_of(b)
    supply = np.ldexp(b.ravel().astype(np.float64), -exponent)
    system.null_space.remove(supply)
    potentials = np.ldexp(x, system.exponent - exponent)
    forest = system.forest
    parent, link = forest.arrays()
    routed = forest.route(residual(system.graph, supply, potentials))
    routed[link == 0] = 0  # a floating root has nowhere to send its rounding

    tails, heads, weights = EdgeList.of(system.graph)
    flows = weights * (potentials[tails] - potentials[heads])
    flows += routed[tails] * (parent[tails] == heads) - routed[heads] * (
        parent[heads] == tails
    )
    ground = system.graph.arrays()[3]
    ground_flow = ground * potentials + routed * (parent < 0)
    energy = _energy(flows, weights) + _energy(ground_flow, ground)
    half = sp.csr_array((np.ldexp(flows, exponent), (tails, heads)), shape=solver.shape)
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
