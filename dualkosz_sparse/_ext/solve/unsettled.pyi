from ..._core.types import Floats
from ..core.graph import Graph

def keep_unsettled(
    graph: Graph,
    diagonal: Floats,
    supply: Floats,
    potentials: Floats,
    residual: Floats,
    settled: float,
    underflow: float,
) -> float: ...
