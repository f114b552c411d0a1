from typing import TypeAlias

from ..._core.types import Floats, Vertices
from ..core.graph import Graph
from ..direct.exact import Substitution

Report: TypeAlias = tuple[float, bool, float, float, float]
Limits: TypeAlias = tuple[float, float, float, float]

def describe_rows(
    scales: Floats, sums: Floats, leaks: Floats | None, ground: Floats
) -> tuple[Floats, bool]: ...

class CheckedSolve:
    exact: Substitution
    def __init__(
        self,
        exact: Substitution,
        graph: Graph,
        rows: Floats,
        scalings: tuple[Floats, ...] | None,
        nulls: tuple[Vertices, Floats],
        by_drops: bool,
        workers: int,
    ) -> None: ...
    def solve_one(
        self, b: Floats, x: Floats, rounds: bool, limits: Limits
    ) -> Report: ...
    def solve_block(
        self, b: Floats, x: Floats, rounds: bool, limits: Limits
    ) -> list[Report]: ...
