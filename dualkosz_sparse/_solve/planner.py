"""The one planner: a factor or the cycle. Counts decide, before any arithmetic."""

import math
from contextlib import suppress
from functools import partial

from .._core.errors import explain_indefinite
from .._core.method import Method
from .._core.threads import thread_count
from .._direct.factorization import despite_rounding
from .._direct.fill import Size, estimate_size
from .._direct.form import Form
from .._direct.general import GeneralFactor, factor_form
from .._direct.low_degree import SMALL_SIZE, eliminate_if_large, eliminate_low_degrees
from .._direct.method import Direct, Factored
from .._direct.nodes import Nodes
from .._direct.ordering import SHARED_ENTRIES
from .._direct.plan import Budget, FactorPlan, plan_factor
from .._directed.block import Block
from .._directed.cycle import DirectedCycle, Tactics
from .._directed.digraph import Digraph
from .._directed.method import Directed, strong_parts
from .._directed.system import DirectedSystem
from .._ext.core.graph import Graph, Indefinite
from .._ext.direct.factor import Factor
from .._ext.system.matrix import DOMINANCE_SLACK
from .._multilevel.coarsening import build_levels, usual_negative_fraction
from .._multilevel.iteration import Multilevel
from .._multilevel.jacobi_first import JacobiFirst, suits_jacobi
from .._multilevel.sample import CoarseSample
from .._system.system import Kind, System
from . import costs
from .analysis import Problem
from .costs import SOLVES_IF_SIGNED, Needs
from .methods import METHODS, Task
from .settings import DEFAULT_SETTINGS, Settings

# With so many solves at stake, a guess at the factor's size is checked against the fill
# of a coarse level.
SOLVES_WORTH_A_SAMPLE = 5
# Negative weights that take this fraction of most diagonals, as in rotated anisotropy,
# can slow the cycle ten times. So a factor is taken if it is a plane mesh's: these are
# the most values and products, for each entry.
PERVASIVE_FRACTION, PLANE_FILL, PLANE_PRODUCTS = 0.04, 10, 2500


class Planner:
    """Builds the methods for one matrix. Graphs with one pattern share an ordering."""

    def __init__(
        self,
        settings: Settings = DEFAULT_SETTINGS,
        solves: float = 0,
        is_single: bool = False,
        earlier: "Planner | None" = None,
    ) -> None:
        """0 `solves` ask for the cycle, and a fraction stands for one solve with rtol.
        `earlier` planned for a matrix with the same pattern."""
        asked: float | None = settings.options.get("solves")
        self.solves = solves if asked is None else asked and max(asked, 1)
        self.settings, self.record = settings, METHODS[settings.method]
        self.is_single, self.threads = is_single, thread_count(settings.workers)
        self.workers, self.may_hand_over = settings.workers, self.record.may_hand_over
        self.is_update = bool(earlier)
        # Updates share an ordering, which the first of them weighs anew.
        is_repeated = bool(earlier and not earlier.is_update)
        self.needs = Needs(self.solves, 1, settings.method == "direct", is_repeated)
        # The latest plan that fitted: for a graph, and for a general matrix.
        self.known: dict[bool, FactorPlan] = dict(earlier.known) if earlier else {}

    def method(self, system: System) -> Method:
        """For an undirected graph: the caller's method, or the quicker of ours."""
        needs, (_, seed, _, options) = self.needs.on(system), self.settings
        is_free = not (self.record.build or needs.is_required or options)
        if is_free and self.is_single and suits_jacobi(system):
            return JacobiFirst(system, self.threads)

        def build(graph: Graph) -> Method:
            if self.record.build:
                return self.record.build(graph, Task(self.threads, seed, options))
            is_signed = bool(needs.shifts) or system.kind is not Kind.LAPLACIAN
            return self.factor_or_cycle(graph, needs, is_signed)

        with explain_indefinite(system.mapping.is_symmetric):
            try:
                return despite_rounding(build, system.graph, needs.shifts)
            except Indefinite:
                may_factor = self.may_hand_over and needs.may_be_indefinite
                if may_factor and (found := self.factor(system, SOLVES_IF_SIGNED)):
                    return found.since("A is indefinite, which the cycle cannot take")
                raise

    def factor(self, system: System, solves: float) -> Method | None:
        """For a graph of any kind, if so many solves repay it, and its pivots hold."""
        needs, inner = self.needs._replace(solves=solves), system.unconstrained
        if isinstance(inner, DirectedSystem):
            return self.directed(inner.digraph, needs, may_iterate=False)
        needs = needs.on(system)
        with suppress(Indefinite):
            build = partial(self.factor_graph, needs=needs)
            return despite_rounding(build, system.graph, needs.shifts)
        return None

    def factor_graph(
        self, graph: Graph, needs: Needs, budget: Budget | None = None
    ) -> Direct | None:
        schur = eliminate_if_large(graph, self.threads, needs.may_be_indefinite)
        budget = budget or needs.budget(schur.graph, graph.size)
        plan = self._plan(schur.graph, budget, needs.is_required)
        if not plan.structure:
            return None
        return Direct(schur, plan, self.threads, needs.may_be_indefinite)

    def factor_or_cycle(
        self, graph: Graph, needs: Needs, is_signed: bool = True
    ) -> Method:
        """The method that does the expected solves sooner."""
        threads, solves = self.threads, needs.solves
        if needs.is_required and (method := self.factor_graph(graph, needs)):
            return method
        if needs.shifts and usual_negative_fraction(graph) > PERVASIVE_FRACTION:
            values = min(PLANE_FILL * graph.entries, costs.MEMORY_BUDGET / 8)
            plane = Budget(Size(values, PLANE_PRODUCTS * graph.entries), math.inf, 0, 0)
            if method := self.factor_graph(graph, needs, plane):
                return method.since("its many negative weights would slow the cycle")
        if not solves:
            levels = build_levels(graph, threads, is_signed=is_signed)
            return Multilevel(levels).since(_reason(solves, False))
        schur = top = eliminate_if_large(graph, threads, needs.may_be_indefinite)
        budget = needs.budget(schur.graph, graph.size)
        plan = self._plan(schur.graph, budget)
        if not plan.structure:
            if schur.names is None and needs.may_be_indefinite:
                top = eliminate_low_degrees(graph, threads)
            if plan.is_guess and solves >= SOLVES_WORTH_A_SAMPLE:
                sample = CoarseSample(schur.graph)
                # A factor may yet need the tables that the levels use up.
                levels = build_levels(
                    graph, threads, top.copy(), None, sample, is_signed
                )
                if sample.suggests_a_factor(budget):
                    plan = self._plan(schur.graph, budget._replace(ordering_time=None))
            else:
                levels = build_levels(graph, threads, top, is_signed=is_signed)
            if not plan.structure:
                return Multilevel(levels).since(_reason(solves, False, plan.size))
            del levels
        method = Direct(schur, plan, threads, needs.may_be_indefinite)
        return method.since(_reason(solves, True))

    def directed(
        self, digraph: Digraph, needs: Needs, may_iterate: bool = True
    ) -> Directed | None:
        """A factor or the cycle for each strong component. None if a pivot fails."""

        def choose(block: Block) -> Factor | DirectedCycle | None:
            if not (needs.solves or needs.is_required):
                return DirectedCycle(block, Tactics(0, math.inf), self.threads)
            slowdown = costs.slowdown_of_a_component(block, digraph.is_signed)
            budget = needs._replace(slowdown=slowdown).budget(block.graph, sides=2)
            guess = estimate_size(block.graph)
            is_unsure = budget.ordering_time is None or costs.has_few_arcs(block)
            if is_unsure or not budget.refuses(guess):
                both, whole = block.both_ways(), budget._replace(ordering_time=None)
                graph = both.undirected(self.threads)
                if structure := self._plan(graph, whole, needs.is_required).structure:
                    return both.factor(structure, block.by_columns, self.threads)
            tactics = costs.tactics(block, guess, budget)
            return DirectedCycle(block, tactics, self.threads) if may_iterate else None

        with suppress(Indefinite):
            method = Directed.of(digraph, choose, self.threads)
            if method and (method.has_positive_pivots or digraph.is_dominant):
                is_chosen = may_iterate and not needs.is_required
                return method.since(_reason(needs.solves, method.is_exact) * is_chosen)
        return None

    def general_needs(self, problem: Problem) -> Needs | None:
        """Of a general factor in place of a graph's method, if one may be cheaper."""
        stored, needs = problem.stored, self.needs
        is_open = problem.kind not in (Kind.LAPLACIAN, Kind.GENERAL)
        is_open = is_open and bool(problem.constraints or stored.diagonal.all())
        is_open = is_open and not stored.has_zero_sums
        if not (is_open and (needs.solves or needs.is_required)):
            return None
        slowdown = costs.ROUGH_SLOWDOWN if stored.symmetric else costs.DIRECTED_SLOWDOWN
        if not problem.constraints and stored.is_indefinite:
            return needs._replace(slowdown=costs.HOPELESS, is_mesh=True)
        if not problem.constraints and stored.has_many_negatives:
            if stored.signs.load > 1:
                slowdown = costs.MANY_NEGATIVES_SLOWDOWN
            return needs._replace(slowdown=slowdown, is_mesh=True)
        if stored.symmetric and not (problem.constraints or stored.has_wrong_signs):
            if stored.signs.load <= 1 + DOMINANCE_SLACK:  # a negated Laplacian
                return None
            needs = needs._replace(solves=needs.solves + costs.SCALING_SOLVES)
        elif not stored.symmetric and needs.solves >= 1:  # to bound the cycle's error
            needs = needs._replace(solves=needs.solves + 1)
        needs = needs._replace(slowdown=slowdown)
        budget = needs.budget(stored.graph, sides=2 - stored.symmetric)
        may_guess = budget.ordering_time is not None and stored.size > SMALL_SIZE
        # A guess saves making the matrix's form.
        if may_guess and True not in self.known:
            return None if budget.refuses(estimate_size(stored.graph)) else needs
        return needs

    def general(self, form: Form, needs: Needs) -> GeneralFactor | None:
        def factor(part: Form) -> Factor | None:
            plan, graph, own = self.known.get(True), part.graph, needs
            if not (plan and plan.graph.has_pattern_of(graph)):
                if (nodes := Nodes.of(part, self.threads)).mean_size > 1:
                    own = needs._replace(slowdown=costs.HOPELESS)
                budget = own.budget(graph, sides=1 if part.reverse is None else 2)
                if nodes.mean_size > 1 or graph.entries <= SHARED_ENTRIES:
                    budget = budget._replace(ordering_time=None)  # no guess would pay
                plan = self._plan(nodes.graph, budget, needs.is_required, nodes)
            if not plan.structure:
                return None
            self.known[True] = plan._replace(graph=graph)
            return factor_form(part, plan.structure, self.threads)

        def of_block(block: Block) -> Factor | None:
            return factor(Form.real(block.graph))

        parts = strong_parts(form, self.threads)
        found = Directed.of(parts, of_block, self.threads) if parts else factor(form)
        if isinstance(found, Factor | Factored):
            return GeneralFactor(found, form.pairing, form.reverse is None)
        return None

    def _plan(
        self,
        graph: Graph,
        budget: Budget,
        must: bool = False,
        nodes: Nodes | None = None,
    ) -> FactorPlan:
        known = None if nodes else self.known.get(False)
        plan = plan_factor(graph, budget, known, threads=self.threads, nodes=nodes)
        if plan.structure and not nodes:
            self.known[False] = plan
        if must and not plan.structure:
            most = costs.MEMORY / 2**30
            needed = most / 2 * plan.size.values / budget.size.values
            advice = ". To solve, method='multilevel' needs far less" * (not nodes)
            raise MemoryError(
                f"A's factor needs over {needed:,.3g} GiB, and as much again to make "
                f"it, but only {most:,.3g} can be had{advice}"
            )
        return plan


def _reason(solves: float, is_factored: bool, size: Size | None = None) -> str:
    if not solves:
        return "an iteration was asked for"
    if size and 8 * size.values > (most := costs.MEMORY_BUDGET):
        return f"a factor would exceed the budget of {most / 2**30:g} GiB"
    cheaper, dearer = ("the cycle", "a factor")[:: -1 if is_factored else 1]
    count = math.ceil(min(solves, 1e15))
    return f"{cheaper} costs less than {dearer}, for {count:,} expected solves"
