from ..._core.types import Floats, Indices

TINY_SIZE: int

def solve_tiny(
    indptr: Indices, indices: Indices, data: Floats, b: Floats, x: Floats
) -> tuple[float, float, float, float, float, float, bool] | None: ...
