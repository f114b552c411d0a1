from .graph import Graph

class DenseFactor:
    size: int
    def __init__(self, graph: Graph) -> None: ...
