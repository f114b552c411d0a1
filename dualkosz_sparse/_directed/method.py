"""The method for a directed graph: its strong components, solved in order."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

import numpy as np

from .._core.method import Correction, Method, Progress, Workspace
from .._core.pool import Pool
from .._core.types import Floats
from .._direct.form import Form
from .._direct.low_degree import SMALL_SIZE
from .._direct.method import Factored
from .._ext.direct.factor import Factor
from .._ext.directed.arcs import split_edges
from .._ext.directed.searches import strong_components
from .._ext.directed.stages import StagedSolve
from .block import Block
from .cycle import CycleWorkspace
from .digraph import Digraph
from .schedule import Choose, Iterated, Schedule, Scheduler


class Directed(Method):
    """Some component has no factor. The graph must not be singular."""

    name = "directed cycle"

    def __init__(
        self,
        schedule: Schedule,
        factors: list[Factor],
        iterated: list[Iterated],
        is_transposed: bool = False,
    ) -> None:
        self.schedule, self.factors, self.iterated = schedule, factors, iterated
        self.is_transposed = is_transposed
        self.values = 2 * sum(factor.structure.values for factor in factors)
        self.has_positive_pivots = all(factor.is_definite for factor in factors)
        self.default_maxiter *= max(len(iterated), 1)
        self._idle: Pool[Workspace] = Pool()

    @staticmethod
    def of(digraph: Digraph, choose: Choose, threads: int) -> "Directed | None":
        """None if `choose` gave up."""
        scheduler = Scheduler(digraph, choose, threads)
        if not scheduler.is_complete:
            return None
        kind = Directed if scheduler.iterated else DirectedFactor
        return kind(scheduler.schedule(), scheduler.factors, scheduler.iterated)

    def transposed(self) -> "Directed":
        """It shares the factors. Its cycles are the transposes of these."""
        factors = [factor.transposed() for factor in self.factors]
        iterated = [e._replace(cycle=e.cycle.transposed()) for e in self.iterated]
        return type(self)(self.schedule, factors, iterated, not self.is_transposed)

    def solver(self, is_block: bool, threads: int) -> StagedSolve:
        return StagedSolve(
            self.schedule, self.factors, self.is_transposed, is_block, threads
        )

    def workspace(self, threads: int) -> AbstractContextManager[Workspace]:
        return self._idle.lend(threads, lambda: StagedWorkspace(self, threads))

    def prepare_preconditioner(self) -> None:
        for each in self.iterated:
            _ = each.cycle.hierarchy

    def describe(self) -> str:
        lines = [each.cycle.describe() for each in self.iterated]
        if self.factors:
            size = sum(factor.structure.size for factor in self.factors)
            lines.append(
                f"factored: {size:,} vertices, with {self.values:,} values "
                f"({self.values / 2**17:,.1f} MiB)"
            )
        return "\n".join(lines) or "triangular: solved in one pass"


class DirectedFactor(Directed, Factored):
    """Every component is factored, or is a single vertex."""

    name = "directed factor"
    workspace = Factored.workspace

    def pivot_inverses(self) -> Floats:
        """A vertex that is a component by itself has its diagonal entry as its pivot.
        Such vertices come first in the vector."""
        factored, schedule = [f.pivot_inverses() for f in self.factors], self.schedule
        is_alone = schedule.places < len(schedule.position) - sum(map(len, factored))
        return np.concatenate([1 / schedule.pulls.arrays()[3][is_alone], *factored])


def strong_parts(form: Form, threads: int) -> Digraph | None:
    """For a general factor in stages, if the form is block triangular. The entries
    between its components then fill nothing in."""
    if form.is_mirrored or form.reverse is None or form.graph.size <= SMALL_SIZE:
        return None
    count, labels = strong_components(form.graph)
    if count == 1:
        return None
    diagonal, ones = form.graph.arrays()[3], np.ones(len(labels))
    inner, couplings = split_edges(form.graph, diagonal, labels, threads)
    block = Block(inner.with_ground(diagonal), diagonal, None, True)
    return Digraph(ones, ones, form.graph, count, labels, block, couplings, True, False)


class StagedWorkspace(Workspace):
    """Runs the compiled stages, and stops to iterate where a component needs it."""

    def __init__(self, method: Directed, threads: int) -> None:
        self.staged, self.stages = method.solver(False, threads), method.schedule.stages
        self.is_transposed = method.is_transposed
        self.parts = [
            (stage, self.staged.window(offset, cycle.block.graph.size), workspace)
            for stage, offset, cycle in method.iterated
            for workspace in [CycleWorkspace(cycle, threads)]
        ][:: -1 if self.is_transposed else 1]

    def restart(self) -> None:
        for _, _, workspace in self.parts:
            workspace.restart()

    def _run_up_to(self, index: int) -> None:
        """The stages between part `index` and the one before it. A component's pulls
        come before it, or for the transpose after it."""
        ends = [0, len(self.stages)][:: -1 if self.is_transposed else 1]
        marks = [ends[0], *(stage + 1 for stage, _, _ in self.parts), ends[1]]
        self.staged.run(*sorted(marks[index : index + 2]))

    def precondition(self, supplies: list[Floats], outs: list[Floats]) -> None:
        self.staged.load(supplies)
        for index, (_, window, workspace) in enumerate(self.parts):
            self._run_up_to(index)
            workspace.precondition(window)
        self._run_up_to(len(self.parts))
        self.staged.store(outs)

    def correct(self, asked: list[Correction]) -> list[Progress]:
        """The components take their iterations in turn, and each a part of the goal."""
        ((residual, goal, out, observe),) = asked
        norms, has_given_up, has_slipped = list[float](), False, False
        norm = goal.norm / math.sqrt(len(self.parts))
        self.staged.load([residual])
        for index, (_, window, workspace) in enumerate(self.parts):
            self._run_up_to(index)
            left = goal.iterations - len(norms)
            if has_given_up or not left:
                window[:] = 0
            elif window.any():
                watch = observe and partial(self._observe, index, out, observe)
                own = goal._replace(norm=norm, iterations=left)
                progress = workspace.correct(Correction(window, own, window, watch))
                norms, has_given_up = norms + progress.norms, progress.has_given_up
                has_slipped |= progress.has_slipped
        self._run_up_to(len(self.parts))
        self.staged.store([out])
        if observe and not norms:
            observe()
        norms = norms or [0.0]
        return [Progress(len(norms), norms, False, has_given_up, has_slipped)]

    def _observe(self, index: int, out: Floats, observe: Callable[[], None]) -> None:
        """Show the iterate, with zeros on the later components that need iterations."""
        vector = self.staged.window(0, self.staged.length)
        kept = vector.copy()
        for later, (_, window, _) in enumerate(self.parts[index + 1 :], index + 1):
            self._run_up_to(later)
            window[:] = 0
        self._run_up_to(len(self.parts))
        self.staged.store([out])
        vector[:] = kept
        observe()
