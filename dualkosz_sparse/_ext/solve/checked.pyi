from typing import TypeAlias

from ..._core.types import Floats, Vertices
from ..core.graph import Graph
from ..direct.exact import Substitution

Report: TypeAlias = tuple[float, bool, float, float]

def describe_rows(
    scales: Floats, sums: Floats, leaks: Floats | None, ground: Floats
) -> tuple[Floats, bool]: ...

class CheckedSolve:
    def __init__(
        self,
        exact: Substitution,
        graph: Graph,
        rows: Floats,
        scalings: tuple[Floats, ...] | None,
        nulls: tuple[Vertices, Floats],
        limits: tuple[float, float, float],
        workers: int,
    ) -> None: ...
    def solve_one(self, b: Floats, x: Floats, rounds: bool) -> Report: ...
    def solve_block(self, b: Floats, x: Floats, rounds: bool) -> list[Report]: ...
