from ..._core.types import Floats, Vertices
from ..core.graph import Graph
from .slices import SlicedGraph

def ball_radius(graph: Graph, seed: int, count: int) -> int: ...
def slice_network(
    graph: Graph,
    diagonal: Floats,
    uniform_weight: float,
    is_directed: bool,
    workers: int,
) -> tuple[SlicedGraph, Vertices]: ...
