from ..._core.types import Floats
from .level import LevelVectors, Steps

class Cycle(LevelVectors):
    def __init__(
        self, level: object, length: int, steps: Steps, workers: int
    ) -> None: ...
    def apply(self, supplies: list[Floats], results: list[Floats]) -> None: ...
