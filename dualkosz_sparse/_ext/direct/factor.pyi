from ..._core.types import Floats, Vertices
from ..core.graph import Graph

class Factor:
    size: int
    stored: int
    position: Vertices
    def potentials(self, supply: Floats) -> Floats: ...

def factor_if_cheap(graph: Graph, budget: float, most_stored: int) -> Factor | None: ...
