from enum import IntFlag
from typing import Any

from numpy.typing import NDArray

from ..._core.types import Floats, Offsets, Vertices

NEGLIGIBLE_WEIGHT: float
DOMINANCE_SLACK: float

class Trait(IntFlag):
    NEGATIVE_WEIGHT = 1
    DEFICIT = 2
    WEAK_DIAGONAL = 4
    LONE_DIAGONAL = 8

class Survey:
    indices_valid: bool
    finite: bool
    canonical: bool
    symmetric: bool
    largest_diagonal: float
    largest_weight: float
    smallest_weight: float

def survey(
    indptr: NDArray[Any], indices: NDArray[Any], data: Floats, workers: int
) -> Survey: ...
def read_edges(
    indptr: NDArray[Any],
    indices: NDArray[Any],
    data: Floats,
    found: Survey,
    scale: float,
    penalty: float,
    workers: int,
) -> tuple[Offsets, Vertices, Floats, Floats, Floats, int]: ...
