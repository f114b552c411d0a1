"""Set-up across ranks: eliminate or contract, move to fewer ranks, and repeat."""

import math
from typing import NamedTuple

import numpy as np

from .._core.types import Floats, Mask, Offsets
from .._direct.fill import Size
from .._direct.low_degree import FIRST_ROUND_FRACTION, is_tree_like
from .._ext.multilevel.slivers import negative_fractions
from .._multilevel.coarsening import (
    CORNER_FRACTIONS,
    EXACT_SIZES,
    LASTING_NEGATIVE_FRACTION,
    Slivers,
    signed_limit,
    top_limit,
)
from .._multilevel.w_cycle import sweep_work
from ._corners import find_corners
from ._exact import Elimination, Peeling, choose_pivots, is_worth_peeling
from ._halo import Halo
from ._null_space import NullSpace
from ._operator import Operator
from ._part import Part
from ._plan import Cost, plan_cycle
from ._steps import CycleStep, Move, Serial
from ._sweep import Sweep
from ._team import Team

# With fewer nonzeros than this on each, ranks spend their time on messages.
LEAST_NONZEROS = 50_000
# One rank takes a level that has this fraction of the nonzeros of its part of the top.
SERIAL_FRACTION = 0.25
# Or up to this many, if aggregates fail on its slivers or its other negative weights.
FACTORED_NONZEROS = 4_000_000
# A guard: each stage normally leaves under two thirds of the vertices.
MAX_STAGES = 60


class Shape(NamedTuple):
    rows: Offsets  # on each rank
    entries: Offsets  # off the diagonal

    @property
    def ranks(self) -> int:
        return int(np.count_nonzero(self.rows))

    @property
    def size(self) -> int:
        return int(self.rows.sum())

    @property
    def nonzeros(self) -> int:
        return self.size + int(self.entries.sum())


def ranks_for(shape: Shape, top: Shape) -> int:
    limit = max(2 * LEAST_NONZEROS, SERIAL_FRACTION * top.nonzeros / max(top.ranks, 1))
    if shape.nonzeros <= limit:
        return 1
    wanted = shape.nonzeros // LEAST_NONZEROS
    return wanted if 2 * wanted <= shape.ranks else shape.ranks


class Hierarchy:
    def __init__(self, operator: Operator) -> None:
        self.team, self.pattern = Team(operator.team.comm), operator.pattern
        self.stages: list[CycleStep] = []
        self.shapes: list[Shape] = []
        self.updates = 0
        self._factor_limit: Size | None = None
        self._is_corner: Mask | None = None  # found on the first swept level
        try:
            self._build(operator.part(is_last_use=True))
        except Exception:
            self.release()
            raise

    def _build(self, part: Part | None) -> None:
        team = self.team
        while not (self.stages and isinstance(self.stages[-1], Serial)):
            assert part is not None
            self.shapes.append(
                Shape(team.counts(part.size), team.counts(part.graph.entries))
            )
            stage = self._next_stage(part, self.shapes[-1])
            if self.stages:
                self.stages[-1].below = stage
            self.stages.append(stage)
            part = stage.load(team, part)
            if self._is_corner is not None:
                self._is_corner = stage.hand_down(self._is_corner)
        self._finish()

    def _next_stage(self, part: Part, shape: Shape) -> CycleStep:
        team = self.team
        if shape.ranks <= 1:
            return Serial(part, self._factor_limit, self._slivers())
        self._factor_limit = self._limit_for_factor(part, shape)
        is_last = self._factor_limit or len(self.stages) >= MAX_STAGES
        ranks = 1 if is_last else ranks_for(shape, self.shapes[0])
        if ranks < shape.ranks:
            return Move(team, part, _regrouped(shape.rows, ranks))
        halo = Halo(team, part.size, part.ghosts)
        least = FIRST_ROUND_FRACTION * shape.size
        was_peeled = any(isinstance(above, Peeling) for above in self.stages[-2:])
        if not was_peeled and is_worth_peeling(team, part, least):
            return Peeling(halo)
        if team.total((chosen := choose_pivots(part, halo)).sum()) >= least:
            return Elimination(halo, chosen)
        if self._is_corner is None:
            self._is_corner = find_corners(team, part, halo)
        elif self._corner_count() > CORNER_FRACTIONS[1] * shape.size:
            self._is_corner[:] = False
        return Sweep(team, part, halo, self._is_corner)

    def _corner_count(self) -> float:
        return 0 if self._is_corner is None else self.team.total(self._is_corner.sum())

    def _slivers(self) -> Slivers | None:
        if self._is_corner is None or not self._corner_count():
            return None
        corners = np.flatnonzero(self._is_corner).astype(np.int32)
        return Slivers(corners, signed_limit(int(self.shapes[0].entries.sum())))

    def _limit_for_factor(self, part: Part, shape: Shape) -> Size | None:
        """Where the serial solver would try a factor, one rank takes the level."""
        sweeps = sum(isinstance(stage, Sweep) for stage in self.stages)
        size, entries, top = shape.size, int(shape.entries.sum()), self.shapes[0]
        if not sweeps and is_tree_like(size, entries, top.size):
            return top_limit(entries) if size <= EXACT_SIZES[True] else None
        if shape.nonzeros > FACTORED_NONZEROS:
            return None
        signed = signed_limit(int(top.entries.sum()))
        if self._corner_count() > CORNER_FRACTIONS[0] * size:
            return signed
        if sweeps != 1:
            return None
        count = 0
        if part.weights.min(initial=0) < 0:
            count = int(
                (negative_fractions(part.graph)[1] > LASTING_NEGATIVE_FRACTION).sum()
            )
        return signed if 2 * self.team.total(count) > size else None

    def update(self, operator: Operator) -> bool:
        """Take new weights, if the pattern is the same and the aggregates suit them."""
        if operator.team.comm != self.team.comm:
            return False
        if self.team.total(operator.pattern != self.pattern):
            return False
        part: Part | None = operator.part(is_last_use=False)
        for stage in self.stages:
            assert part is not None
            if (part := stage.load(self.team, part)) is None:
                return False
        operator.part(is_last_use=True)
        self.null_space.release()
        self._finish()
        self.updates += 1
        return True

    def _finish(self) -> None:
        """One plan for the swept levels of all ranks and those of the serial cycle."""
        self.null_space = NullSpace(self.team, self.stages)
        above, costs = 2 * self.null_space.exchanges, list[Cost]()
        for stage, shape in zip(self.stages, self.shapes, strict=True):
            if isinstance(stage, Sweep):
                works = list(
                    map(sweep_work, shape.rows.tolist(), shape.entries.tolist())
                )
                costs.append(Cost(sum(works), max(works), stage.exchanges))
            elif costs:
                exchanges = costs[-1].exchanges + stage.exchanges
                costs[-1] = costs[-1]._replace(exchanges=exchanges)
            else:
                above += stage.exchanges
        serial = self.stages[-1]
        assert isinstance(serial, Serial)
        works = self.team.share([level.work for level in serial.levels]).tolist()
        costs += [Cost(w, w if w < math.inf else 0, 0) for w in works or [math.inf]]
        plan, self.exchanges = plan_cycle(costs, above)
        swept = [stage for stage in self.stages if isinstance(stage, Sweep)]
        for depth, stage in enumerate(swept):
            stage.visit, stage.gain_below = plan[depth], plan[depth + 1].gain
        serial.follow(plan[len(swept) :])

    def apply(self, supply: Floats, potentials: Floats) -> None:
        consistent = self.null_space.remove_means(supply, potentials)
        gain = self.null_space.mean_gain
        means = gain * (supply - consistent) if gain else None
        self.stages[0].solve(consistent, potentials)
        self.null_space.remove_means(potentials, potentials)
        if means is not None:
            potentials += means

    def describe(self) -> list[str]:
        return [
            f"singular blocks: {self.null_space.dimension:,}",
            f"exchanges in one application: {self.exchanges:,}",
            f"changed operators that reused these levels: {self.updates:,}",
            "     vertices      nonzeros  ranks  then",
            *(
                f"{shape.size:13,} {shape.nonzeros:13,} {shape.ranks:6}  {stage.action}"
                for stage, shape in zip(self.stages, self.shapes, strict=True)
            ),
        ]

    def release(self) -> None:
        self.team.release()


def _regrouped(rows: Offsets, ranks: int) -> Offsets:
    """Neighbouring ranks hand their rows to the first of their group."""
    grouped = np.zeros_like(rows)
    for group in np.array_split(np.flatnonzero(rows), ranks):
        grouped[group[0]] = rows[group].sum()
    return grouped
