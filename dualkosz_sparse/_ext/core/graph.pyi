from ..._core.types import Floats, Offsets, Vertices

class Indefinite(ArithmeticError): ...

class Graph:
    size: int
    entries: int
    chunks: int
    def __init__(
        self,
        starts: Offsets,
        neighbours: Vertices,
        weights: Floats,
        ground: Floats,
        like: Graph | None = None,
    ) -> None: ...
    def arrays(self) -> tuple[Offsets, Vertices, Floats, Floats]: ...
    def is_scattered(self) -> bool: ...
    def has_pattern_of(self, other: Graph) -> bool: ...
