from .._hierarchy import Level
from .._types import Floats
from .stage import Stage, Steps

class Cycle(Stage):
    def __init__(
        self, level: Level, length: int, steps: Steps, workers: int
    ) -> None: ...
    def apply(self, supplies: list[Floats], results: list[Floats]) -> None: ...
