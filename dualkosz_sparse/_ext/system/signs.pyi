from ..._core.types import Floats, Vertices
from ..core.graph import Graph

def sample_signs(
    graph: Graph, diagonal: Floats
) -> tuple[float, float, float, bool]: ...
def compare_mirrors(
    graph: Graph, diagonal: Floats, slack: float, by_entry: bool
) -> tuple[bool, bool]: ...
def count_lines(graph: Graph, negligible: float) -> Vertices: ...
