from typing import Any

from numpy.typing import NDArray

from .._types import Floats, Offsets, Vertices

class Survey:
    indices_valid: bool
    finite: bool
    canonical: bool
    symmetric: bool
    largest: float

def survey(
    indptr: NDArray[Any], indices: NDArray[Any], data: Floats, workers: int
) -> Survey: ...
def read_edges(
    indptr: NDArray[Any],
    indices: NDArray[Any],
    data: Floats,
    found: Survey,
    scale: float,
    workers: int,
) -> tuple[Offsets, Vertices, Floats, Floats, Floats]: ...
