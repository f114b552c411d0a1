"""Factor or cycle? Counts decide, once, before any arithmetic."""

import math
from typing import NamedTuple

from .._core.container import usable_memory
from .._core.method import Method
from .._direct.factorization import Size, analyse
from .._direct.fill import estimate_size
from .._direct.low_degree import Thinned, is_tree_like, thin, untouched
from .._direct.method import Direct
from .._ext.core.graph import Graph, Indefinite
from .._ext.direct.structure import Structure
from .._multilevel.coarsening import build_levels
from .._multilevel.iteration import Multilevel

MANY_SOLVES = 100  # what a solver that is kept expects
TO_A_TOLERANCE = 0.55  # of a solve at default accuracy
SCALING_SOLVES = 4  # what the search for a scaling would cost the cycle
# Bytes for a factor that nobody asked for. Its fronts take as much room again.
MEMORY_BUDGET = min(2**31, usable_memory() / 4)
# Where so many solves are at stake, a guess at the factor's size is not trusted.
SOLVES_WORTH_AN_ORDERING = 2000
# Up to this size a graph is factored as it stands, since thinning costs more in Python.
SMALL_SIZE = 1200

# Costs, in units of the time that a solve spends on one value of a factor. A graph's
# work is its entries, and four for each vertex.
VERTEX_WORK = 4
CYCLE_SET_UP, CYCLE_SOLVE, CYCLE_CALLS = 20, 42, 300_000  # by work; and for any graph
ORDERING, VALUE, PRODUCT = 65, 10, 0.07  # by work; for each value and product to make
READ = 5  # for each entry that the ordering reads
TREE_SLOWDOWN = 4.5  # of the cycle, on what thinning leaves of a tree-like graph
SCATTERED_SLOWDOWN = 1.8  # of both, if neighbours are far apart in memory


class Needs(NamedTuple):
    solves: float  # at default accuracy
    slowdown: float = 1.0  # of the cycle, beside its speed on a lattice
    may_be_indefinite: bool = False


class Planner:
    """Sets up one matrix's graphs. Those with one pattern share an ordering."""

    def __init__(self, solves: float = 0, earlier: "Planner | None" = None) -> None:
        """`solves` are those that the final graph expects."""
        self.solves = solves
        self._known: tuple[Graph, Structure] | None = (
            earlier._known if earlier else None
        )

    def __call__(self, graph: Graph, threads: int) -> Method:
        return self.factor_or_cycle(graph, threads, Needs(TO_A_TOLERANCE))[0]

    def exact(self, graph: Graph, threads: int) -> Direct | None:
        return self.factor(graph, threads, Needs(self.solves + SCALING_SOLVES))

    def factor_or_cycle(
        self, graph: Graph, threads: int, needs: Needs
    ) -> tuple[Method, str]:
        """The method that does the expected solves sooner, and why."""
        if not needs.solves:
            return Multilevel.of(graph, threads), "an iteration was asked for"
        thinned = _thinned(graph, threads, needs)
        found = self._structure(thinned.graph, needs, graph.size)
        expected = f"for {math.ceil(min(needs.solves, 1e15)):,} expected solves"
        if isinstance(found, Structure):
            method = Direct(thinned, found, threads, needs.may_be_indefinite)
            return method, f"a factor costs less than the cycle, {expected}"
        reason = f"the cycle costs less than a factor, {expected}"
        if 8 * found.values > MEMORY_BUDGET:
            reason = (
                f"a factor would exceed the budget of {MEMORY_BUDGET / 2**30:g} GiB"
            )
        if thinned.names is None and needs.may_be_indefinite:
            thinned = thin(graph, threads)
        return Multilevel(build_levels(graph, threads, thinned)), reason

    def factor(self, graph: Graph, threads: int, needs: Needs) -> Direct | None:
        """If the expected solves repay it."""
        thinned = _thinned(graph, threads, needs)
        found = self._structure(thinned.graph, needs, graph.size)
        if isinstance(found, Size):
            return None
        return Direct(thinned, found, threads, needs.may_be_indefinite)

    def factor_regardless(self, graph: Graph, threads: int, needs: Needs) -> Direct:
        """Refuses only a factor that cannot fit. Its fronts take as much room again."""
        thinned, memory = _thinned(graph, threads, needs), usable_memory()
        found = self._recall(thinned.graph) or analyse(thinned.graph, Size(memory / 16))
        if isinstance(found, Size):
            raise MemoryError(
                f"the factor needs over {found.values / 2**26:,.3g} GiB, but only "
                f"{memory / 2**30:,.3g} can be had; method='multilevel' needs far less"
            )
        self._known = thinned.graph, found
        return Direct(thinned, found, threads, needs.may_be_indefinite)

    def has_structure_of(self, other: "Planner") -> bool:
        return bool(self._known and other._known and self._known[1] is other._known[1])

    def _recall(self, graph: Graph) -> Structure | None:
        known = self._known
        return known[1] if known and known[0].has_pattern_of(graph) else None

    def _structure(
        self, graph: Graph, needs: Needs, whole_size: int
    ) -> Structure | Size:
        found = self._recall(graph) or _plan(graph, needs, whole_size)
        if isinstance(found, Structure):
            self._known = graph, found
        return found


def _thinned(graph: Graph, threads: int, needs: Needs) -> Thinned:
    """Thinning takes no negative pivot."""
    if graph.size > SMALL_SIZE:
        try:
            return thin(graph, threads)
        except Indefinite:
            if not needs.may_be_indefinite:
                raise
    return untouched(graph)


def _plan(graph: Graph, needs: Needs, whole_size: int) -> Structure | Size:
    work, solves = graph.entries + VERTEX_WORK * graph.size, min(needs.solves, 1e9)
    if graph.size > SMALL_SIZE and graph.is_scattered():
        work = int(SCATTERED_SLOWDOWN * work)
    slowdown = needs.slowdown * (
        TREE_SLOWDOWN if is_tree_like(graph.size, graph.entries, whole_size) else 1
    )
    cycle = (CYCLE_SET_UP + solves * slowdown * CYCLE_SOLVE) * work
    cycle += (1 + solves) * CYCLE_CALLS
    spare, per_value = cycle - ORDERING * work, VALUE + solves

    def cost(size: Size) -> float:
        return per_value * size.values + PRODUCT * size.products

    limit = Size(min(spare / per_value, MEMORY_BUDGET / 8), spare / PRODUCT)
    if limit.values < graph.entries / 2:
        return Size(graph.entries / 2, 0)
    if graph.size > SMALL_SIZE and solves < SOLVES_WORTH_AN_ORDERING:
        guess = estimate_size(graph)
        if cost(guess) > spare or guess.values > MEMORY_BUDGET / 8:
            return guess
    # Once the ordering is paid for, a factor need only beat the cycle.
    limit = Size(min(cycle / per_value, MEMORY_BUDGET / 8), cycle / PRODUCT)
    found = analyse(graph, limit, cycle / READ)
    if isinstance(found, Structure):
        size = Size(found.values, found.products)
        return size if cost(size) > cycle else found
    return found
