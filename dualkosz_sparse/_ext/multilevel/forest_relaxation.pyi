from ..._core.types import Floats
from ..core.forest import HeavyForest

class ForestRelaxation:
    def __init__(self, forest: HeavyForest, diagonal: Floats) -> None: ...
