"""A factor for a right-hand side that the iteration does not serve."""

from contextlib import suppress

from .._core.errors import quiet_arithmetic
from .._core.method import Method
from .._direct.factorization import despite_rounding
from .._directed.mapping import mapping_of
from .._ext.core.graph import Indefinite
from .._system.system import System
from .choice import Needs, Planner
from .directed_choice import factor_directed

# What small entries cost the iteration, in solves; and what a failure of it is worth.
SOLVES_IN_NEED, SOLVES_IF_SIGNED = 10, 200


@quiet_arithmetic
def factor_in_need(system: System, threads: int) -> Method | None:
    """If that costs no more than a few solves."""
    if system.unconstrained.mapping.is_directed:
        return _directed(system, threads, SOLVES_IN_NEED)
    is_signed = system.unconstrained.may_hide_null_vectors
    needs = Needs.of(system, SOLVES_IF_SIGNED if is_signed else SOLVES_IN_NEED)
    with suppress(Indefinite):
        return despite_rounding(
            lambda graph: Planner().factor(graph, threads, needs),
            system.graph,
            needs.lifts,
        )
    return None


@quiet_arithmetic
def factor_that_fits(system: System, threads: int) -> Method | None:
    """Only for a directed graph, whose iteration can fail on a sound matrix."""
    if system.unconstrained.mapping.is_directed:
        return _directed(system, threads, None)
    return None


def _directed(system: System, threads: int, solves: float | None) -> Method | None:
    mapping = mapping_of(system)
    with suppress(Indefinite):
        method = factor_directed(mapping.digraph, Planner(), threads, solves)
        return method.transposed if method and mapping.method.is_transposed else method
    return None
