from .._types import Vertices
from .graph import Graph

def contract(graph: Graph, count: int, piece_of: Vertices, workers: int) -> Graph: ...
