from ..._core.types import Vertices
from ..core.graph import Graph

class Structure:
    size: int
    length: int
    count: int
    values: int
    widest: int
    products: float
    position: Vertices
    def __init__(
        self,
        graph: Graph,
        front_of: Vertices,
        columns: Vertices,
        rows: Vertices,
        parents: Vertices,
        is_threaded: bool,
        vertex_of: Vertices | None = None,
    ) -> None: ...
