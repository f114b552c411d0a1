"""BiCGStab on one strong component, preconditioned by the cycle or by the diagonal."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._core.lazy import lazy
from .._core.method import Correction, Progress
from .._core.scaling import norm
from .._core.types import Floats
from .._ext.core.graph import Graph, Indefinite
from .._ext.multilevel.bicgstab import BiCGStab, UnderCycle, UnderJacobi
from .._ext.multilevel.cycle import Cycle
from .._multilevel.iteration import SINGLE, describe_levels
from .block import Block
from .levels import Hierarchy, build_hierarchy

# The rate of convergence is judged after each so many iterations.
WINDOW = 32
# No correction is carried further than this fall in the residual.
DEEPEST_FALL = 1e-12


class Tactics(NamedTuple):
    """An iteration is given up if it is on course to take so many more."""

    jacobi_patience: float  # then the cycle takes over. At 0 it is never tried.
    cycle_patience: float  # then a factor takes over

    @property
    def tries_jacobi(self) -> bool:
        return self.jacobi_patience > 0


class DirectedCycle:
    """What all callers share. The hierarchy is built when it is first needed."""

    def __init__(
        self, block: Block, tactics: Tactics, threads: int, is_transposed: bool = False
    ) -> None:
        self.block, self.tactics = block, tactics
        self.threads, self.is_transposed = threads, is_transposed
        if not (tactics.tries_jacobi or is_transposed):
            _ = self.hierarchy

    def transposed(self) -> "DirectedCycle":
        return DirectedCycle(
            self.block, self.tactics, self.threads, not self.is_transposed
        )

    @lazy
    def hierarchy(self) -> Hierarchy | None:
        """None if contraction breaks down, as it can without dominance."""
        with suppress(Indefinite), np.errstate(all="ignore"):
            return build_hierarchy(self.block, self.is_transposed, self.threads)
        return None

    @lazy
    def graph(self) -> Graph:
        return self.block.transposed() if self.is_transposed else self.block.graph

    def describe(self) -> str:
        if self.tactics.tries_jacobi or self.hierarchy is None:
            return (
                f"Jacobi's preconditioner first, on {self.block.graph.size:,} vertices"
            )
        return describe_levels(self.hierarchy.levels, ends_per_edge=1)


class Search(NamedTuple):
    """BiCGStab on left * A * right. A scaling of None is one."""

    krylov: BiCGStab
    left: Floats | None = None
    right: Floats | None = None

    def precondition(self, vector: Floats) -> None:
        if self.left is not None:
            vector *= self.left
        self.krylov.system.apply(vector, vector)
        self._unscale(vector)

    def correct(self, wanted: Correction, patience: float) -> tuple[list[float], bool]:
        """(the residual's norms, whether it gave up as too slow)."""
        (residual, goal, out, observe), krylov = wanted, self.krylov
        if self.right is not None:
            goal = goal._replace(move=goal.move / self.right.max())
        first, norms, is_slow = norm(residual), list[float](), False
        target, room = max(goal.norm, DEEPEST_FALL * first), np.empty(WINDOW)
        krylov.start(residual, goal)
        while not (krylov.finished or is_slow):
            norms += room[: krylov.advance(room[: 1 if observe else None])].tolist()
            if not (krylov.finished or len(norms) % WINDOW):
                is_slow = _iterations_left(first, norms, target) > patience
            if observe or krylov.finished or is_slow:
                krylov.correction(out)
                self._unscale(out)
            if observe:
                observe()
        return norms, is_slow or (krylov.has_stalled and patience < math.inf)

    def _unscale(self, potentials: Floats) -> None:
        if self.right is not None:
            potentials *= self.right


def _iterations_left(first: float, norms: list[float], target: float) -> float:
    """At the rate of the later half of those so far."""
    earlier, best = min(first, *norms[: len(norms) // 2]), min(first, *norms)
    if not best < earlier:
        return 1e300
    return len(norms) / 2 * math.log(best / target) / math.log(earlier / best)


class CycleWorkspace:
    """One caller's vectors for one component."""

    def __init__(self, cycle: DirectedCycle, threads: int) -> None:
        self.cycle, self.threads = cycle, threads
        self.tries_jacobi = cycle.tactics.tries_jacobi

    def restart(self) -> None:
        self.tries_jacobi = self.cycle.tactics.tries_jacobi

    @lazy
    def _jacobi(self) -> Search:
        graph, diagonal = self.cycle.graph, self.cycle.block.diagonal
        return Search(BiCGStab(UnderJacobi(graph, diagonal, self.threads)))

    @lazy
    def _multilevel(self) -> Search:
        if self.cycle.hierarchy is None:
            return self._jacobi
        (top, *_), left, right = self.cycle.hierarchy
        system = UnderCycle(Cycle(top, top.length, SINGLE, self.threads))
        return Search(BiCGStab(system, left), left, right)

    def precondition(self, vector: Floats) -> None:
        """In place."""
        self._multilevel.precondition(vector)

    def correct(self, wanted: Correction) -> Progress:
        """In place. After a slow start, the cycle begins again from zero."""
        spent, tactics = list[float](), self.cycle.tactics
        if self.tries_jacobi:
            wanted = wanted._replace(residual=wanted.residual.copy())
            spent, is_slow = self._jacobi.correct(wanted, tactics.jacobi_patience)
            if not is_slow or len(spent) == wanted.goal.iterations:
                return Progress(len(spent), spent)
            self.tries_jacobi = False
            del self._jacobi  # to make room
            goal = wanted.goal._replace(iterations=wanted.goal.iterations - len(spent))
            wanted = wanted._replace(goal=goal)
        norms, is_slow = self._multilevel.correct(wanted, tactics.cycle_patience)
        return Progress(len(spent) + len(norms), spent + norms, has_given_up=is_slow)
