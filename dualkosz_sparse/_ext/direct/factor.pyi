from ..._core.types import Floats
from ..core.graph import Graph
from .kernels import Kernels
from .structure import Structure

class Factor:
    structure: Structure
    is_definite: bool
    def __init__(
        self,
        structure: Structure,
        graph: Graph,
        kernels: Kernels,
        workers: int,
        transpose: Graph | None = None,
        has_diagonal: bool = False,
    ) -> None: ...
    def transposed(self) -> Factor: ...
    def pivot_inverses(self) -> Floats: ...
    def largest_multiplier(self) -> float: ...
