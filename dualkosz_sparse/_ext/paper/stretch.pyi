from ..._core.types import Floats, Vertices
from .tree import Tree

def path_resistances(tree: Tree, tails: Vertices, heads: Vertices) -> Floats: ...
