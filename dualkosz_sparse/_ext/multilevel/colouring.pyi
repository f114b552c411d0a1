from ..._core.types import Vertices
from ..core.graph import Graph

def sweep_order(graph: Graph, workers: int) -> tuple[Vertices, Vertices]: ...
