"""Closed classes that a scaling hides, so that neither rows nor columns sum to zero."""

from dataclasses import replace

import numpy as np

from .._core.errors import UnsupportedMatrixError
from .._core.scaling import EPS
from .._core.types import Mask
from .._ext.directed.arcs import split_edges
from .._ext.system.residual import exact_residual
from .._system.reduction.perron import FLAT
from .._system.reduction.scaling import UNSEEN_SHARE
from .._system.singularity import FLOATING, GROUNDED, PROBABLY_FLOATING, Components
from .._system.stored import StoredMatrix
from .closed_classes import any_in_each
from .digraph import Digraph
from .rooting import Singular, root_classes
from .tools import Tools, not_an_m_matrix

# Exact entries make a singular block only if its lowest eigenvalue is below this.
EXACTLY_ZERO = 1e-26


def hidden_classes(stored: StoredMatrix, digraph: Digraph, tools: Tools) -> Singular:
    """Judge each component alone, by its lowest eigenvalue.

    With a root grounded, two solves give nearly its eigenvectors u and v. The quotient
    uᵀA v / uᵀD v, for the diagonal D, has only the product of their errors.
    """
    labels, count = digraph.labels, digraph.count
    graph, _ = split_edges(stored.graph, stored.diagonal, labels, tools.threads)
    apart = replace(stored, graph=graph, sums=graph.arrays()[3])
    digraph = replace(
        digraph, whole=digraph.inner.graph, couplings=None, is_rounded=True
    )
    every = Components(labels, np.full(count, FLOATING, np.uint8), False)
    zeros = np.zeros(graph.size)
    try:
        rooted = root_classes(apart, digraph, Singular(every, zeros), tools)
    except UnsupportedMatrixError:
        raise not_an_m_matrix("no scaling makes it diagonally dominant") from None
    u, v = rooted.left, rooted.right
    u = u * np.sign(u * stored.diagonal * v)[rooted.roots][labels]
    pulls = -u * exact_residual(graph, stored.diagonal, zeros, v)
    visits = u * stored.diagonal * v
    totals = np.bincount(labels, visits, count)
    lowest = np.nan_to_num(np.bincount(labels, pulls, count) / totals)
    eps, is_rounded = stored.precision()
    zero = max(FLAT, 2 * eps) if is_rounded else EXACTLY_ZERO
    for label in np.flatnonzero(lowest < -zero)[:1]:
        raise not_an_m_matrix(
            "its entries outweigh the diagonal, under every scaling, in the component "
            f"that holds row {rooted.roots[label]}"
        )
    floats: Mask = lowest <= zero
    readings = np.where(floats, FLOATING, GROUNDED).astype(np.uint8)
    is_unseen = visits < UNSEEN_SHARE * totals[labels]
    readings[floats & any_in_each(digraph, is_unseen)] = PROBABLY_FLOATING
    components = Components(labels, readings, bool(eps > EPS and floats.any()))
    return Singular(components, (floats * lowest)[labels] * digraph.inner.diagonal)
