"""The numeric factorisation, and the remedy for a pivot that cancels."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from .._core.variants import chosen_variant
from .._ext.core.graph import Graph, Indefinite
from .._ext.direct import fronts, substitution
from .._ext.direct.factor import Factor
from .._ext.direct.kernels import Kernels
from .._ext.direct.structure import Structure
from .._ext.system.rows import negative_totals

Built = TypeVar("Built")

# These fractions of the negative weights are added to the diagonal if a pivot cancels.
# The first outweighs rounding. The second bounds an indefinite factor's growth.
SHIFTS = 2.0**-42, 2.0**-22

KERNELS = Kernels()
chosen_variant(fronts.install)(KERNELS)
chosen_variant(substitution.install)(KERNELS)


def factor(
    structure: Structure, graph: Graph, threads: int, may_be_indefinite: bool = False
) -> Factor:
    result = Factor(structure, graph, KERNELS, threads)
    if not (result.is_definite or may_be_indefinite):
        raise Indefinite("a pivot is not positive")
    return result


def despite_rounding(
    build: Callable[[Graph], Built], graph: Graph, shifts: tuple[float, ...]
) -> Built:
    """With negative weights a pivot cancels, and a zero one may round below zero.

    Then the diagonal is raised by each of `shifts` in turn. Refinement makes up for it.
    """
    shifted = graph
    for shift in shifts:
        with suppress(Indefinite):
            return build(shifted)
        starts, _, weights, _ = graph.arrays()
        shifted = graph.with_more_ground(shift * negative_totals(starts, weights))
    return build(shifted)
