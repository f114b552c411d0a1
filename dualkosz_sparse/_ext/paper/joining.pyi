from ..._core.types import Vertices
from ..core.graph import Graph

class Clusters:
    graph: Graph
    centres: Vertices
    def __init__(self, graph: Graph, centres: Vertices) -> None: ...
    def join(
        self, count: int, group_of: Vertices, workers: int
    ) -> tuple[tuple[Vertices, Vertices], Clusters]: ...
