from ..._core.types import Floats, Vertices
from ..core.graph import Graph
from .tree import Tree

def outward_weights(graph: Graph, cluster_of: Vertices) -> Floats: ...
def centre_distances(
    tree: Tree, order: Vertices, masses: Floats
) -> tuple[Floats, Vertices]: ...
def join_clusters(
    graph: Graph,
    cluster_of: Vertices,
    to_centre: Floats,
    clusters: Graph,
    pieces: int,
    piece_of: Vertices,
) -> tuple[Vertices, Vertices, Floats]: ...
