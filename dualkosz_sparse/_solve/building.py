"""Set up the method that the settings name, with care for negative weights."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from .._core.errors import explain_indefinite, quiet_arithmetic
from .._core.method import Method
from .._core.threads import thread_count
from .._direct.method import Direct
from .._ext.core.graph import Graph, Indefinite
from .._ext.system.rows import negative_totals
from .._paper.driver import PaperMethod
from .._system.system import System
from .choice import Needs, Planner
from .settings import PAPER_ALGORITHMS, Settings

Built = TypeVar("Built")

# These fractions of the negative weights are added to the diagonal if a pivot cancels.
# The first outweighs rounding. The second bounds an indefinite factor's growth.
LIFTS = 2.0**-42, 2.0**-22
# The cycle is slower by the first on weights that differ by over ROUGH, and by the
# second with negative weights. If most are negative, it has nothing to contract.
ROUGH, ROUGH_SLOWDOWN, SIGNED_SLOWDOWN, MOSTLY_NEGATIVE_SLOWDOWN = 10, 1.5, 2, 20
# What small entries cost the iteration, in solves; and what a failure of it is worth.
SOLVES_IN_NEED, SOLVES_IF_SIGNED = 10, 200


@quiet_arithmetic
def build_method(
    system: System, settings: Settings, planner: Planner
) -> tuple[Method, str]:
    """(the method, why it was chosen)."""
    name, seed, workers, options = settings
    border = system.mapping.set_up_solves
    is_symmetric, system = system.mapping.is_symmetric, system.unconstrained
    threads, needs = (
        thread_count(workers),
        _needs(system, planner.solves and planner.solves + border),
    )

    def build(graph: Graph) -> tuple[Method, str]:
        if name in PAPER_ALGORITHMS:
            return PaperMethod(PAPER_ALGORITHMS[name], graph, seed, options), ""
        if name == "direct":
            return planner.factor_regardless(graph, threads, needs), ""
        return planner.factor_or_cycle(graph, threads, needs)

    with explain_indefinite(is_symmetric):
        try:
            return despite_rounding(build, system.graph, _lifts(system, needs))
        except Indefinite:
            is_default = name == "multilevel" and needs.may_be_indefinite
            if is_default and (method := factor_in_need(system, threads)):
                return method, "A is indefinite, which the cycle cannot take"
            raise


@quiet_arithmetic
def factor_in_need(system: System, threads: int) -> Direct | None:
    """For a right-hand side that the iteration does not serve."""
    system = system.unconstrained
    solves = SOLVES_IF_SIGNED if system.may_hide_null_vectors else SOLVES_IN_NEED
    needs = _needs(system, solves)
    with suppress(Indefinite):
        return despite_rounding(
            lambda graph: Planner().factor(graph, threads, needs),
            system.graph,
            _lifts(system, needs),
        )
    return None


def _needs(system: System, solves: float) -> Needs:
    stored = system.stored
    if not system.may_hide_null_vectors:
        is_rough = stored.largest_weight > ROUGH * stored.smallest_weight
        return Needs(solves, ROUGH_SLOWDOWN if is_rough else 1.0)
    negative, entries = (
        np.count_nonzero(system.graph.arrays()[2] < 0),
        system.graph.entries,
    )
    slowdown = MOSTLY_NEGATIVE_SLOWDOWN if 2 * negative > entries else SIGNED_SLOWDOWN
    is_grid = system.mapping.is_identity and stored.is_laplacian_with_few_negatives()
    return Needs(solves, slowdown, bool(solves) and is_grid)


def _lifts(system: System, needs: Needs) -> tuple[float, ...]:
    return LIFTS[: system.may_hide_null_vectors * (1 + needs.may_be_indefinite)]


def despite_rounding(
    build: Callable[[Graph], Built], graph: Graph, lifts: tuple[float, ...]
) -> Built:
    """With negative weights a pivot cancels, and a zero one may round below zero.

    Then the diagonal is raised by each of `lifts` in turn. Refinement makes up for it.
    """
    starts, neighbours, weights, ground = graph.arrays()
    for lift in lifts:
        with suppress(Indefinite):
            return build(graph)
        lifted = ground + lift * negative_totals(starts, weights)
        graph = Graph(starts, neighbours, weights, lifted)
    return build(graph)
