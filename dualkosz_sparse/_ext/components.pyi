import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Vertices
from .graph import Graph

def label_components(graph: Graph, workers: int) -> tuple[int, Vertices]: ...
def find_floating(
    graph: Graph,
    diagonal: Floats,
    labels: Vertices,
    count: int,
    single_precision: bool,
) -> tuple[NDArray[np.bool_], bool]: ...

class NullSpace:
    dimension: int
    components: NDArray[np.intp]
    sizes: Floats
    def __init__(self, labels: Vertices, floats: NDArray[np.bool_]) -> None: ...
    def means(self, vector: Floats) -> Floats: ...
    def remove(self, vector: Floats, new_means: Floats | None = None) -> Floats: ...
    def maxima(self, vector: Floats) -> Floats: ...
