"""Effective resistances between given pairs of vertices, by few solves."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from .._core.errors import quiet_arithmetic
from .._core.types import Floats, Indices
from .._solve.path import of_a_system
from .._solve.settings import DEFAULT_SETTINGS
from .._solve.solver import Solver
from .._system.system import System
from .._system.validation import slabs

# A resistance is found again if it is a difference of voltages this much larger.
MOST_CANCELLATION = 1e3
SHARED_ROUNDS = 3  # after which each pair that is left gets a solve of its own


@quiet_arithmetic
def between_pairs(system: System, solver: Solver | None, pairs: Indices) -> Floats:
    """`pairs` has shape (k, 2). A solver is set up if none is given."""
    first, second = pairs.T.astype(np.int64)
    keys = np.minimum(first, second) * system.size + np.maximum(first, second)
    keys, copies = np.unique(keys, return_inverse=True)
    ends = np.array(np.divmod(keys, system.size))
    labels = system.labels[ends]
    is_singular = system.components.is_singular()
    apart = (labels[0] != labels[1]) & is_singular[labels].any(axis=0)
    found = np.where(apart, math.inf, 0.0)
    wanted = np.flatnonzero(~apart & (ends[0] != ends[1]))
    for rounds_left in range(SHARED_ROUNDS, -1, -1):
        if not len(wanted):
            break
        groups = Groups(ends[:, wanted])
        if solver is None:
            solver = of_a_system(system, DEFAULT_SETTINGS, groups.solves)
        if not rounds_left or groups.solves == len(wanted):
            found[wanted] = _by_pair(solver, *ends[:, wanted])
            break
        found[wanted], terms = _by_vertex(solver, groups)
        wanted = wanted[~(terms <= MOST_CANCELLATION * np.abs(found[wanted]))]
    return found[copies]


class Groups:
    """Vertices that chains of pairs join. The first of each group is its reference."""

    def __init__(self, ends: Indices) -> None:
        self.vertices = np.flatnonzero(np.bincount(ends.ravel()))
        places = np.zeros(self.vertices[-1] + 1, np.int32)
        places[self.vertices] = np.arange(len(self.vertices))
        self.ends = places[ends]  # as places in `vertices`
        shape = (len(self.vertices),) * 2
        links = sp.coo_array((np.ones(ends.shape[1]), tuple(self.ends)), shape)
        count, labels = connected_components(links, directed=False)
        self.references = self.vertices[np.unique(labels, return_index=True)[1]][labels]
        self.solves = len(self.vertices) - count


def _by_vertex(solver: Solver, groups: Groups) -> tuple[Floats, Floats]:
    """(the resistances, the size of the voltages that each is a difference of).

    Let x_u be the potentials of a unit current from u to its reference. Those of a
    current from u to v are then x_u - x_v, so each end adds its own voltage.
    """
    vertices, references = groups.vertices, groups.references
    solved = np.flatnonzero(vertices != references)
    own, other = groups.ends.ravel(), groups.ends[::-1].ravel()
    order = np.argsort(own, kind="stable")
    bounds = np.searchsorted(own[order], np.arange(len(vertices) + 1))
    voltages, to_reference = np.zeros(len(own)), np.zeros(len(vertices))
    for slab, x in _potentials(solver, vertices[solved], references[solved]):
        for place, column in zip(solved[slab], x.T, strict=True):
            at_source = column[vertices[place]]
            chosen = order[bounds[place] : bounds[place + 1]]
            voltages[chosen] = at_source - column[vertices[other[chosen]]]
            to_reference[place] = abs(at_source - column[references[place]])
    return voltages.reshape(2, -1).sum(axis=0), to_reference[groups.ends].max(axis=0)


def _by_pair(solver: Solver, sources: Indices, sinks: Indices) -> Floats:
    found = np.empty(len(sources))
    for slab, x in _potentials(solver, sources, sinks):
        columns = np.arange(x.shape[1])
        found[slab] = x[sources[slab], columns] - x[sinks[slab], columns]
    return found


def _potentials(
    solver: Solver, sources: Indices, sinks: Indices
) -> Iterator[tuple[slice, Floats]]:
    size = solver.system.size
    for slab in slabs((size, len(sources))):
        answer = solver.solve(dipoles(size, sources[slab], sinks[slab]))
        answer.warn_of_trouble()
        yield slab, answer.x.real


def dipoles(size: int, sources: NDArray[Any], sinks: NDArray[Any]) -> Floats:
    """A column for each pair, with a unit current from its source to its sink."""
    columns, supplies = np.arange(len(sinks)), np.zeros((size, len(sinks)), order="F")
    supplies[sources, columns], supplies[sinks, columns] = 1, -1
    return supplies
