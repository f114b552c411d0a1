from ..._core.types import Vertices
from ..multilevel.smoother import GaussSeidel
from .cut_sweep import CutSweep

class CutToggling(GaussSeidel):
    sweep: CutSweep
    stretch: float
    def __init__(
        self, sweep: CutSweep, parent: Vertices, row_at: Vertices, stretch: float
    ) -> None: ...
