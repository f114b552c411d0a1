"""A factor or the cycle, for each large strong component of a directed graph."""

import math

import numpy as np

from .._core.container import usable_memory
from .._direct.fill import Size, estimate_size
from .._direct.plan import Budget
from .._directed.block import Block
from .._directed.cycle import DirectedCycle, Tactics
from .._directed.digraph import FIRM_GROUND, Digraph
from .._directed.method import Directed
from .._ext.direct.factor import Factor
from .._multilevel.jacobi_first import is_expander
from .._multilevel.w_cycle import sweep_work
from . import choice
from .choice import CYCLE_SOLVE, Needs, Planner, cost_of_the_cycle, too_large

# Of the cycle, beside its speed on a lattice with no directions.
DIRECTED_SLOWDOWN = 2.0
CYCLES_PER_SOLVE = 45  # at default accuracy
# With fewer edges out of each vertex, the graph is mostly chains and trees.
TREE_LIKE_DEGREE = 2.5
# Gauss-Seidel diverges where the weights' magnitudes add up to this many diagonals.
UNSTABLE_WEIGHTS = 1.2
# Jacobi iterations that cost as much as the cycle's set-up, and as a solve by it.
JACOBI_PER_SET_UP, JACOBI_PER_SOLVE = 100, 100
# An iteration is never given up with fewer than this many left.
LEAST_PATIENCE = 30


def choose_directed(digraph: Digraph, planner: Planner, threads: int) -> Directed:
    """For each component, the solver that does the expected solves sooner."""

    def choose(block: Block) -> Factor | DirectedCycle:
        solves, graph = planner.solves, block.graph
        if not solves:
            return DirectedCycle(block, Tactics(0, math.inf), threads)
        slowdown = _slowdown(block, digraph.is_signed)
        budget = _halved(cost_of_the_cycle(graph, Needs(solves, slowdown), graph.size))
        guess = estimate_size(graph)
        is_unsure = budget.ordering_time is None or _is_tree_like(block)
        if is_unsure or not budget.refuses(guess):
            budget = budget._replace(ordering_time=None)
            if factor := _factor(block, budget, planner, threads):
                return factor
        tactics = Tactics(
            _jacobi_patience(block, solves), _patience(block, guess, budget)
        )
        return DirectedCycle(block, tactics, threads)

    method = Directed.of(digraph, choose, threads)
    expected = f"for {math.ceil(min(planner.solves, 1e15)):,} expected solves"
    if method.is_exact:
        method.since(f"a factor costs less than the cycle, {expected}")
    elif planner.solves:
        method.since(f"the cycle costs less than a factor, or none fits, {expected}")
    else:
        method.since("an iteration was asked for")
    return method


def factor_directed(
    digraph: Digraph, planner: Planner, threads: int, solves: float | None = None
) -> Directed | None:
    """None if the factors do not fit, or if so many `solves` do not repay them."""

    def choose(block: Block) -> Factor:
        budget = Budget(Size(choice.MEMORY_BUDGET / 8), ordering_time=0)
        if solves is not None:
            needs = Needs(solves, DIRECTED_SLOWDOWN)
            budget = cost_of_the_cycle(block.graph, needs, block.graph.size)
        if _is_tree_like(block):
            budget = budget._replace(ordering_time=None)
        if factor := _factor(block, _halved(budget), planner, threads):
            return factor
        raise _NoFactor

    try:
        return Directed.of(digraph, choose, threads)
    except _NoFactor:
        return None


def factor_directed_regardless(
    digraph: Digraph, planner: Planner, threads: int
) -> Directed:
    """Refuses only a factor that cannot fit, with as much again for its fronts."""

    def choose(block: Block) -> Factor:
        both, memory = block.both_ways(), usable_memory()
        budget = _halved(Budget(Size(memory / 16)))
        plan = planner.plan(both.undirected(threads), budget, threads)
        if not plan.structure:
            raise too_large(2 * plan.size.values, memory)
        return both.factor(plan.structure, block.by_columns, threads)

    return Directed.of(digraph, choose, threads)


class _NoFactor(Exception):
    pass


def _factor(
    block: Block, budget: Budget, planner: Planner, threads: int
) -> Factor | None:
    both = block.both_ways()
    structure = planner.plan(both.undirected(threads), budget, threads).structure
    return both.factor(structure, block.by_columns, threads) if structure else None


def _halved(budget: Budget) -> Budget:
    """A directed factor has two triangles to make and to keep, but a solve reads each
    only once."""
    size, time, solves, ordering = budget
    return Budget(
        Size(size.values / 2), time / 2, solves / 2, ordering and ordering / 2
    )


def _is_tree_like(block: Block) -> bool:
    return block.graph.entries <= TREE_LIKE_DEGREE * block.graph.size


def _slowdown(block: Block, is_signed: bool) -> float:
    if is_signed:
        weights = np.abs(block.graph.arrays()[2]).sum()
        if weights > UNSTABLE_WEIGHTS * block.diagonal.sum():
            return DIRECTED_SLOWDOWN * choice.MOSTLY_NEGATIVE_SLOWDOWN
        return DIRECTED_SLOWDOWN * choice.SIGNED_SLOWDOWN
    return DIRECTED_SLOWDOWN * (choice.TREE_SLOWDOWN if _is_tree_like(block) else 1)


def _jacobi_patience(block: Block, solves: float) -> float:
    if block.margin >= FIRM_GROUND or is_expander(block.graph):
        return JACOBI_PER_SOLVE + JACOBI_PER_SET_UP / max(solves, 1)
    return 0


def _patience(block: Block, guess: Size, budget: Budget) -> float:
    """The iterations that cost as much as a factor, for each expected solve."""
    if guess.exceeds(budget.size):
        return math.inf
    work = sweep_work(block.graph.size, block.graph.entries)
    iteration = DIRECTED_SLOWDOWN * CYCLE_SOLVE * work / CYCLES_PER_SOLVE
    factor = 2 * budget.time_for(guess) + choice.ORDERING * work
    return max(factor / iteration / max(2 * budget.solves, 1), LEAST_PATIENCE)
