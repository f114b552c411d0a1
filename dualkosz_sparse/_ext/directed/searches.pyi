from ..._core.types import Floats, Vertices
from ..core.graph import Graph

def strong_components(graph: Graph, enough: int = ...) -> tuple[int, Vertices]: ...
def measure_asymmetry(
    graph: Graph, diagonal: Floats, seed: int, count: int
) -> tuple[float, float, float]: ...
