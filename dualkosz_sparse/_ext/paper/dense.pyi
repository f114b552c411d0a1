from ..._core.types import Floats
from ..core.graph import Graph

class DenseFactor:
    size: int
    def __init__(self, graph: Graph) -> None: ...
    def potentials(self, supply: Floats) -> Floats: ...
