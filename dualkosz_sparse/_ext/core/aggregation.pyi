from ..._core.types import Vertices
from .graph import Graph

STRONG_FRACTION: float

def find_aggregates(
    graph: Graph, workers: int, alone: Vertices | None = None, checks_load: bool = True
) -> tuple[int, Vertices]: ...
