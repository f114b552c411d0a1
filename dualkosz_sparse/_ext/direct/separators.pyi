from ..._core.types import Vertices
from ..core.graph import Graph

class Separation:
    def __init__(self, graph: Graph, sizes: Vertices, labels: Vertices) -> None: ...
    def improve(
        self,
        root: int,
        span: int,
        least_count: int,
        trials: int,
        patience: float,
        workers: int,
    ) -> None: ...

def count_borders(graph: Graph, labels: Vertices, root: int) -> Vertices: ...
def with_halo(graph: Graph, members: Vertices) -> Graph: ...
