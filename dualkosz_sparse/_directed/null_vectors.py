"""Null vectors of a directed graph that reach beyond their closed classes.

Each class has one on each side. On one side it is the class's stationary distribution.
On the other it is the chance of ending in that class, which is not zero on the vertices
that lead there. So those of several classes can overlap.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._core.container import usable_memory
from .._core.errors import refusal
from .._core.types import Floats, Indices, Vertices
from .._ext.system.null_space import NullSpace
from .digraph import Digraph

# Overlapping null vectors are found as dense columns, with at most this many values.
MOST_VALUES = min(2**27, usable_memory() / 64)


def overlapping(
    digraph: Digraph,
    classes: NullSpace,
    roots: Indices,
    solve: Callable[[Floats], Floats],
) -> NullSpace:
    """`solve` turns a column that marks some roots into the sum of their null vectors.

    Classes that share no weakly connected component, or *group*, share a column.
    """
    groups = _weak_labels(digraph)
    numbers, size = np.argsort(groups[roots], kind="stable"), len(groups)
    classes_in = np.bincount(groups[roots], minlength=groups.max() + 1)
    firsts, ranks = np.cumsum(classes_in) - classes_in, np.empty_like(numbers)
    ranks[numbers] = np.arange(len(roots)) - firsts[groups[roots[numbers]]]
    if size * classes_in.max() > MOST_VALUES:
        raise refusal(
            "A is singular, with too many closed classes for its pseudoinverse",
            f"one connected part of its graph has {classes_in.max():,}",
        )
    marks = np.zeros((size, classes_in.max()))
    marks[roots, ranks] = 1
    columns = solve(marks)
    for root in roots[((columns[roots] != 0) & (marks[roots] == 0)).any(axis=1)][:1]:
        raise refusal(
            "A is singular, and one singular block of it leads to another",
            f"see the block that holds row {root}",
        )
    order = np.argsort(groups, kind="stable")
    bounds = np.searchsorted(groups[order], np.arange(len(classes_in) + 1))
    for group in np.flatnonzero(classes_in > 1):
        part = order[bounds[group] : bounds[group + 1]], slice(classes_in[group])
        columns[part] = np.linalg.qr(columns[part])[0]
    places, rows = np.nonzero(columns.T)
    vectors = numbers[firsts[groups[rows]] + places]
    is_break = (np.diff(rows) != 1) | (np.diff(vectors) != 0)
    starts = np.r_[0, np.flatnonzero(is_break) + 1]
    lengths, heads = np.diff(starts, append=len(rows)), rows[starts]
    runs = np.c_[heads, heads + lengths, vectors[starts], starts - heads]
    return classes.with_vectors(columns[rows, places], runs.astype(np.int32, "C"))


def _weak_labels(digraph: Digraph) -> Vertices:
    assert digraph.couplings is not None
    (starts, heads, _, _), labels = digraph.couplings.arrays(), digraph.labels
    ends = labels.repeat(np.diff(starts)), labels[heads]
    links = sp.csr_array((np.ones(len(heads)), ends), (digraph.count,) * 2)
    groups: Vertices = connected_components(links, directed=False)[1][labels]
    return groups
