from ..._core.types import Floats
from ..core.forest import MaxSpanningForest

class ForestRelaxation:
    def __init__(self, forest: MaxSpanningForest, diagonal: Floats) -> None: ...
