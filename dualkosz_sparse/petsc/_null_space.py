"""The singular blocks, which may span ranks."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._core.errors import UnbalancedSupplyWarning, warn
from .._core.scaling import EPS
from .._core.types import Floats
from .._ext.multilevel.ghosts import renumber
from .._system.consistency import BALANCE_ROUNDINGS
from ._halo import Halo
from ._operator import Operator, version_of
from ._steps import CycleStep
from ._team import Mat, Team, Vec

# A product with constants is rounding, up to this fraction of the row's diagonal.
NULL_SLACK = 1e-13


class NullSpace:
    """Each ends as one vertex or within one rank, and is traced up from there."""

    def __init__(self, team: Team, stages: list[CycleStep]) -> None:
        counts = [int(stage.component_of.max(initial=-1)) + 1 for stage in stages]
        everyones = team.counts(sum(counts))
        self.team, self.dimension = team, int(everyones.sum())
        self.halo: Halo | None = None  # for a connected graph, one sum is enough
        self.mean_gain = 0.0  # from a component's mean supply to its mean potential
        self._compared: tuple[int, int] | None = None
        if not self.dimension:
            return
        first = int(everyones[: team.rank].sum())
        label, labels = 1 + first, np.empty(0)  # 0 stands for the grounded
        for stage, count in zip(stages[::-1], counts[::-1], strict=True):
            labels = np.rint(stage.prolong(labels))
            labels[stage.singular] = label + stage.component_of
            label += count
        self.size = team.total(len(labels))
        if self.dimension > 1 or team.total((labels == 0).any()):
            slots, ghosts = renumber(labels.astype(np.int64) - 1, first, sum(counts))
            self.halo = Halo(team, sum(counts), ghosts)
            self.slots = np.where(slots < 0, len(self.halo.values) - 1, slots).astype(
                int
            )
            self.sizes = self._totals(self.halo, np.ones(len(labels))).copy()

    def _totals(self, halo: Halo, vector: Floats) -> Floats:
        halo.values[:] = np.bincount(self.slots, vector, len(halo.values))
        halo.collect()
        return halo.own

    @property
    def exchanges(self) -> int:
        """To remove the means once."""
        return (self.dimension > 0) + (self.halo is not None)

    def remove_means(self, vector: Floats, out: Floats) -> Floats:
        """Returns `out`, or the vector itself if nothing is singular."""
        if not self.dimension:
            return vector
        if self.halo is None:
            np.subtract(vector, self.team.total(vector.sum()) / self.size, out=out)
        else:
            self.halo.fetch(self._totals(self.halo, vector) / self.sizes)
            self.halo.values[-1] = 0
            np.subtract(vector, self.halo.values[self.slots], out=out)
        return out

    def compare_with(self, system: Mat, operator: Operator) -> None:
        """KSP's own matrix need not float where the preconditioner's does.

        The means must then pass, or PETSc's default norm would be blind to them.
        """
        if (version := version_of(system)) == self._compared:
            return
        self._compared, self.mean_gain = version, 0.0
        if version == operator.version:
            return
        team, diagonal = self.team, operator.diagonal
        noise = 1 + np.random.default_rng(team.rank).random(len(diagonal))
        constants, product = system.createVecs()
        constants.array[:] = noise - self.remove_means(noise, np.empty_like(noise))
        system.mult(constants, product)
        if team.total((abs(product.array_r) > NULL_SLACK * diagonal).any()):
            self.mean_gain = self.size / (team.total(diagonal.sum()) or self.size)
        constants.destroy()
        product.destroy()

    def fail_if_inconsistent(self, ksp: Any, supply: Vec) -> None:
        """PETSc's default norm sees only what the preconditioner passes, and so calls
        the least-squares answer a success."""
        is_judged = ksp.reason > 0 and ksp.getNormType() != PETSc.KSP.NormType.NONE
        if not (is_judged and self.dimension) or self.mean_gain:
            return
        if ksp.getOperators()[1].getTransposeNullSpace():  # PETSc then projects b
            return
        b = supply.array_r
        means = b - self.remove_means(b, np.empty_like(b))
        rtol = max(ksp.rtol, BALANCE_ROUNDINGS * EPS)
        unit = supply.norm() or 1.0
        unmet = math.sqrt(self.team.total(np.square(means / unit).sum()))
        if unmet > max(rtol, ksp.atol / unit):
            ksp.setConvergedReason(PETSc.KSP.ConvergedReason.DIVERGED_NULL)
            warn(
                "b does not sum to 0 on a singular block; no exact solution exists, so "
                "the KSP has not converged, and x is the least-squares solution",
                UnbalancedSupplyWarning,
            )

    def release(self) -> None:
        if self.halo is not None:
            self.halo.release()
