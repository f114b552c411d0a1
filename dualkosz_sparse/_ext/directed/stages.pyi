from ..._core.types import Floats, Indices, Vertices
from ..core.graph import Graph
from ..direct.exact import Substitution
from ..direct.factor import Factor
from ..direct.structure import Structure

def first_columns(structure: Structure) -> Vertices: ...

class StagedSolve(Substitution):
    length: int
    def __init__(
        self,
        schedule: tuple[Vertices, int, Graph, Vertices, Indices],
        factors: list[Factor],
        is_transposed: bool,
        is_block: bool,
        workers: int,
    ) -> None: ...
    def window(self, offset: int, size: int) -> Floats: ...
    def run(self, first: int, last: int) -> None: ...
