from ..._core.method import Goal
from ..._core.types import Floats
from ..core.graph import Graph
from .cycle import Cycle

class Preconditioned:
    length: int
    def apply(self, supply: Floats, result: Floats) -> None: ...

class UnderCycle(Preconditioned):
    def __init__(self, cycle: Cycle) -> None: ...

class UnderJacobi(Preconditioned):
    def __init__(self, graph: Graph, diagonal: Floats, workers: int) -> None: ...

class BiCGStab:
    system: Preconditioned
    iterations: int
    finished: bool
    has_stalled: bool
    def __init__(
        self, system: Preconditioned, scaling: Floats | None = None
    ) -> None: ...
    def start(self, residual: Floats, goal: Goal) -> None: ...
    def advance(self, norms: Floats) -> int: ...
    def correction(self, result: Floats) -> None: ...
