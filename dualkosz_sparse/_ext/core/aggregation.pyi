from ..._core.types import Vertices
from .graph import Graph

STRONG_SHARE: float

def cut_into_pieces(
    graph: Graph, workers: int, alone: Vertices | None = None, checks_load: bool = True
) -> tuple[int, Vertices]: ...
