from ..._core.types import Vertices
from ..core.graph import Graph

def hub_degree(graph: Graph) -> int: ...

class Ordering:
    values: float
    products: float
    is_complete: bool
    def __init__(
        self,
        graph: Graph,
        most_values: float,
        most_products: float,
        most_work: float,
        has_hubs: bool = True,
        halo: int = 0,
    ) -> None: ...
    def tree(self) -> tuple[Vertices, Vertices, Vertices, Vertices]: ...
