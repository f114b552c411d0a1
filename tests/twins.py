"""Plain Python and SciPy versions of the compiled kernels, written for clarity."""

import math
from collections import deque

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve, spsolve_triangular
from support import diagonal

from dualkosz_sparse._ext.core.graph import Graph


def to_graph(A):
    edges = sp.csr_array(diagonal(A.diagonal()) - A)
    edges.eliminate_zeros()
    edges.sort_indices()
    ground = A @ np.ones(A.shape[0])
    ground[np.abs(ground) <= 1e-13 * A.diagonal()] = 0
    starts, neighbours = edges.indptr.astype(np.int64), edges.indices.astype(np.int32)
    return Graph(starts, neighbours, edges.data, ground)


def to_matrix(graph):
    starts, neighbours, weights, ground = (array.copy() for array in graph.arrays())
    edges = sp.csr_array((weights, neighbours, starts), shape=(graph.size, graph.size))
    return sp.csr_array(diagonal(edges @ np.ones(graph.size) + ground) - edges)


def exact_row_sums(A):
    return np.array([math.fsum(row) for row in np.split(A.data, A.indptr[1:-1])])


def adjacency_lists(graph):
    starts, neighbours, _, _ = graph.arrays()
    return [neighbours[starts[v] : starts[v + 1]].tolist() for v in range(graph.size)]


def breadth_first_order(graph):
    lists, order, seen = adjacency_lists(graph), [], set()
    for seed in range(graph.size):
        queue = deque([] if seed in seen else [seed])
        seen.add(seed)
        while queue:
            order.append(queue.popleft())
            fresh = [v for v in lists[order[-1]] if v not in seen]
            seen.update(fresh)
            queue.extend(fresh)
    return order


def choose_low_degree(graph):
    chosen = set()
    for vertex, neighbours in enumerate(adjacency_lists(graph)):
        if len(neighbours) <= 3 and chosen.isdisjoint(neighbours):
            chosen.add(vertex)
    return sorted(chosen)


def schur_complement(A, chosen):
    """Of an independent set, whose own block is diagonal."""
    kept = np.setdiff1d(np.arange(A.shape[0]), chosen)
    pivots = A.diagonal()[chosen]
    coupling = A[kept][:, chosen]
    inverse = diagonal(1 / np.where(pivots > 0, pivots, np.inf))
    return A[kept][:, kept] - coupling @ inverse @ coupling.T


def membership(count, aggregate_of):
    inside = np.flatnonzero(aggregate_of >= 0)
    entries = (np.ones(len(inside)), (inside, aggregate_of[inside]))
    return sp.csr_array(entries, shape=(len(aggregate_of), count))


def contract(A, count, aggregate_of):
    P = membership(count, aggregate_of)
    return P.T @ A @ P


def sweep_matrix(A, chunk_of):
    """The lower-triangular matrix of a forward sweep, for A in sweep order."""
    entries = sp.coo_array(A)
    row, column, value = entries.row, entries.col, entries.data
    ordered = (chunk_of[row] == chunk_of[column]) & (row // 8 != column // 8)
    across = np.bincount(row, np.abs(value) * (~ordered & (row != column)), A.shape[0])
    damped = A.diagonal() + np.maximum(0, across - A.diagonal() / 2) / 2
    lower = ordered & (column < row)
    strict = sp.csr_array((value[lower], (row[lower], column[lower])), shape=A.shape)
    return sp.csr_matrix(strict + diagonal(damped))


def cycle(A, levels, b):
    """The preconditioner of a grounded A in matrix form, on a hierarchy's own choices.

    Only positions, aggregates and coefficients come from the levels. Every matrix is
    worked out again here.
    """
    level = levels[0]
    by_position = np.argsort(level.position)
    rest, gone = np.split(by_position, [len(b) - level.pivots.count])
    inner, coupling = sp.csc_array(A[gone][:, gone]), sp.csc_array(A[gone][:, rest])
    x, reduced, supply = np.zeros_like(b), A[rest][:, rest], b[rest]
    if len(gone):
        reduced = reduced - coupling.T @ spsolve(inner, coupling)
        supply = supply - coupling.T @ spsolve(inner, b[gone])
    if level.sliced is None:
        x[rest] = np.linalg.solve(reduced.toarray(), supply)
    else:
        x[rest] = _visits(sp.csr_array(reduced), levels, supply)
    if len(gone):
        x[gone] = spsolve(inner, b[gone] - coupling @ x[rest])
    return x


def _visits(A, levels, b):
    level = levels[0]
    chunk_of = np.searchsorted(level.sliced.chunk_bounds(), np.arange(len(b)), "right")
    sweep = sweep_matrix(A, chunk_of)

    def visit(supply):
        x = spsolve_triangular(sweep, supply)
        if level.below is not None:
            below = level.below
            vertex_at = np.full(below.length + 1, -1)
            vertex_at[below.position] = np.arange(len(below.position))
            aggregate_of = vertex_at[level.transfer.targets()[: len(b)]]
            P = membership(len(below.position), aggregate_of)
            shifts = cycle(
                sp.csr_array(P.T @ A @ P), levels[1:], P.T @ (supply - A @ x)
            )
            x += below.gain * (P @ shifts)
        return x + spsolve_triangular(
            sp.csr_matrix(sweep.T), supply - A @ x, lower=False
        )

    x = np.zeros_like(b)
    for step in level.steps:
        x += step * visit(b - A @ x)
    return x


def conjugate_gradients(A, precondition, b, iterations):
    x, residual, direction, energy, norms = 0 * b, b.copy(), 0 * b, 1.0, []
    for _ in range(iterations):
        z = precondition(residual)
        energy, previous = residual @ z, energy
        direction = z + energy / previous * direction
        outflow = A @ direction
        length = energy / (direction @ outflow)
        x, residual = x + length * direction, residual - length * outflow
        norms.append(np.linalg.norm(residual))
    return x, np.array(norms)


def gth_solve(A, b, position):
    """Elimination in the given order, on weights alone: each pivot is a sum."""
    order = np.argsort(position)
    table = -A.toarray()[order][:, order]
    ground, x, pivots = -table.sum(axis=1), b[order], np.zeros(len(b))
    ground[np.abs(ground) < 1e-12 * np.abs(table.diagonal())] = 0
    for k in range(len(b)):
        weights, later = table[k, k + 1 :].copy(), slice(k + 1, None)
        pivots[k] = ground[k] + weights.sum()
        shares = table[k, later] = weights / (pivots[k] or 1)
        table[later, later] += np.outer(shares, weights)
        ground[later] += shares * ground[k]
        x[later] += shares * x[k]
    for k in reversed(range(len(b))):
        x[k] = (x[k] / pivots[k] if pivots[k] else 0) + table[k, k + 1 :] @ x[k + 1 :]
    return x[position]


def fill_count(A, position):
    """The entries below the diagonal of a factor in this order."""
    order = np.argsort(position)
    pattern, count = A.toarray()[order][:, order] != 0, 0
    for k in range(len(order)):
        later = k + 1 + np.flatnonzero(pattern[k, k + 1 :])
        pattern[np.ix_(later, later)], count = True, count + len(later)
    return count
