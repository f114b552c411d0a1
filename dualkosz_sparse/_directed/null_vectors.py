"""The null vectors of a directed graph, for the pseudoinverse's answer.

Each closed class has one on each side. On one side it is the class's stationary
distribution. On the other it is the chance of ending in that class, which is not zero
on the vertices that lead there. So those of several classes can overlap.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._core.container import usable_memory
from .._core.errors import refusal
from .._core.types import Floats, Indices, Vertices
from .digraph import Digraph

# Overlapping null vectors are found as dense columns, with at most this many values.
MOST_VALUES = min(2**27, usable_memory() / 64)


class NullBasis:
    """Orthogonal null vectors. The k-th has the sum of squares `sizes[k]`."""

    def __init__(self, unit_columns: sp.csc_array, components: Indices, sizes: Floats):
        self.components, self.sizes, self.dimension = components, sizes, len(sizes)
        self._columns, self._norms = unit_columns, np.sqrt(sizes)

    def means(self, vector: Floats) -> Floats:
        means: Floats = self._columns.T @ vector / self._norms
        return means

    def remove(self, vector: Floats, new_means: Floats | None = None) -> Floats:
        means = self.means(vector)
        shifts = means if new_means is None else means - new_means
        vector -= self._columns @ (shifts * self._norms)
        return means


def confined_basis(digraph: Digraph, roots: Indices, vector: Floats) -> NullBasis:
    """`vector` holds the null vectors side by side, each on its own class."""
    return _orthonormal(digraph, roots, digraph.labels, vector[:, None])


def spread_basis(
    digraph: Digraph, roots: Indices, solve: Callable[[Floats], Floats]
) -> NullBasis:
    """`solve` turns a column that marks some roots into the sum of their null vectors.

    Classes that share no weakly connected component share a column.
    """
    groups = _weak_labels(digraph)
    ranks, size = _ranks(groups[roots]), len(groups)
    if size * (ranks.max() + 1) > MOST_VALUES:
        raise refusal(
            "A is singular, with too many closed classes for its pseudoinverse",
            f"one connected part of its graph has {ranks.max() + 1:,}",
        )
    marks = np.zeros((size, ranks.max() + 1))
    marks[roots, ranks] = 1
    columns = solve(marks)
    for root in roots[((columns[roots] != 0) & (marks[roots] == 0)).any(axis=1)][:1]:
        raise refusal(
            "A is singular, and one singular block of it leads to another",
            f"see the block that holds row {root}",
        )
    return _orthonormal(digraph, roots, groups, columns)


def _weak_labels(digraph: Digraph) -> Vertices:
    assert digraph.couplings is not None
    (starts, heads, _, _), labels = digraph.couplings.arrays(), digraph.labels
    ends = labels.repeat(np.diff(starts)), labels[heads]
    links = sp.csr_array((np.ones(len(heads)), ends), (digraph.count,) * 2)
    groups: Vertices = connected_components(links, directed=False)[1][labels]
    return groups


def _ranks(groups: Vertices) -> Indices:
    """How many earlier entries are equal to each."""
    order, ranks = np.argsort(groups, kind="stable"), np.empty(len(groups), np.intp)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def _orthonormal(
    digraph: Digraph, roots: Indices, groups: Vertices, columns: Floats
) -> NullBasis:
    """A root's vector is the column of its rank in its group, on that group's rows."""
    ranks, count = _ranks(groups[roots]), int(groups.max()) + 1
    classes = np.bincount(groups[roots], minlength=count)
    if ranks.any():
        order = np.argsort(groups, kind="stable")
        bounds = np.searchsorted(groups[order], np.arange(count + 1))
        for group in np.flatnonzero(classes > 1):
            part = order[bounds[group] : bounds[group + 1]], slice(classes[group])
            columns[part] = np.linalg.qr(columns[part])[0]
    numbers = np.lexsort((ranks, groups[roots]))
    rows, places = np.nonzero(columns)
    number = numbers[(np.cumsum(classes) - classes)[groups[rows]] + places]
    values, largest = columns[rows, places], np.zeros(len(roots))
    np.maximum.at(largest, number, np.abs(values))
    values = values / largest[number]
    values /= np.sqrt(np.bincount(number, values**2))[number]
    basis = sp.csc_array((values, (rows, number)), (len(groups), len(roots)))
    components = digraph.labels[roots].astype(np.intp)
    sizes = np.bincount(digraph.labels)[components].astype(np.float64)
    return NullBasis(basis, components, sizes)
