from .._types import Floats
from .graph import Graph

def true_residual(
    graph: Graph,
    diagonal: Floats,
    leaks: Floats,
    supply: Floats,
    potentials: Floats,
    residual: Floats,
    workers: int,
) -> tuple[float, float, float, float]: ...
def residual(graph: Graph, supply: Floats, potentials: Floats) -> Floats: ...
