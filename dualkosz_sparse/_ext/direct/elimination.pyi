from ..._core.types import Floats, Vertices
from ..core.graph import Graph

def choose_low_degree(graph: Graph) -> Vertices: ...
def eliminate(
    graph: Graph,
    chosen: Vertices,
    names: Vertices,
    neighbours: Vertices,
    factors: Floats,
    workers: int,
) -> tuple[Graph, Vertices]: ...

class Pivots:
    count: int
    first: int
    def __init__(
        self,
        neighbours: Vertices,
        factors: Floats,
        position: Vertices,
        first: int,
        workers: int,
    ) -> None: ...
    def pivot_inverses(self) -> Floats: ...
    def largest_multiplier(self) -> float: ...
    def push(self, supply: Floats) -> None: ...
    def pull(self, supply: Floats, potentials: Floats) -> None: ...
