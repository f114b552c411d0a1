from ..._core.method import Goal
from ..._core.types import Floats
from .cycle import Cycle
from .krylov import Krylov
from .level import Steps

class BiCGStab(Krylov):
    has_stalled: bool
    def __init__(
        self, cycle: Cycle, wide: Steps, scaling: Floats | None = None
    ) -> None: ...
    def start(
        self, residual: Floats, goal: Goal, first_norm: float, guess: Floats | None
    ) -> None: ...
