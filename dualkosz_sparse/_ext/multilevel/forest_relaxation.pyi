from ..._core.types import Floats
from ..core.graph import Graph

class ForestRelaxation:
    def __init__(self, graph: Graph, diagonal: Floats) -> None: ...
