from ..._core.types import Vertices
from ..core.graph import Graph
from .slices import SlicedGraph

def edge_places(
    graph: Graph, sliced: SlicedGraph, row_of: Vertices, workers: int
) -> Vertices: ...
def reweigh(
    graph: Graph,
    basis: SlicedGraph,
    row_of: Vertices,
    places: Vertices,
    aggregate_of: Vertices,
    targets: Vertices,
    exact: bool,
    workers: int,
) -> tuple[SlicedGraph, int] | None: ...
def recontract(
    graph: Graph, coarse: Graph, aggregate_of: Vertices, targets: Vertices
) -> Graph: ...
