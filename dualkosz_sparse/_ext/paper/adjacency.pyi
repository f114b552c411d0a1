from ..._core.types import Offsets, Vertices

def adjacency(
    size: int, tails: Vertices, heads: Vertices
) -> tuple[Offsets, Vertices, Offsets]: ...
