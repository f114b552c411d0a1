"""The singular components of a directed graph.

A *closed class* is a strong component that no edge leaves, and whose rows sum to zero.
In the transpose, no edge enters it, and its columns sum to zero.
"""

import numpy as np

from .._core.types import Indices, Mask, Vertices
from .._ext.core import arena
from .._ext.directed.arcs import sweep_scaling
from .._system.singularity import GROUNDED, SINGULAR, Components, by_sums, heaviest
from .._system.stored import StoredMatrix
from .digraph import Digraph

# No rounding makes a sum this fraction of its diagonal.
CLEAR_GROUND = 1e-4
ROOT_SWEEPS = 2


def find_closed_classes(stored: StoredMatrix, digraph: Digraph) -> Components:
    """Those that A's own sums show. A scaling of both sides can hide others."""
    inner, labels, count = digraph.inner, digraph.labels, digraph.count
    statuses, is_float32 = np.full(count, GROUNDED, np.uint8), False
    if inner.margin > CLEAR_GROUND and inner.diagonal.all():
        return Components(labels, statuses, is_float32)
    sizes = np.abs(inner.ground, out=arena.empty(len(labels)))
    is_clear = np.divide(sizes, inner.diagonal, out=sizes) > CLEAR_GROUND
    is_open = ~_any_in_each(digraph, is_clear)
    if not is_open.any():
        return Components(labels, statuses, is_float32)
    is_exact = ~_any_in_each(digraph, inner.ground != 0)
    statuses[is_exact] = SINGULAR
    for by_columns in (inner.by_columns, not inner.by_columns):
        is_closed = is_open & (statuses == GROUNDED) & ~is_coupled(digraph, by_columns)
        if is_closed.any() and not digraph.is_rounded:
            graph = inner.transposed() if by_columns else inner.graph
            _, found, is_single = by_sums(stored, graph, inner.diagonal, count, labels)
            statuses[is_closed] = found[is_closed]
            is_float32 |= is_single and bool((found[is_closed] < GROUNDED).any())
    return Components(labels, statuses, is_float32)


def _any_in_each(digraph: Digraph, chosen: Mask | Vertices) -> Mask:
    """For each component, whether it holds one of the chosen vertices."""
    if digraph.count == 1 and chosen.dtype == bool:
        return np.array([chosen.any()])
    found = np.zeros(digraph.count, bool)
    found[digraph.labels[chosen]] = True
    return found


def is_coupled(digraph: Digraph, inwards: bool) -> Mask:
    """For each component, whether an edge enters it, or else whether one leaves it."""
    if digraph.couplings is None:
        return np.zeros(digraph.count, bool)
    starts, heads, _, _ = digraph.couplings.arrays()
    return _any_in_each(digraph, heads if inwards else np.diff(starts) > 0)


def likely_roots(digraph: Digraph, chosen: Mask) -> Indices:
    """Vertices that a random walk visits often. Any other would amplify rounding."""
    inner = digraph.inner
    diagonal = np.where(inner.diagonal > 0, inner.diagonal, 1.0)
    inflows = inner.graph if inner.by_columns else inner.transposed()
    mass = diagonal.min() / diagonal
    sweep_scaling(inflows, inner.diagonal, np.zeros(len(mass)), mass, ROOT_SWEEPS)
    return heaviest(mass * diagonal, digraph.labels, chosen)
