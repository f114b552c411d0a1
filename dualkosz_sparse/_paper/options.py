"""The options of Algorithm 4, whether its cuts are drawn once or in every round."""

from .._ext.core.graph import Graph
from .algorithm import check_count, check_fraction

# d, the number of cuts that a level hands down, is at most this fraction of its
# vertices, so that every level is smaller than the one above.
MAX_CUT_FRACTION = 0.5
# The sparsifier's error. At the paper's 1/100 no real graph loses an edge.
GAMMA = 0.85
LEAST_GAMMA = 1e-50  # keeps every edge too, and its square does not underflow
# The error of a recursive call, with `redraw`. Tighter calls do not save rounds above,
# and looser ones lose too much of each.
EPSILON = 0.2
# Dense elimination of this many vertices costs less than building their tree.
BASE_SIZE = 128


class RecursionOptions:
    def __init__(
        self,
        *,
        d: int | None = None,
        delta: float | None = None,
        gamma: float = GAMMA,
        epsilon: float = EPSILON,
        n0: int = BASE_SIZE,
        redraw: bool = False,
    ) -> None:
        if d is not None and delta is not None:
            raise ValueError(
                "give d or delta, not both: delta sets d = m ** (1 - delta)"
            )
        if redraw not in (False, True):
            raise TypeError(f"redraw must be True or False, got {redraw!r}")
        self.d = None if d is None else check_count("d", d, 1)
        self.delta = None if delta is None else check_fraction("delta", delta)
        self.gamma = max(check_fraction("gamma", gamma), LEAST_GAMMA)
        self.epsilon = check_fraction("epsilon", epsilon)
        self.n0, self.redraw = check_count("n0", n0, 2), redraw

    def cut_fraction(self, top: Graph, default: float) -> float:
        return default if self.d is None else min(self.d, top.size) / max(top.size, 1)

    def cuts(self, graph: Graph, fraction: float) -> int:
        """d. Lower levels keep the top's fraction of n, or its exponent."""
        count = fraction * graph.size
        if self.delta is not None:
            count = (graph.entries / 2) ** (1 - self.delta)
        return max(1, min(round(count), int(MAX_CUT_FRACTION * graph.size)))
