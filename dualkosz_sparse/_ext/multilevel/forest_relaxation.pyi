from ..._core.types import Floats, Vertices
from ..core.forest import MaxSpanningForest
from .smoother import Jacobi

class ForestRelaxation(Jacobi):
    def __init__(
        self, forest: MaxSpanningForest, diagonal: Floats, row_of: Vertices
    ) -> None: ...
