from collections.abc import Callable

from ..._core.types import Floats, Mask, Vertices
from ..core.graph import Graph

def negative_fractions(graph: Graph) -> tuple[Floats, Floats]: ...
def softest_nearby(graph: Graph, diagonal: Floats) -> Floats: ...
def raise_bar(
    diagonal: Floats,
    fractions: Floats,
    softest: Floats,
    vertices: float,
    spread: Callable[[float, Mask, float], float],
) -> Mask: ...
def spread_corners(
    graph: Graph, softest: Floats, bar: float, is_corner: Mask
) -> None: ...
def sliver_corners(graph: Graph) -> Vertices: ...
