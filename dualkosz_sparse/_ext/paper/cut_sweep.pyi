from ..._core.types import Floats, Vertices
from ..core.graph import Graph

class CutSweep:
    size: int
    count: int
    def shifts(self, residual: Floats, is_transposed: bool = False) -> Floats: ...

def record_sweep(
    graph: Graph, parent: Vertices, order: Vertices
) -> tuple[CutSweep, Floats, Floats]: ...
