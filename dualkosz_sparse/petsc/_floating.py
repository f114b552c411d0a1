"""The floating components, which may span ranks."""

import numpy as np

from ._steps import CycleStep
from ._team import Team, Vec


class Floating:
    """Each ends as one vertex or in the serial stage, and is traced up from there."""

    def __init__(self, team: Team, stages: list[CycleStep]) -> None:
        counts = [int(stage.component_of.max(initial=-1)) + 1 for stage in stages]
        everyones = team.counts(sum(counts))
        self.dimension = int(everyones.sum())
        if not self.dimension:
            return
        label = 1 + int(everyones[: team.rank].sum())  # 0 stands for the grounded
        for stage, count in zip(stages[::-1], counts[::-1], strict=True):
            stage.lift()
            labels = stage.potentials.array
            np.rint(labels, out=labels)
            labels[stage.floating] = label + stage.component_of
            label += count
        self.members = None  # for a connected graph, sums are enough
        if self.dimension > 1 or team.counts(int((labels == 0).any())).any():
            starts = np.append(0, (labels > 0).cumsum())
            columns, own = labels[labels > 0] - 1, sum(counts)
            self.members = team.matrix(own, starts, columns, np.ones(len(columns)))
            self.sums, self.sizes = team.vector(own), team.vector(own)
            stages[0].supply.set(-1)
            self.members.multTranspose(stages[0].supply, self.sizes)

    def remove_means(self, vector: Vec) -> None:
        if not self.dimension:
            return
        if self.members is None:
            vector.shift(-vector.sum() / vector.getSize())
        else:
            self.members.multTranspose(vector, self.sums)
            self.sums.pointwiseDivide(self.sums, self.sizes)  # sizes are negated
            self.members.multAdd(self.sums, vector, vector)
