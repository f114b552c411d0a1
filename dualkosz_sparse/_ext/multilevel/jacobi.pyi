from ..._core.method import Goal
from ..._core.types import Floats
from ..core.graph import Graph
from .forest_relaxation import ForestRelaxation

def ball_radius(graph: Graph, seed: int, count: int) -> int: ...

class JacobiIteration:
    left: Floats
    def __init__(
        self,
        graph: Graph,
        diagonal: Floats,
        uniform_weight: float,
        folds: bool,
        forest: ForestRelaxation | None,
        workers: int,
    ) -> None: ...
    @property
    def finished(self) -> bool: ...
    @property
    def indefinite(self) -> bool: ...
    def start(self, residual: Floats, goal: Goal, solution: Floats) -> None: ...
    def step(self) -> float: ...
