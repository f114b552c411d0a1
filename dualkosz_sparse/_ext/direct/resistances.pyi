from ..._core.types import Floats
from ..core.graph import Graph
from .factor import Factor

def edge_resistances(factor: Factor, graph: Graph) -> Floats: ...
