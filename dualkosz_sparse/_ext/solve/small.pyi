from ..._core.types import Floats, Indices

LARGEST_SIZE: int

def solve_small(
    indptr: Indices,
    indices: Indices,
    data: Floats,
    by_columns: bool,
    b: Floats,
    x: Floats,
) -> tuple[float, bool] | None: ...
