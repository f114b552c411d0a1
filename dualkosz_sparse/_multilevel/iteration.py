"""The default method: conjugate gradients, preconditioned by a cycle over levels."""

from contextlib import AbstractContextManager
from functools import partial

import numpy as np

from .._core.method import Correction, Method, Progress, Workspace, iterations_left
from .._core.pool import Pool
from .._core.scaling import norm
from .._core.types import Floats
from .._core.variants import chosen_variant
from .._ext.core.graph import Graph
from .._ext.multilevel import block_steps, block_steps32, steps, steps32
from .._ext.multilevel.cg import ConjugateGradients
from .._ext.multilevel.cycle import Cycle
from .._ext.multilevel.level import Steps
from .coarsening import AGGREGATION, Coarsening, build_levels
from .levels import Level
from .reweighing import Reweigher

SINGLE, BLOCK, SINGLE32, BLOCK32 = (
    chosen_variant(module.steps)()
    for module in (steps, block_steps, steps32, block_steps32)
)
# Fewer columns than this are faster one by one than in a block with spare places.
SMALLEST_BLOCK = 4
# Iterations in one call into the compiled code, and between looks at their rate.
WINDOW = 12


class Search:
    """The corrections of one call, which one iteration may hand to the next."""

    def __init__(self, asked: list[Correction]) -> None:
        self.residuals, self.goals, self.outs, _ = map(list, zip(*asked, strict=True))
        self.observe = asked[0].observe
        self.norms: list[list[float]] = [[] for _ in asked]
        self.slips, self.is_slow = [False] * len(asked), False
        self.last: ConjugateGradients | None = None

    def run(self, iteration: ConjugateGradients, patience: float) -> list[bool]:
        """Returns whether each column is left open. With any `patience`, a single
        column ends as `is_slow` if it is on course for more iterations than that, or
        than half of those that it has left."""
        guesses = self.outs if self.last else None
        for k, (_, is_open) in enumerate(self.last.reports() if self.last else []):
            if is_open and not self._has_gained(k):
                self.outs[k][:] = 0
        iteration.start(self.residuals, self.goals, self.last, guesses)
        self.last, self.is_slow, own = iteration, False, self.norms[0]
        first = norm(self.residuals[0]) if patience else 0
        while not (iteration.finished or self.is_slow):
            count = 1 if self.observe else WINDOW - len(own) % WINDOW
            found = np.empty((count, len(self.outs)))
            found = found[: iteration.advance(found)]
            for norms, column in zip(self.norms, found.T.tolist(), strict=True):
                norms += [value for value in column if value != -1]
            if self.observe and len(found):
                iteration.store(self.outs)
                self.observe()
            if patience and not (iteration.finished or len(own) % WINDOW):
                most = min(patience, (self.goals[0].iterations - len(own)) / 2)
                self.is_slow = iterations_left(first, own, self.goals[0]) > most
        iteration.store(self.outs)
        return [is_open for _, is_open in iteration.reports()]

    def _has_gained(self, column: int) -> bool:
        """Whether its solution so far is a better start than zero."""
        last = self.norms[column][-1] if self.norms[column] else np.inf
        is_finite = np.isfinite(self.outs[column]).all()
        return bool(is_finite and last < norm(self.residuals[column]))

    def progress(self) -> list[Progress]:
        assert self.last is not None
        found = zip(self.norms, self.last.reports(), self.slips, strict=True)
        return [
            Progress(len(norms), norms, report[0], has_slipped=slip)
            for norms, report, slip in found
        ]


class MultilevelWorkspace(Workspace):
    """A column gets the same bits on its own as in a block."""

    width = BLOCK.width

    def __init__(self, top: Level, threads: int) -> None:
        self.top, self.threads = top, threads
        self.tries_float32 = top.sliced is not None and top.fits_float32
        self._cycles: dict[Steps, Cycle] = {}
        self._iterations: dict[Steps, ConjugateGradients] = {}

    def _cycle(self, steps: Steps) -> Cycle:
        if steps not in self._cycles:
            self._cycles[steps] = Cycle(self.top, self.top.length, steps, self.threads)
        return self._cycles[steps]

    def _iteration(self, steps: Steps, wide: Steps) -> ConjugateGradients:
        if steps not in self._iterations:
            self._iterations[steps] = ConjugateGradients(self._cycle(steps), wide)
        return self._iterations[steps]

    def correct(self, asked: list[Correction]) -> list[Progress]:
        if 1 < len(asked) < SMALLEST_BLOCK:
            return [self.correct([each])[0] for each in asked]
        return self.finish(Search(asked))

    def finish(self, search: Search, patience: float = 0) -> list[Progress]:
        """In float32, for as long as that holds."""
        wide, narrow = (BLOCK, BLOCK32) if search.outs[1:] else (SINGLE, SINGLE32)
        if self.tries_float32 and not all(g.needs_float64 for g in search.goals):
            slips = search.run(self._iteration(narrow, wide), patience)
            if search.is_slow or not any(slips):
                return search.progress()
            search.slips = slips
        search.run(self._iteration(wide, wide), patience)
        return search.progress()

    def precondition(self, supplies: list[Floats], outs: list[Floats]) -> None:
        """In float64, since no true residual would show a slip."""
        if len(supplies) >= SMALLEST_BLOCK:
            self._cycle(BLOCK).apply(supplies, outs)
        else:
            for supply, out in zip(supplies, outs, strict=True):
                self._cycle(SINGLE).apply([supply], [out])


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
