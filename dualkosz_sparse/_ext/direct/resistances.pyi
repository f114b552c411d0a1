from ..._core.types import Floats, Vertices
from ..core.graph import Graph
from .elimination import Pivots
from .factor import Factor

def resistances(
    factor: Factor, pivots: Pivots, position: Vertices, graph: Graph, across_edges: bool
) -> tuple[Floats, Floats]: ...
