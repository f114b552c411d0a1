from ..._core.method import Goal
from ..._core.types import Floats
from .cycle import Cycle
from .krylov import Krylov
from .level import Steps

class ConjugateGradients(Krylov):
    def __init__(self, cycle: Cycle, wide: Steps) -> None: ...
    def start(
        self,
        residuals: list[Floats],
        goals: list[Goal],
        earlier: ConjugateGradients | None = None,
        guesses: list[Floats] | None = None,
    ) -> None: ...
    def reports(self) -> list[tuple[bool, bool]]: ...
