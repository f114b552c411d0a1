"""The default method: a factor or the cycle. Counts decide, before any arithmetic."""

import math
from typing import NamedTuple

import numpy as np

from .._core.container import usable_memory
from .._core.method import Method
from .._direct.factorization import LIFTS
from .._direct.fill import Size
from .._direct.low_degree import SMALL_SIZE, Thinned, is_tree_like, thin, thin_if_large
from .._direct.method import Direct
from .._direct.plan import Budget, FactorPlan, plan_factor
from .._ext.core.graph import Graph
from .._multilevel.coarsening import build_levels, usual_negative_fraction
from .._multilevel.iteration import Multilevel
from .._multilevel.levels import Level
from .._multilevel.sample import CoarseSample
from .._multilevel.w_cycle import sweep_work
from .._system.system import System

MANY_SOLVES = 100  # the number of solves that a `DualKOSZ` expects by default
TO_A_TOLERANCE = 0.55  # the cost of a solve with rtol, over that of one without
SCALING_SOLVES = 4  # what the search for a scaling would cost the cycle
# Where so many solves are at stake, a guess at the factor's size is checked against the
# fill of a coarse level. At the second count, only the whole graph's fill will do.
SOLVES_WORTH_A_SAMPLE, SOLVES_WORTH_AN_ORDERING = 5, 2000
MEMORY = usable_memory()
# Bytes for a factor that nobody asked for. Its fronts take as much room again.
MEMORY_BUDGET = min(2**31, MEMORY / 4)

# Estimated times, in the unit of _direct/plan.py. ORDERING, CYCLE_SET_UP and
# CYCLE_SOLVE are per unit of a graph's `sweep_work`. CYCLE_CALLS is the fixed
# overhead of one set-up or one solve.
ORDERING, CYCLE_SET_UP, CYCLE_SOLVE, CYCLE_CALLS = 65, 20, 42, 300_000
# Factors by which the cycle slows: ROUGH_SLOWDOWN if the largest weight is over ROUGH
# times the smallest, SIGNED_SLOWDOWN if some weights are negative, and
# MOSTLY_NEGATIVE_SLOWDOWN if most are, since few vertices can then be aggregated.
ROUGH, ROUGH_SLOWDOWN, SIGNED_SLOWDOWN, MOSTLY_NEGATIVE_SLOWDOWN = 10, 1.5, 2, 20
# Negative weights that take this fraction of most diagonals, as in rotated anisotropy,
# can slow it ten times. So a factor is taken if it is a plane mesh's: these are the
# most values and products, for each entry.
PERVASIVE_FRACTION, PLANE_FILL, PLANE_PRODUCTS = 0.04, 10, 2500
TREE_SLOWDOWN = 4.5  # of the cycle, on what thinning leaves of a tree-like graph
SCATTERED_SLOWDOWN = 1.8  # of the ordering too, if neighbours are far apart in memory


class Needs(NamedTuple):
    solves: float  # at default accuracy
    slowdown: float = 1.0  # of the cycle, beside its speed on a lattice
    may_be_indefinite: bool = False
    lifts: tuple[float, ...] = ()  # for `despite_rounding`

    @classmethod
    def of(cls, system: System, solves: float) -> "Needs":
        solves = solves and solves + system.mapping.set_up_solves
        system = system.unconstrained
        stored, graph = system.stored, system.graph
        if not system.may_hide_null_vectors:
            is_rough = stored.largest_weight > ROUGH * stored.smallest_weight
            return cls(solves, ROUGH_SLOWDOWN if is_rough else 1.0)
        is_mostly = 2 * np.count_nonzero(graph.arrays()[2] < 0) > graph.entries
        slowdown = MOSTLY_NEGATIVE_SLOWDOWN if is_mostly else SIGNED_SLOWDOWN
        may_factor = solves and system.mapping.is_identity
        if may_factor and stored.is_laplacian_with_few_negatives():
            return cls(solves, slowdown, True, LIFTS)
        return cls(solves, slowdown, False, LIFTS[:1])


class Planner:
    """Sets up one matrix's graphs. Those with one pattern share an ordering."""

    def __init__(self, solves: float = 0, known: FactorPlan | None = None) -> None:
        """`solves` are those that the final graph expects."""
        self.solves, self.known = solves, known
        self.known_general: FactorPlan | None = None

    def __call__(self, graph: Graph, threads: int) -> Method:
        return self.factor_or_cycle(graph, threads, Needs(TO_A_TOLERANCE))

    def exact(self, graph: Graph, threads: int) -> Direct | None:
        return self.factor(graph, threads, Needs(self.solves + SCALING_SOLVES))

    def factor_or_cycle(self, graph: Graph, threads: int, needs: Needs) -> Method:
        """The method that does the expected solves sooner."""
        if method := self._despite_negative_weights(graph, threads, needs):
            return method.since("negative weights in most rows would slow the cycle")
        if not needs.solves:
            return Multilevel.of(graph, threads).since("an iteration was asked for")
        thinned, plan = self._plan(graph, threads, needs)
        expected = f"for {math.ceil(min(needs.solves, 1e15)):,} expected solves"
        if not plan.structure:
            levels, plan = self._levels_and_plan(graph, threads, needs, thinned, plan)
            if not plan.structure:
                return Multilevel(levels).since(_why_not_a_factor(plan, expected))
            del levels
        method = Direct(thinned, plan, threads, needs.may_be_indefinite)
        return method.since(f"a factor costs less than the cycle, {expected}")

    def _levels_and_plan(
        self,
        graph: Graph,
        threads: int,
        needs: Needs,
        thinned: Thinned,
        refused: FactorPlan,
    ) -> tuple[list[Level], FactorPlan]:
        """Build the multigrid levels, and reconsider the factor that was `refused`.

        If only an estimate of the fill ruled it out, and enough solves are expected, a
        coarse level is ordered. If its fill is low, the whole graph is ordered too.
        """
        top = thinned
        if thinned.names is None and needs.may_be_indefinite:
            top = thin(graph, threads)
        if not (refused.is_guess and needs.solves >= SOLVES_WORTH_A_SAMPLE):
            return build_levels(graph, threads, top), refused
        sample = CoarseSample(thinned.graph)
        # A factor may yet need the tables that the levels use up.
        levels = build_levels(graph, threads, top.copy(), coarsening=sample)
        budget = cost_of_the_cycle(thinned.graph, needs, graph.size)
        if not sample.suggests_a_factor(budget):
            return levels, refused
        budget = budget._replace(ordering_time=None)
        return levels, self.plan(thinned.graph, budget, threads)

    def _despite_negative_weights(
        self, graph: Graph, threads: int, needs: Needs
    ) -> Direct | None:
        if not needs.lifts or usual_negative_fraction(graph) <= PERVASIVE_FRACTION:
            return None
        values = min(PLANE_FILL * graph.entries, MEMORY_BUDGET / 8)
        limit = Size(values, PLANE_PRODUCTS * graph.entries)
        return self.factor(graph, threads, needs, Budget(limit, ordering_time=0))

    def factor(
        self, graph: Graph, threads: int, needs: Needs, budget: Budget | None = None
    ) -> Direct | None:
        """If it fits the budget, or by default if the expected solves repay it."""
        thinned, plan = self._plan(graph, threads, needs, budget)
        if not plan.structure:
            return None
        return Direct(thinned, plan, threads, needs.may_be_indefinite)

    def factor_regardless(self, graph: Graph, threads: int, needs: Needs) -> Direct:
        """Refuses only a factor that cannot fit, with as much again for its fronts."""
        memory = usable_memory()
        thinned, plan = self._plan(graph, threads, needs, Budget(Size(memory / 16)))
        if not plan.structure:
            raise too_large(plan.size.values, memory)
        return Direct(thinned, plan, threads, needs.may_be_indefinite)

    def _plan(
        self, graph: Graph, threads: int, needs: Needs, budget: Budget | None = None
    ) -> tuple[Thinned, FactorPlan]:
        thinned = thin_if_large(graph, threads, needs.may_be_indefinite)
        budget = budget or cost_of_the_cycle(thinned.graph, needs, graph.size)
        return thinned, self.plan(thinned.graph, budget, threads)

    def plan(self, graph: Graph, budget: Budget, threads: int) -> FactorPlan:
        plan = plan_factor(graph, budget, self.known, threads=threads)
        self.known = plan if plan.structure else self.known
        return plan


def _why_not_a_factor(plan: FactorPlan, expected: str) -> str:
    if 8 * plan.size.values > MEMORY_BUDGET:
        return f"a factor would exceed the budget of {MEMORY_BUDGET / 2**30:g} GiB"
    return f"the cycle costs less than a factor, {expected}"


def too_large(values: float, memory: float, may_iterate: bool = True) -> MemoryError:
    advice = (
        "method='multilevel' needs far less"
        if may_iterate
        else "A is no Laplacian, so no iteration can take its place"
    )
    return MemoryError(
        f"the factor needs over {values / 2**26:,.3g} GiB, but only "
        f"{memory / 2**30:,.3g} can be had; {advice}"
    )


def cost_of_the_cycle(graph: Graph, needs: Needs, whole_size: int) -> Budget:
    work, solves = sweep_work(graph.size, graph.entries), min(needs.solves, 1e9)
    is_large, slowdown = graph.size > SMALL_SIZE, needs.slowdown
    if is_large and graph.is_scattered():
        work = int(SCATTERED_SLOWDOWN * work)
    if is_tree_like(graph.size, graph.entries, whole_size):
        slowdown *= TREE_SLOWDOWN
    time = (CYCLE_SET_UP + solves * slowdown * CYCLE_SOLVE) * work
    time += (1 + solves) * CYCLE_CALLS
    ordering = ORDERING * work if solves < SOLVES_WORTH_AN_ORDERING else None
    return Budget(Size(MEMORY_BUDGET / 8), time, solves, ordering)
