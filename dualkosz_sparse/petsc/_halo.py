"""Messages between the ranks whose rows touch."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from petsc4py import PETSc

from .._core.types import Floats
from .._ext.core import arena
from ._team import Team, as_indices


class Halo:
    """`values` holds this rank's own, then the ghosts', and then one that is spare."""

    def __init__(self, team: Team, size: int, ghosts: NDArray[Any]) -> None:
        self.values = arena.zeros(size + len(ghosts) + 1)
        self.own, self.far = self.values[:size], self.values[size:-1]
        self._own = team.vector(self.own)
        alone = PETSc.COMM_SELF
        self._far = team.keep(PETSc.Vec().createWithArray(self.far, comm=alone))
        wanted = PETSc.IS().createGeneral(as_indices(ghosts), comm=alone)
        scatter = PETSc.Scatter().create(self._own, wanted, self._far, None)
        self._scatter = team.keep(scatter)
        wanted.destroy()

    def exchange(self) -> None:
        """Give each ghost its owner's value."""
        self._scatter.scatter(self._own, self._far)

    def collect(self) -> None:
        """Add each ghost's value to its owner's."""
        self._scatter.scatter(self._far, self._own, addv=True, mode=True)

    def fetch(self, values: ArrayLike) -> Floats:
        self.own[:] = values
        self.exchange()
        return self.far.copy()

    def tally(self, ghosts: NDArray[Any], values: ArrayLike = 1) -> Floats:
        """For each of our vertices, the total that ranks give it among `ghosts`."""
        self.values[:] = 0
        self.far[ghosts] = values
        self.collect()
        return self.own.copy()

    def release(self) -> None:
        for made in (self._scatter, self._far, self._own):
            made.destroy()


def pull(
    team: Team, places: NDArray[Any], *columns: NDArray[Any]
) -> list[NDArray[Any]]:
    """Those global places of each column, whose entries the ranks hold end to end."""
    halo = Halo(team, len(columns[0]), places)
    pulled = [halo.fetch(each).astype(each.dtype, copy=False) for each in columns]
    halo.release()
    return pulled


def send(team: Team, ranks: NDArray[Any], *columns: NDArray[Any]) -> list[NDArray[Any]]:
    """Each row of the columns goes to its rank. Returns the rows that came."""
    order, counts = (
        np.argsort(ranks, kind="stable"),
        np.bincount(ranks, None, team.size),
    )
    starts, targets = (
        team.first(len(ranks)) + counts.cumsum() - counts,
        counts.nonzero(),
    )
    # A rank has a box for each other, to learn where its rows wait there.
    boxes = Halo(team, team.size, targets[0] * team.size + team.rank)
    starts, counts = (
        boxes.tally(np.arange(len(targets[0])), each[targets]).astype(np.int64)
        for each in (starts, counts)
    )
    boxes.release()
    return pull(team, ranges(starts, counts), *(each[order] for each in columns))


def ranges(starts: NDArray[Any], lengths: NDArray[Any]) -> NDArray[Any]:
    """All the numbers in these ranges, one range after another."""
    shifts = starts - (np.cumsum(lengths) - lengths)
    return np.asarray(shifts.repeat(lengths) + np.arange(lengths.sum()))
