"""The direct method: eliminate the vertices of low degree, and factor the rest."""

import weakref
from contextlib import AbstractContextManager
from functools import cache

import numpy as np

from .._core.method import Correction, Method, Progress, Workspace
from .._core.pool import Pool
from .._core.types import Floats
from .._ext.core.graph import Graph, Indefinite
from .._ext.direct.exact import ExactSolve, Substitution
from .._ext.direct.structure import Structure
from .factorization import factor
from .low_degree import SchurComplement, eliminate_if_large
from .plan import FactorPlan

# Fewer columns than this are faster one by one than in a block with spare places.
SMALLEST_BLOCK, BLOCK = 3, 8
# An indefinite factor is made without pivoting. With a larger multiplier than this, it
# keeps too few digits for refinement to converge.
MOST_GROWTH = 2.0**30


class Factored(Method):
    """A method whose solves are compiled substitutions."""

    default_maxiter = 100  # steps of refinement
    is_steady = is_exact = True
    name = "factor"

    def __init__(self) -> None:
        self._idle: Pool[Workspace] = Pool()

    def workspace(self, threads: int) -> AbstractContextManager[Workspace]:
        return self._idle.lend(threads, lambda: DirectWorkspace(self, threads))

    def solver(self, is_block: bool, threads: int) -> Substitution:
        raise NotImplementedError

    def pivot_inverses(self) -> Floats:
        """One for each vertex, in no order. A singular block has a 0 among them."""
        raise NotImplementedError


class Direct(Factored):
    def __init__(
        self,
        schur: SchurComplement,
        plan: FactorPlan,
        threads: int,
        may_be_indefinite: bool = False,
    ) -> None:
        super().__init__()
        structure = plan.structure
        assert structure is not None
        self.values = structure.values
        self.plan, self.may_be_indefinite = plan, may_be_indefinite
        self.factor = factor(structure, schur.graph, threads, may_be_indefinite)
        self.position, self.pivots = schur.place(
            structure.position, structure.length, threads
        )
        if not self.factor.is_definite and not self.growth() <= MOST_GROWTH:
            raise Indefinite("a pivot is nearly zero")

    def updated(self, graph: Graph, threads: int) -> "Direct | None":
        schur = eliminate_if_large(graph, threads, self.may_be_indefinite)
        if not schur.graph.has_pattern_of(self.plan.graph):
            return None
        plan = self.plan._replace(graph=schur.graph)
        return Direct(schur, plan, threads, self.may_be_indefinite)

    def growth(self) -> float:
        """The largest multiplier. It is at most 1 unless some weight is negative."""
        return max(self.factor.largest_multiplier(), self.pivots.largest_multiplier())

    def pivot_inverses(self) -> Floats:
        parts = self.factor.pivot_inverses(), self.pivots.pivot_inverses()
        return np.concatenate(parts)

    def solver(self, is_block: bool, threads: int) -> ExactSolve:
        return ExactSolve(self.factor, self.pivots, self.position, is_block, threads)

    def prepare_preconditioner(self) -> None:
        if not self.factor.is_definite:
            raise Indefinite("a pivot is negative, so no preconditioner is positive")

    def describe(self) -> str:
        count = self.pivots.count
        first = f"{count:,} vertices of low degree, and then " if count else ""
        return f"factored: {first}{describe_structure(self.factor.structure)}"


def describe_structure(structure: Structure, sides: int = 1) -> str:
    values = sides * structure.values
    return (
        f"{structure.size:,} vertices in {structure.count:,} supernodes, with "
        f"{values:,} values ({values / 2**17:,.1f} MiB)"
    )


class DirectWorkspace(Workspace):
    width = BLOCK

    def __init__(self, method: Factored, threads: int) -> None:
        weak = weakref.proxy(method)  # which keeps this workspace in its pool
        self._solver = cache(lambda is_block: weak.solver(is_block, threads))

    def correct(self, asked: list[Correction]) -> list[Progress]:
        self.precondition([r.residual for r in asked], [r.out for r in asked])
        if asked[0].observe:
            asked[0].observe()
        return [Progress(1, [0.0])] * len(asked)

    def precondition(self, supplies: list[Floats], outs: list[Floats]) -> None:
        if len(supplies) >= SMALLEST_BLOCK:
            self._solver(True).apply(supplies, outs)
        else:
            for supply, out in zip(supplies, outs, strict=True):
                self._solver(False).apply([supply], [out])
