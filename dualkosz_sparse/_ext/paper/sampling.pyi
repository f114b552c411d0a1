from ..._core.types import Floats, Vertices
from ..core.graph import Graph

def sample_edges(
    graph: Graph,
    parent: Vertices,
    conductances: Floats,
    oversampling: float,
    seed: int,
    workers: int,
) -> Graph: ...
