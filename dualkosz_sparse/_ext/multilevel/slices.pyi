from ..._core.types import Array, Floats, Vertices
from ..core.graph import Graph

class SlicedGraph:
    rows: int
    length: int
    chunks: int
    entries: int
    stored: int
    fits_float32: bool
    def __init__(
        self,
        graph: Graph,
        order: Vertices,
        position: Vertices,
        keys: Array | None,
        exact: bool,
        workers: int,
        diagonal: Floats | None = None,
    ) -> None: ...
    def chunk_bounds(self) -> Vertices: ...

def length_of(size: int) -> int: ...
def sweep_diagonal(graph: Graph) -> Floats: ...
