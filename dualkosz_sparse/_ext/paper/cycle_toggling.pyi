from ..._core.types import Floats, Indices, Vertices
from .tree import Tree

class Decomposition:
    levels: int
    def __init__(self, tree: Tree) -> None: ...
    def toggle(
        self,
        edges: Indices,
        tails: Vertices,
        heads: Vertices,
        resistances: Floats,
        cycle_resistances: Floats,
        potentials: Floats,
        flows: Floats,
    ) -> None: ...
