from ..._core.types import Vertices
from ..core.graph import Graph

def label_components(
    graph: Graph, workers: int, least_weight: float = 0
) -> tuple[int, Vertices]: ...
