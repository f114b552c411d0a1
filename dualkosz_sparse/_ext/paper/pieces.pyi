import numpy as np
from numpy.typing import NDArray

from ..._core.types import Floats, Vertices

def mark_tops(
    parent: Vertices, stretches: Floats, bar: float, is_top: NDArray[np.uint8]
) -> int: ...
def label_pieces(
    parent: Vertices, is_top: NDArray[np.uint8]
) -> tuple[Vertices, Vertices]: ...
