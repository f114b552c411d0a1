from ..._core.types import Floats
from ..core.forest import HeavyForest
from ..core.graph import Graph

def tree_sums(
    graph: Graph,
    forest: HeavyForest,
    supply: Floats,
    potentials: Floats,
    extra_doubt: Floats,
    workers: int,
) -> tuple[float, float, float, float]: ...
