from .._types import Floats
from .forest import HeavyForest
from .graph import Graph

def tree_sums(
    graph: Graph,
    forest: HeavyForest,
    supply: Floats,
    potentials: Floats,
    extra_doubt: Floats,
    workers: int,
) -> tuple[float, float, float, float]: ...
