from enum import IntEnum

from ..._core.types import Floats, Vertices
from ..core.graph import Graph

class Summation(IntEnum):
    QUICK = 0
    CAREFUL = 1
    EXACT = 2
    PLAIN = 3

def residual(
    graph: Graph, supply: Floats, potentials: Floats, careful: bool = False
) -> Floats: ...
def exact_residual(
    graph: Graph, diagonal: Floats, supply: Floats, potentials: Floats
) -> Floats: ...

class Equations:
    def __init__(
        self,
        graph: Graph,
        diagonal: Floats,
        scales: Floats,
        sum_errors: Floats | None = None,
        dirichlet: Vertices | None = None,
    ) -> None: ...
    def settle(self, supply: Floats, potentials: Floats) -> None: ...
    def measure(
        self,
        supply: Floats,
        potentials: Floats,
        residual: Floats,
        summation: Summation,
        workers: int,
    ) -> tuple[float, float, float, float, float]: ...
