"""The default method: conjugate gradients, preconditioned by a cycle over levels."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from ._ext.cg import ConjugateGradients
from ._ext.cycle import Cycle
from ._ext.graph import Graph
from ._hierarchy import Level, build_levels
from ._method import Goal, Progress
from ._types import Floats

# Residual norms that one call into the compiled iteration can record.
HISTORY_BLOCK = 256


class MultilevelWorkspace:
    def __init__(self, top: Level, threads: int) -> None:
        self.threads = threads
        self._cycle = Cycle(top, top.length, threads)

    @cached_property
    def _iteration(self) -> ConjugateGradients:
        return ConjugateGradients(self._cycle)

    def restart(self) -> None:
        """Nothing carries over from one round to the next."""

    def correct(
        self,
        residual: Floats,
        goal: Goal,
        out: Floats,
        observe: Callable[[], None] | None,
    ) -> Progress:
        iteration = self._iteration
        iteration.start(residual)
        block = np.empty(1 if observe else HISTORY_BLOCK)
        norms: list[float] = []
        while not iteration.finished and len(norms) < goal.iterations:
            room = block[: goal.iterations - len(norms)]
            norms += room[: iteration.advance(room, goal.norm, goal.move)].tolist()
            iteration.correction(out)
            if observe:
                observe()
        return Progress(len(norms), norms)

    def precondition(self, supply: Floats, out: Floats) -> None:
        self._cycle.apply(supply, out)


class Multilevel:
    # Some twenty times what a hard graph needs.
    default_maxiter = 1000
    is_steady = True

    def __init__(self, graph: Graph, threads: int) -> None:
        self.levels = build_levels(graph, threads)
        self._idle: list[MultilevelWorkspace] = []

    @contextmanager
    def workspace(self, threads: int) -> Iterator[MultilevelWorkspace]:
        # list.pop and append are atomic. A lock could be left held by a fork.
        try:
            workspace: MultilevelWorkspace | None = self._idle.pop()
        except IndexError:
            workspace = None
        if workspace is None or workspace.threads != threads:
            workspace = MultilevelWorkspace(self.levels[0], threads)
        yield workspace
        self._idle.append(workspace)

    def prepare_preconditioner(self) -> None:
        """The cycle is the preconditioner."""

    def describe(self) -> str:
        lines = ["level   vertices      edges  eliminated  then"]
        for depth, level in enumerate(self.levels):
            if level.core is None:
                step = "solved exactly"
            else:
                step = "visited twice" if len(level.steps) > 1 else "visited once"
            lines.append(
                f"{depth:5} {len(level.position):10,} {level.entries // 2:10,} "
                f"{level.pivots.count:11,}  {step}"
            )
        return "\n".join(lines)
