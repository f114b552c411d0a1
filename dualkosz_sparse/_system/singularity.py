"""The components of a graph, and which of them are singular."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.types import Mask, Vertices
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
