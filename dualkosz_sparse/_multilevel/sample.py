"""The fill of a coarse level, as cheap evidence on the fill of the whole graph."""

from .._direct.fill import Size
from .._direct.ordering import has_hubs
from .._direct.plan import Budget
from .._ext.core.graph import Graph
from .._ext.direct.minimum_degree import Ordering
from .coarsening import Coarsening

# The sample is the first level that is this many times smaller than the graph.
LEAST_RATIO = 20
# A front grows as this power of that ratio, as it does in three dimensions.
FRONT_GROWTH = 2 / 3


class CoarseSample(Coarsening):
    """The default coarsening, which keeps one of the graphs that it makes."""

    def __init__(self, top: Graph) -> None:
        self.top = top
        self.graph: Graph | None = None

    def sparsified(self, coarse: Graph, threads: int) -> Graph:
        if self.graph is None or LEAST_RATIO * self.graph.size > self.top.size:
            self.graph = coarse
        return coarse

    def suggests_a_factor(self, budget: Budget) -> bool:
        """Whether it is worth ordering the whole graph, to count its fill.

        A hub's aggregate is huge, and hides the fill among its members.
        """
        if self.graph is None or has_hubs(self.top):
            return False
        growth = (self.top.size / self.graph.size) ** FRONT_GROWTH
        values, products = budget.limit()
        limit = values / growth**2, products / growth**3
        found = Ordering(self.graph, *limit, float("inf"))
        size = Size(found.values * growth**2, found.products * growth**3)
        return found.is_complete and not budget.refuses(size)
