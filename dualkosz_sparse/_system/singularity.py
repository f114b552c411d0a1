"""The components of a graph, and which of them are singular."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.types import Floats, Indices, Mask, Vertices
from .._ext.system.components import label_components
from .._ext.system.singularity import Reading, read_row_sums
from .stored import StoredMatrix

FLOATING, PROBABLY_FLOATING, PROBABLY_GROUNDED, GROUNDED = map(int, sorted(Reading))
DOUBTFUL = PROBABLY_FLOATING, PROBABLY_GROUNDED


class Components(NamedTuple):
    labels: Vertices
    readings: NDArray[np.uint8]  # a `Reading` for each label
    rough: bool  # whether some component floats only up to float32 rounding

    def floats(self) -> Mask:
        return self.readings <= PROBABLY_FLOATING

    def has(self, *readings: int) -> bool:
        """Whether any component has one of these `Reading` values.

        On a small system, a byte search is several times as fast as NumPy's `==`.
        """
        return any(map(self.readings.tobytes().__contains__, readings))


def find_components(
    stored: StoredMatrix, threads: int, known: tuple[int, Vertices] | None
) -> Components:
    """`known` are the count and the labels of a graph with the same pattern."""
    count, labels = known or label_components(stored.graph, threads)
    found = read_row_sums(
        stored.graph, stored.diagonal, labels, count, stored.precision
    )
    return Components(labels, *found)


def root_ground(
    diagonal: Floats, labels: Vertices, blocks: Indices, if_empty: float
) -> Floats:
    """What doubles the largest diagonal entry in each of those components."""
    ground, order = np.zeros(len(labels)), np.argsort(np.abs(diagonal))
    heaviest = np.empty(len(labels), np.intp)
    heaviest[labels[order]] = order
    roots = heaviest[blocks]
    ground[roots] = np.where(diagonal[roots], diagonal[roots], if_empty)
    return ground


def spread_of_totals(
    values: Floats, kinds: NDArray[Any], labels: Vertices, count: int
) -> Floats:
    """For each component, if errors of one kind are equal, and the rest independent."""
    keys = np.unique(kinds, return_inverse=True)[1] * count + labels
    keys, group = np.unique(keys, return_inverse=True)
    return np.sqrt(np.bincount(keys % count, np.bincount(group, values) ** 2, count))
