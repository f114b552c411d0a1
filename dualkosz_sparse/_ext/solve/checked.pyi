from ..._core.types import Floats
from ..core.graph import Graph
from ..direct.exact import Substitution
from ..system.null_space import NullSpace

class Trust:
    rounding: float
    reach: float
    condition: float
    contraction: float
    suspicion: float
    keeps_small_entries: bool
    may_be_singular: bool

def describe_rows(scales: Floats, sums: Floats) -> Floats: ...

class CheckedSolve:
    exact: Substitution
    def __init__(
        self,
        exact: Substitution,
        trust: Trust,
        graph: Graph,
        rows: Floats,
        scalings: tuple[Floats, Floats] | None,
        nulls: tuple[NullSpace, NullSpace],
        by_drops: bool,
        workers: int,
    ) -> None: ...
    def solve(
        self, b: Floats, x: Floats, residuals: Floats, rtol: float, is_single: bool
    ) -> None: ...
    def at_once(self, b: object) -> Floats | None: ...
    def measures(self) -> tuple[float, float]: ...
