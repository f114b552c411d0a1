"""The default method: conjugate gradients, preconditioned by a cycle over levels."""

from contextlib import AbstractContextManager
from functools import partial

import numpy as np

from .._core.method import Correction, Method, Progress, Workspace
from .._core.pool import Pool
from .._core.types import Floats
from .._core.variants import chosen_variant
from .._ext.core.graph import Graph
from .._ext.multilevel import block_steps, steps
from .._ext.multilevel.cg import ConjugateGradients
from .._ext.multilevel.cycle import Cycle
from .coarsening import AGGREGATION, Coarsening, build_levels
from .levels import Level
from .reweighing import Reweigher

SINGLE, BLOCK = chosen_variant(steps.steps)(), chosen_variant(block_steps.steps)()
# Fewer columns than this are faster one by one than in a block with spare places.
SMALLEST_BLOCK = 4
# Residual norms that one call into the compiled iteration can record.
HISTORY_ROWS = 64


class MultilevelWorkspace(Workspace):
    """A column gets the same bits on its own as in a block."""

    width = BLOCK.width

    def __init__(self, top: Level, threads: int) -> None:
        self.top, self.threads = top, threads
        self._cycles: dict[bool, Cycle] = {}
        self._iterations: dict[bool, ConjugateGradients] = {}

    def _cycle(self, is_block: bool) -> Cycle:
        if is_block not in self._cycles:
            self._cycles[is_block] = Cycle(
                self.top, self.top.length, BLOCK if is_block else SINGLE, self.threads
            )
        return self._cycles[is_block]

    def correct(self, asked: list[Correction]) -> list[Progress]:
        if 1 < len(asked) < SMALLEST_BLOCK:
            return [self.correct([each])[0] for each in asked]
        is_block = len(asked) > 1
        if is_block not in self._iterations:
            self._iterations[is_block] = ConjugateGradients(self._cycle(is_block))
        iteration, observe = self._iterations[is_block], asked[0].observe
        residuals, goals, outs, _ = map(list, zip(*asked, strict=True))
        iteration.start(residuals, goals)
        norms = np.empty((1 if observe else HISTORY_ROWS, len(asked)))
        history: list[list[float]] = []
        while not iteration.finished:
            history += norms[: iteration.advance(norms)].tolist()
            if observe:
                iteration.corrections(outs)
                observe()
        return [
            Progress(count, [row[column] for row in history[:count]], is_negative)
            for column, (count, is_negative) in enumerate(iteration.corrections(outs))
        ]

    def precondition(self, supplies: list[Floats], outs: list[Floats]) -> None:
        if len(supplies) >= SMALLEST_BLOCK:
            self._cycle(True).apply(supplies, outs)
        else:
            for supply, out in zip(supplies, outs, strict=True):
                self._cycle(False).apply([supply], [out])


class Multilevel(Method):
    is_steady = True
    heading = ""  # for the table of levels

    @classmethod
    def of(
        cls, graph: Graph, threads: int, coarsening: Coarsening = AGGREGATION
    ) -> "Multilevel":
        return cls(build_levels(graph, threads, coarsening=coarsening))

    def __init__(self, levels: list[Level], reweigher: Reweigher | None = None) -> None:
        self.levels, self.is_exact = levels, levels[0].sliced is None
        self.name = "factor" if self.is_exact else "cycle"
        self._reweigher = reweigher or Reweigher(levels)
        self._idle: Pool[MultilevelWorkspace] = Pool()

    def updated(self, graph: Graph, threads: int) -> "Multilevel | None":
        levels = self._reweigher.levels(graph, threads)
        if not levels:
            return None
        method = Multilevel(levels, self._reweigher)
        method.heading, method.name = self.heading, self.name
        return method

    def workspace(self, threads: int) -> AbstractContextManager[MultilevelWorkspace]:
        make = partial(MultilevelWorkspace, self.levels[0], threads)
        return self._idle.lend(threads, make)

    def describe(self) -> str:
        return self.heading + describe_levels(self.levels)


def describe_levels(levels: list[Level], ends_per_edge: int = 2) -> str:
    lines = ["level   vertices      edges  eliminated  then"]
    for depth, level in enumerate(levels):
        if level.sliced is None:
            step = "solved exactly"
        else:
            step = "visited twice" if len(level.steps) > 1 else "visited once"
        lines.append(
            f"{depth:5} {len(level.position):10,} {level.entries // ends_per_edge:10,} "
            f"{level.pivots.count:11,}  {step}"
        )
    return "\n".join(lines)
