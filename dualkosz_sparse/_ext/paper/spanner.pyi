from ..._core.types import Floats, Mask, Offsets, Vertices

def spanner(
    tails: Vertices, heads: Vertices, weights: Floats, lifetimes: Offsets
) -> Mask: ...
