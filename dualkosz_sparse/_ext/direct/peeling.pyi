from ..._core.types import Floats, Mask, Vertices
from ..core.graph import Graph

def count_low_degrees(graph: Graph) -> tuple[int, int, int]: ...
def largest_hanging_tree(graph: Graph) -> int: ...
def peel(
    graph: Graph,
    eliminated: Vertices,
    neighbours: Vertices,
    factors: Floats,
    workers: int,
    pinned: Mask | None = None,
) -> tuple[Graph, Vertices]: ...
