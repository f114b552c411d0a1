"""BiCGStab on one strong component, preconditioned by the cycle or by the diagonal."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._core.lazy import lazy
from .._core.method import Correction, Progress, iterations_left
from .._core.scaling import norm
from .._core.types import Floats
from .._ext.core import arena
from .._ext.core.graph import Indefinite
from .._ext.multilevel.bicgstab import BiCGStab
from .._ext.multilevel.cycle import Cycle
from .._ext.multilevel.level import Steps
from .._ext.multilevel.smoother import FoldedJacobi
from .._multilevel.iteration import SINGLE, SINGLE32, describe_levels
from .._multilevel.levels import network_level
from .block import Block
from .levels import Hierarchy, build_hierarchy

# The rate of convergence is judged after each so many iterations.
WINDOW = 32
# BiCGStab shows no early sign of a slip, so float32 is tried only up to this ratio of
# diagonal entries.
FLOAT32_CONTRAST = 1e4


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
    def network(self) -> Hierarchy:
        graph = self.block.transposed() if self.is_transposed else self.block.graph
        level = network_level(graph, self.block.diagonal, 0, self.threads, True)
        if self.tactics.tries_jacobi:
            level.smoother = FoldedJacobi()
        return Hierarchy([level], None, None)

    def describe(self) -> str:
        if self.tactics.tries_jacobi or self.hierarchy is None:
            return (
                f"Jacobi's preconditioner first, on {self.block.graph.size:,} vertices"
            )
        return describe_levels(self.hierarchy.levels, ends_per_edge=1)


class Search:
    """BiCGStab on a hierarchy's left * A * right, in float32 while that holds."""

    def __init__(self, hierarchy: Hierarchy, block: Block, threads: int) -> None:
        (self.top, *_), self.left, self.right = hierarchy
        is_even = block.diagonal.max() <= FLOAT32_CONTRAST * block.diagonal.min()
        self.threads, self.may_narrow = threads, is_even and self.top.fits_float32
        self._iterations: dict[Steps, BiCGStab] = {}

    def _cycle(self, steps: Steps) -> Cycle:
        return Cycle(self.top, self.top.length, steps, self.threads)

    @lazy
    def _fixed(self) -> Cycle:
        return self._cycle(SINGLE)

    def precondition(self, vector: Floats) -> None:
        if self.left is not None:
            vector *= self.left
        self._fixed.apply([vector], [vector])
        self._unscale(vector)

    def correct(self, wanted: Correction, patience: float) -> Progress:
        """It gives up if it is too slow. The residual is kept."""
        residual, goal, out, observe = wanted
        if self.right is not None:
            goal = goal._replace(move=goal.move / self.right.max())
        first, norms, is_slow = norm(residual), list[float](), False
        room = np.empty((WINDOW, 1))
        if self.left is not None:
            residual = np.multiply(residual, self.left, out=arena.empty(len(out)))
        tries_float32 = self.may_narrow and not goal.needs_float64
        guess = None
        for steps in (SINGLE32, SINGLE)[not tries_float32 :]:
            if steps not in self._iterations:
                self._iterations[steps] = BiCGStab(
                    self._cycle(steps), SINGLE, self.left
                )
            krylov = self._iterations[steps]
            left = goal._replace(iterations=goal.iterations - len(norms))
            krylov.start(residual, left, first, guess)
            while not (krylov.finished or is_slow):
                rows = room[: 1 if observe else WINDOW - len(norms) % WINDOW]
                norms += rows[: krylov.advance(rows), 0].tolist()
                if not (krylov.finished or len(norms) % WINDOW):
                    is_slow = iterations_left(first, norms, goal) > patience
                if observe:
                    krylov.store([out])
                    self._unscale(out)
                    observe()
            krylov.store([out])
            if not krylov.has_stalled or len(norms) == goal.iterations:
                break
            guess = out if norms[-1] < first and np.isfinite(out).all() else None
        self._unscale(out)
        is_slow |= krylov.has_stalled and patience < math.inf
        return Progress(len(norms), norms, False, is_slow, steps is SINGLE)

    def _unscale(self, potentials: Floats) -> None:
        if self.right is not None:
            potentials *= self.right


class CycleWorkspace:
    """One caller's vectors for one component."""

    def __init__(self, cycle: DirectedCycle, threads: int) -> None:
        self.cycle, self.threads = cycle, threads
        self.tries_jacobi = cycle.tactics.tries_jacobi

    def restart(self) -> None:
        self.tries_jacobi = self.cycle.tactics.tries_jacobi

    @lazy
    def _jacobi(self) -> Search:
        return Search(self.cycle.network, self.cycle.block, self.threads)

    @lazy
    def _multilevel(self) -> Search:
        hierarchy = self.cycle.hierarchy or self.cycle.network
        return Search(hierarchy, self.cycle.block, self.threads)

    def precondition(self, vector: Floats) -> None:
        """In place."""
        self._multilevel.precondition(vector)

    def correct(self, wanted: Correction) -> Progress:
        """In place. After a slow start, the cycle begins again from zero."""
        spent, tactics = list[float](), self.cycle.tactics
        kept = np.positive(wanted.residual, out=arena.empty(len(wanted.out)))
        wanted = wanted._replace(residual=kept)
        if self.tries_jacobi:
            progress = self._jacobi.correct(wanted, tactics.jacobi_patience)
            spent = progress.norms
            if not progress.has_given_up or len(spent) == wanted.goal.iterations:
                return progress._replace(has_given_up=False)
            self.tries_jacobi = False
            del self._jacobi  # to make room
            goal = wanted.goal._replace(iterations=wanted.goal.iterations - len(spent))
            wanted = wanted._replace(goal=goal)
        progress = self._multilevel.correct(wanted, tactics.cycle_patience)
        norms = spent + progress.norms
        return progress._replace(iterations=len(norms), norms=norms)
