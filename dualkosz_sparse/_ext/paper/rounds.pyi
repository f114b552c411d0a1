from ..._core.types import Floats, Vertices
from ..core.graph import Graph
from .tree import Tree

def exact_rounds(
    graph: Graph, tree: Tree, supply: Floats, cuts: Vertices, epsilon: float
) -> Floats: ...
