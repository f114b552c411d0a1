"""The cost model: what the cycle would spend on a graph, as a budget for its factor."""

import math
from typing import NamedTuple

import numpy as np

from .._core.container import usable_memory
from .._direct.factorization import SHIFTS
from .._direct.fill import Size, of_a_plane
from .._direct.low_degree import SMALL_SIZE, is_tree_like
from .._direct.plan import Budget
from .._directed.block import Block
from .._directed.cycle import Tactics
from .._directed.digraph import FIRM_GROUND
from .._ext.core.graph import Graph
from .._multilevel.jacobi_first import is_expander
from .._multilevel.w_cycle import sweep_work
from .._system.system import System

MANY_SOLVES = 100  # the number of solves that a `DualKOSZ` expects by default
TO_A_TOLERANCE = 0.55  # the cost of a solve with rtol, over that of one without
SCALING_SOLVES = 4  # what the search for a scaling would cost the cycle
# What small entries cost the iteration, in solves; and what a failure of it is worth.
SOLVES_IN_NEED, SOLVES_IF_SIGNED = 10, 200
# With so many solves at stake, a graph is ordered whatever a guess at its fill says.
SOLVES_WORTH_AN_ORDERING = 2000
MEMORY = usable_memory()
# Bytes for a factor that nobody asked for. Its fronts take as much room again.
MEMORY_BUDGET = min(2**31, MEMORY / 4)

# Estimated times, in the unit of _direct/plan.py. ORDERING, CYCLE_SET_UP and
# CYCLE_SOLVE are per unit of a graph's `sweep_work`. CYCLE_CALLS is the fixed
# overhead of one set-up or one solve.
ORDERING, CYCLE_SET_UP, CYCLE_SOLVE, CYCLE_CALLS = 65, 17, 32, 450_000
# The cycle's slowdown beside its speed on a lattice, for each kind of graph.
ROUGH, ROUGH_SLOWDOWN = 10, 1.5  # the first is a ratio of weights
DIRECTED_SLOWDOWN = SIGNED_SLOWDOWN = 2
MANY_NEGATIVES_SLOWDOWN, MOSTLY_NEGATIVE_SLOWDOWN = 5, 20
HOPELESS = 30  # if nodes have several unknowns, or if A is indefinite
TREE_SLOWDOWN = 4.5  # on what elimination leaves of a tree-like graph
SCATTERED_SLOWDOWN = 1.8  # of the ordering too, if neighbours are far apart in memory
# With fewer edges out of each vertex, a directed graph is mostly chains and trees.
TREE_LIKE_DEGREE = 2.5
# Gauss-Seidel diverges where the weights' magnitudes add up to this many diagonals.
UNSTABLE_WEIGHTS = 1.2
CYCLES_PER_SOLVE = 45  # on a directed graph, at default accuracy
# Jacobi iterations that cost as much as the cycle's set-up, and as a solve by it.
JACOBI_PER_SET_UP, JACOBI_PER_SOLVE = 100, 100
LEAST_PATIENCE = 30  # an iteration is never given up with fewer than this many left


class Needs(NamedTuple):
    solves: float  # at default accuracy
    slowdown: float = 1.0  # of the cycle
    is_required: bool = False  # then only memory counts, and no factor is an error
    is_repeated: bool = False  # whether later updates will share the ordering
    is_mesh: bool = False  # whether a factor is worth what a plane mesh's takes
    may_be_indefinite: bool = False
    shifts: tuple[float, ...] = ()  # for `despite_rounding`

    def on(self, system: System) -> "Needs":
        """For the undirected graph of a system."""
        solves = self.solves and self.solves + system.mapping.set_up_solves
        needs, system = self._replace(solves=solves), system.unconstrained
        stored, graph = system.stored, system.graph
        if not system.may_hide_null_vectors:
            is_rough = stored.largest_weight > ROUGH * stored.smallest_weight
            return needs._replace(slowdown=ROUGH_SLOWDOWN if is_rough else 1.0)
        is_mostly = 2 * np.count_nonzero(graph.arrays()[2] < 0) > graph.entries
        slowdown = MOSTLY_NEGATIVE_SLOWDOWN if is_mostly else SIGNED_SLOWDOWN
        if solves and system.is_plain and stored.is_laplacian_with_few_negatives:
            return needs._replace(
                slowdown=slowdown, may_be_indefinite=True, shifts=SHIFTS
            )
        return needs._replace(slowdown=slowdown, shifts=SHIFTS[:1])

    def budget(self, graph: Graph, whole_size: int = 0, sides: int = 1) -> Budget:
        """`graph` is what elimination left of so many vertices. A nonsymmetric factor
        has two `sides` to make and to keep, but a solve reads each only once."""
        if self.is_required:
            return Budget(Size(MEMORY / 16 / sides))  # its fronts take as much again
        work, solves = sweep_work(graph.size, graph.entries), min(self.solves, 1e9)
        if graph.size > SMALL_SIZE and graph.is_scattered():
            work = int(SCATTERED_SLOWDOWN * work)
        slowdown = self.slowdown
        if is_tree_like(graph.size, graph.entries, whole_size):
            slowdown *= TREE_SLOWDOWN
        time = (CYCLE_SET_UP + solves * slowdown * CYCLE_SOLVE) * work
        time += (1 + solves) * CYCLE_CALLS
        is_worth = self.is_repeated or solves >= SOLVES_WORTH_AN_ORDERING
        guessed = None if is_worth else ORDERING * work / sides
        size = Size(MEMORY_BUDGET / 8 / sides)
        budget = Budget(size, time / sides, solves / sides, guessed)
        if self.is_mesh:
            time = max(budget.time, budget.time_for(of_a_plane(graph.entries)))
            return budget._replace(time=time, ordering_time=0)
        return budget


def has_few_arcs(block: Block) -> bool:
    return block.graph.entries <= TREE_LIKE_DEGREE * block.graph.size


def slowdown_of_a_component(block: Block, is_signed: bool) -> float:
    if not is_signed:
        return DIRECTED_SLOWDOWN * (TREE_SLOWDOWN if has_few_arcs(block) else 1)
    if np.abs(block.graph.arrays()[2]).sum() > UNSTABLE_WEIGHTS * block.diagonal.sum():
        return DIRECTED_SLOWDOWN * MOSTLY_NEGATIVE_SLOWDOWN
    return DIRECTED_SLOWDOWN * SIGNED_SLOWDOWN


def tactics(block: Block, guess: Size, budget: Budget) -> Tactics:
    """Each iteration is given up where it would cost more than what comes next."""
    jacobi, cycle, solves = 0.0, math.inf, max(2 * budget.solves, 1)
    if block.margin >= FIRM_GROUND or is_expander(block.graph):
        jacobi = JACOBI_PER_SOLVE + JACOBI_PER_SET_UP / solves
    if not guess.exceeds(budget.size):
        work = sweep_work(block.graph.size, block.graph.entries)
        iteration = DIRECTED_SLOWDOWN * CYCLE_SOLVE * work / CYCLES_PER_SOLVE
        factor = 2 * budget.time_for(guess) + ORDERING * work
        cycle = max(factor / iteration / solves, LEAST_PATIENCE)
    return Tactics(jacobi, cycle)
