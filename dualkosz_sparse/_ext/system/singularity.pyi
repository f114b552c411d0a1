from collections.abc import Callable
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ..._core.types import Floats, Vertices
from ..core.graph import Graph

class Status(IntEnum):
    SINGULAR = 0
    PROBABLY_SINGULAR = 1
    PROBABLY_GROUNDED = 2
    GROUNDED = 3

def shown_precision(
    graph: Graph, diagonal: Floats, single: bool
) -> tuple[float, bool]: ...
def classify_row_sums(
    graph: Graph,
    diagonal: Floats,
    labels: Vertices,
    count: int,
    precision: Callable[[], tuple[float, bool]],
) -> tuple[NDArray[np.uint8], bool]: ...
