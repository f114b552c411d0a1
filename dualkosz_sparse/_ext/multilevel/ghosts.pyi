from typing import Any

from numpy.typing import NDArray

from ..._core.types import Offsets, Vertices
from ..core.graph import Graph

def renumber(
    numbers: NDArray[Any], first: int, size: int
) -> tuple[Vertices, Offsets]: ...
def crossing_edges(graph: Graph, size: int) -> tuple[Offsets, Vertices]: ...
def pattern_checksums(graph: Graph, numbers: Offsets) -> tuple[int, int]: ...
