from ..._core.types import Floats
from ..core.forest import MaxSpanningForest
from ..core.graph import Graph

def tree_sums(
    graph: Graph,
    forest: MaxSpanningForest,
    supply: Floats,
    potentials: Floats,
    extra_doubt: Floats,
    workers: int,
) -> tuple[float, float, float, float]: ...
