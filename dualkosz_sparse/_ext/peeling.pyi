from .._types import Floats, Vertices
from .graph import Graph

def count_thin(graph: Graph) -> tuple[int, int]: ...
def peel(
    graph: Graph,
    eliminated: Vertices,
    neighbours: Vertices,
    factors: Floats,
    workers: int,
) -> tuple[Graph, Vertices]: ...
