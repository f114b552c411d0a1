"""Runs one of the paper's algorithms as a method of the solver."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .._core.errors import SlowMethodWarning, warn
from .._core.method import Correction, Goal, Method, Progress, Workspace
from .._core.types import Floats
from .._ext.core.graph import Graph, Indefinite
from .._ext.system.components import label_components
from .algorithm import Algorithm, LinearMap
from .edges import EdgeList
from .network import Network, dual_value
from .signed import correct_signed

# Row sums within this share of the diagonal are rounding, which refinement removes.
NEGLIGIBLE_GROUND = 4 * np.finfo(float).eps
# Negative entries above this share of the diagonal need an outer Krylov iteration.
NEGLIGIBLE_NEGATIVE = 1e-10
# A round of refinement ends at this ratio of gap to energy: ten digits.
ROUND_GAP = 1e-20
# The default maxiter, in proved counts for one round. Signed weights need many.
ROUND_ALLOWANCE = 50
# Epochs in a typical solve, and operations in an hour, for the warning.
TYPICAL_EPOCHS = 30
OPERATIONS_PER_HOUR = 3.6e12


class PaperMethod(Method):
    """The algorithm runs on the positive edges, with the ground as the last vertex."""

    is_steady = False  # random toggles can miss an error for a long time
    keeps_small_entries = False

    def __init__(
        self, make: Callable[[Network], Algorithm], graph: Graph, seed: int
    ) -> None:
        self.graph = graph
        closed, self.is_signed = _close(graph)
        self.network = Network(closed, root=graph.size)
        self.algorithm = make(self.network)
        self.seed = seed
        self.default_maxiter = ROUND_ALLOWANCE * self.proved_count(ROUND_GAP)
        self._frozen: LinearMap | None = None
        work = TYPICAL_EPOCHS * self.algorithm.epoch * self.algorithm.work
        if work > OPERATIONS_PER_HOUR:
            warn(
                f"on {graph.size:,} vertices this method may take some "
                f"{work / OPERATIONS_PER_HOUR:,.0f} hours; the default, "
                "method='multilevel', is made for graphs of this size",
                SlowMethodWarning,
            )

    def proved_count(self, epsilon: float) -> int:
        """Theorem 1's K, after which the expected gap is epsilon of the energy."""
        logarithm = math.log(max(self.network.stretch, 1) / epsilon)
        return max(1, math.ceil(self.algorithm.epoch * logarithm))

    @contextmanager
    def workspace(self, threads: int) -> Iterator["PaperWorkspace"]:
        yield PaperWorkspace(self)

    def prepare_preconditioner(self) -> None:
        self.frozen()

    def frozen(self) -> LinearMap:
        if self._frozen is None:
            self._frozen = self.algorithm.freeze(np.random.default_rng([self.seed, 1]))
        return self._frozen

    def to_network(self, supply: Floats) -> Floats:
        """Each root, the ground among them, takes up the balance of its tree."""
        extended = np.append(supply, 0.0)[self.network.order]
        roots = self.network.is_root
        extended[roots] -= self.network.tree.cut_totals(extended)[roots]
        return extended

    def from_network(self, potentials: Floats, out: Floats) -> None:
        grounded = self.network.tree.arrays()[1][0]  # the ground is vertex 0
        out[self.network.order[1:]] = potentials[1:]
        out[self.network.order[1:grounded]] -= potentials[0]

    def describe(self) -> str:
        return f"total stretch {self.network.stretch:,.1f}; {self.algorithm.describe()}"


class PaperWorkspace(Workspace):
    def __init__(self, method: PaperMethod) -> None:
        self.method = method
        self.restart()

    def restart(self) -> None:
        self.rng = np.random.default_rng(self.method.seed)

    def correct(self, asked: list[Correction]) -> list[Progress]:
        (wanted,) = asked
        if self.method.is_signed:
            return [correct_signed(self.method.graph, self.run, *wanted)]
        return [self.run(*wanted, ROUND_GAP)]

    def run(
        self,
        residual: Floats,
        goal: Goal,
        out: Floats,
        observe: Callable[[], None] | None,
        epsilon: float,
    ) -> Progress:
        """Iterate until the goal, or a gap of epsilon, or at most the proved count."""
        method = self.method
        network, algorithm = method.network, method.algorithm
        supply = method.to_network(residual)
        advance = algorithm.start(supply, self.rng)
        limit = min(goal.iterations, method.proved_count(epsilon))
        if not algorithm.epoch:  # there is nothing to toggle
            limit = 0
        iterations, norms, marked_at, marked = 0, [], 0, np.zeros_like(supply)
        while True:
            count = min(algorithm.interval, limit - iterations)
            potentials = advance(count)
            iterations += count
            residuals = network.residual(supply, potentials)
            norms.append(math.sqrt(np.einsum("i,i", residuals[1:], residuals[1:])))
            method.from_network(potentials, out)
            if observe:
                observe()
            if (
                iterations == limit
                or not norms[-1] > goal.norm
                or network.tree.gap(residuals)
                <= epsilon * dual_value(supply, potentials, residuals)
            ):
                break
            # A few toggles can miss the error, so moves are measured over an epoch.
            if goal.move and iterations - marked_at >= algorithm.epoch:
                if np.abs(potentials - marked).max() <= goal.move:
                    break
                marked_at, marked = iterations, potentials.copy()
        return Progress(iterations, norms)

    def precondition(self, supplies: list[Floats], outs: list[Floats]) -> None:
        method, (supply,), (out,) = self.method, supplies, outs
        method.from_network(method.frozen()(method.to_network(supply)), out)


def _close(graph: Graph) -> tuple[Graph, bool]:
    """The graph of positive edges and grounds, and whether much else is left out."""
    edges, ground = EdgeList.of(graph), graph.arrays()[3]
    sizes = np.abs(edges.weights)
    volumes = np.bincount(edges.tails, sizes, graph.size) + np.abs(ground)
    volumes += np.bincount(edges.heads, sizes, graph.size)
    tied = np.flatnonzero(ground > NEGLIGIBLE_GROUND * volumes).astype(np.int32)
    to_ground = EdgeList(tied, np.full_like(tied, graph.size), ground[tied])
    positive = edges.select(edges.weights > 0)
    closed = EdgeList.union(positive, to_ground).graph(graph.size + 1)
    is_signed = bool(
        (edges.weights < 0).any() or (ground < -NEGLIGIBLE_NEGATIVE * volumes).any()
    )
    if is_signed or ground.any():
        count, labels = label_components(graph, 1)
        singular = count - len(np.unique(labels[ground != 0]))
        if label_components(closed, 1)[0] != singular + 1:
            raise Indefinite("no positive edge leaves some set of vertices")
    return closed, is_signed
