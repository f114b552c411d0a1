from typing import TypeAlias

from ..._core.types import Floats, Offsets, Vertices
from ..core.graph import Graph

Compressed: TypeAlias = tuple[Floats, Vertices, Vertices | Offsets]

def row_sums(starts: Offsets, weights: Floats, diagonal: Floats) -> Floats: ...
def negative_totals(starts: Offsets, weights: Floats) -> Floats: ...
def scaled_weights(
    starts: Offsets, neighbours: Vertices, weights: Floats, left: Floats, right: Floats
) -> Floats: ...
def mirror_weights(
    starts: Offsets, neighbours: Vertices, weights: Floats
) -> Floats | None: ...
def split_off(
    graph: Graph, diagonal: Floats, renamed: Vertices
) -> tuple[Compressed, Compressed]: ...
