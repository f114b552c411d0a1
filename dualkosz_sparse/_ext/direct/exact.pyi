from ..._core.types import Floats, Vertices
from .elimination import Pivots
from .factor import Factor

class ExactSolve:
    width: int
    def __init__(
        self,
        factor: Factor,
        pivots: Pivots,
        position: Vertices,
        is_block: bool,
        workers: int,
    ) -> None: ...
    def apply(self, supplies: list[Floats], results: list[Floats]) -> None: ...
