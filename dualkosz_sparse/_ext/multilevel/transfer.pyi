from ..._core.types import Offsets, Vertices
from .slices import SlicedGraph

class Transfer:
    length: int
    def __init__(
        self,
        graph: SlicedGraph,
        row_of: Vertices,
        aggregate_of: Vertices,
        position_below: Vertices,
        length_below: int,
    ) -> None: ...
    def targets(self) -> Offsets: ...
