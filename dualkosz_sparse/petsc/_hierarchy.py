"""Set-up across ranks: eliminate or contract, move to fewer ranks, and repeat."""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats, Offsets
from .._direct.low_degree import FIRST_ROUND_SHARE
from .._ext.core import arena
from .._multilevel.w_cycle import plan_visits, sweep_work
from ._coarsening import choose_pivots, contract, eliminate
from ._floating import Floating
from ._part import Part, read_operator
from ._peeling import Peeling, count_peelable
from ._steps import CycleStep, Elimination, Move, Serial, Sweep
from ._team import Halo, Mat, Rows, Team, Vec

# With fewer nonzeros than this on each, ranks spend their time on messages.
LEAST_NONZEROS = 50_000
# The serial cycle is so much faster that one rank takes a level with this many times
# the nonzeros that it holds of the caller's matrix, if that is little memory.
SERIAL_SPEED = 1.25
LITTLE_MEMORY = 1_200_000  # nonzeros
# With more nonzeros than this on each rank, memory comes before time: in PᵀAP, ...
MANY_NONZEROS = 2_000_000
# ... and in the level that one rank takes, which has at most this share of them.
SERIAL_MEMORY_SHARE = 0.25
# A guard: each stage normally leaves under two thirds of the vertices.
MAX_STAGES = 60


class Shape(NamedTuple):
    rows: Offsets  # on each rank
    nonzeros: int

    @property
    def ranks(self) -> int:
        return int(np.count_nonzero(self.rows))


class Hierarchy:
    def __init__(self, matrix: Mat) -> None:
        self.team = Team(matrix.getComm())
        self.stages: list[CycleStep] = []
        self.shapes: list[Shape] = []
        try:
            with arena.paused():
                self._build(matrix)
        except Exception:
            self.team.release()
            raise

    def _build(self, matrix: Mat) -> None:
        team, part = self.team, read_operator(self.team, matrix)
        shape = self._shape(
            part.size, int(matrix.getInfo(matrix.InfoType.LOCAL)["nz_used"])
        )
        while shape.ranks > 1:
            rows, ground = self._coarsen(matrix, part, shape)
            del part  # before the next takes its memory
            matrix, part, shape = self._settle(rows, ground)
            del rows
        serial = Serial(team, part)
        self._append(serial, shape)
        self._plan(serial)
        self.floating = Floating(team, self.stages)

    def _append(self, stage: CycleStep, shape: Shape) -> None:
        if self.stages:
            self.stages[-1].below = stage
        self.stages.append(stage)
        self.shapes.append(shape)

    def _shape(self, rows: int, nonzeros: int) -> Shape:
        return Shape(self.team.counts(rows), int(self.team.counts(nonzeros).sum()))

    def _coarsen(self, matrix: Mat, part: Part, shape: Shape) -> tuple[Rows, Floats]:
        """Add a stage, and return the rows and the ground below it."""
        team, halo = self.team, Halo(self.team, part.size, part.ghosts)

        def is_worth_a_stage(count: int) -> bool:
            return bool(
                team.counts(count).sum() >= FIRST_ROUND_SHARE * shape.rows.sum()
            )

        stage: CycleStep
        is_large = shape.nonzeros > MANY_NONZEROS * shape.ranks
        was_peeled = any(isinstance(above, Peeling) for above in self.stages[-2:])
        if not was_peeled and is_worth_a_stage(count_peelable(part)):
            stage = Peeling(team, part)
            below = stage.take_rows(team, halo)
        elif is_worth_a_stage(int((chosen := choose_pivots(part, halo)).sum())):
            prolongation, ground = eliminate(team, part, halo, chosen)
            stage = Elimination(team, part, prolongation, chosen)
            below = stage.project(matrix, ground, is_large)
        else:
            prolongation, ground = contract(team, part, halo)
            stage = Sweep(team, part, prolongation, matrix)
            below = stage.project(matrix, ground, is_large)
            stage.take_edges(team, part)
        halo.release()
        self._append(stage, shape)
        return below

    def _settle(self, rows: Rows, ground: Floats) -> tuple[Mat, Part, Shape]:
        """Put a new level on as many ranks as suit it. One rank needs no matrix."""
        team, shape = self.team, self._shape(len(ground), len(rows.data))
        if (ranks := self._ranks_for(shape)) < shape.ranks:
            regrouped = _regrouped(shape.rows, ranks)
            move = Move(team, len(ground), int(regrouped[team.rank]))
            self._append(move, shape)
            rows, ground = move.moved(rows, ground)
            shape = shape._replace(rows=regrouped)
        matrix = team.matrix(len(ground), *rows) if shape.ranks > 1 else None
        with team.alone():
            part = Part(int(shape.rows[: team.rank].sum()), rows, ground)
        if matrix is not None:
            _mend_diagonal(team, matrix, part)
        return matrix, part, shape

    def _ranks_for(self, shape: Shape) -> int:
        own_share = self.shapes[0].nonzeros / self.shapes[0].ranks
        if own_share > MANY_NONZEROS:
            room = SERIAL_MEMORY_SHARE * own_share
        else:
            room = min(SERIAL_SPEED * own_share, LITTLE_MEMORY)
        limit = max(2 * LEAST_NONZEROS, room)
        if shape.nonzeros <= limit or len(self.stages) >= MAX_STAGES:
            return 1
        wanted = shape.nonzeros // LEAST_NONZEROS
        return wanted if 2 * wanted <= shape.ranks else shape.ranks

    def _plan(self, serial: Serial) -> None:
        """One plan for the swept levels of all ranks and those of the serial cycle."""
        swept = [
            (stage, sweep_work(int(shape.rows.sum()), shape.nonzeros))
            for stage, shape in zip(self.stages, self.shapes, strict=True)
            if isinstance(stage, Sweep)
        ]
        works = self.team.share([level.work for level in serial.levels]).tolist()
        plan = plan_visits([work for _, work in swept] + (works or [np.inf]))
        for depth, (stage, _) in enumerate(swept):
            stage.visit, stage.gain_below = plan[depth], plan[depth + 1].gain
        serial.follow(plan[len(swept) :])

    def apply(self, supply: Vec, potentials: Vec) -> None:
        top = self.stages[0]
        supply.copy(top.supply)
        self.floating.remove_means(top.supply)
        top.solve()
        self.floating.remove_means(top.potentials)
        top.potentials.copy(potentials)

    def describe(self) -> list[str]:
        return [
            f"floating components: {self.floating.dimension:,}",
            "     vertices      nonzeros  ranks  then",
            *(
                f"{shape.rows.sum():13,} {shape.nonzeros:13,} {shape.ranks:6}  "
                f"{stage.action}"
                for stage, shape in zip(self.stages, self.shapes, strict=True)
            ),
        ]


def _regrouped(rows: Offsets, ranks: int) -> Offsets:
    """Neighbouring ranks hand their rows to the first of their group."""
    grouped = np.zeros_like(rows)
    for group in np.array_split(np.flatnonzero(rows), ranks):
        grouped[group[0]] = rows[group].sum()
    return grouped


def _mend_diagonal(team: Team, matrix: Mat, part: Part) -> None:
    """PᵀAP's diagonal comes from a subtraction. The part's is a sum of weights."""
    diagonal = team.vector(part.size)
    diagonal.array[:] = part.diagonal
    matrix.setDiagonal(diagonal)
    diagonal.destroy()
