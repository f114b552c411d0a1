from ..._core.types import Floats, Vertices
from .elimination import Pivots
from .factor import Factor

class Substitution:
    width: int
    def apply(self, supplies: list[Floats], results: list[Floats]) -> None: ...
    def load(self, supplies: list[Floats]) -> None: ...
    def store(self, results: list[Floats]) -> None: ...

class ExactSolve(Substitution):
    def __init__(
        self,
        factor: Factor,
        pivots: Pivots,
        position: Vertices,
        is_block: bool,
        workers: int,
    ) -> None: ...

class PairedSolve(Substitution):
    def __init__(
        self, inner: Substitution, pairs: Vertices, before: Floats, after: Floats
    ) -> None: ...
