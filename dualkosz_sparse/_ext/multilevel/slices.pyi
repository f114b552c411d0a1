from ..._core.types import Floats, Vertices
from ..core.graph import Graph

class SlicedGraph:
    rows: int
    length: int
    chunks: int
    entries: int
    stored: int
    def __init__(
        self,
        graph: Graph,
        order: Vertices,
        position: Vertices,
        exact: bool,
        workers: int,
        diagonal: Floats | None = None,
    ) -> None: ...
    def chunk_bounds(self) -> Vertices: ...

def length_of(size: int) -> int: ...
def sweep_diagonal(graph: Graph) -> Floats: ...
