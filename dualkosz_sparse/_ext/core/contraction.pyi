from ..._core.types import Vertices
from .graph import Graph

def contract(
    graph: Graph, count: int, aggregate_of: Vertices, workers: int
) -> Graph: ...
def edge_targets(
    graph: Graph, aggregate_of: Vertices, coarse: Graph, workers: int
) -> Vertices: ...
def sort_by_label(count: int, labels: Vertices) -> tuple[Vertices, Vertices]: ...
