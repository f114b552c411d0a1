from .._types import Vertices
from .graph import Graph

def sweep_order(graph: Graph, workers: int) -> tuple[Vertices, Vertices]: ...
