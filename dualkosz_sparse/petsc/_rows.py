"""Read this rank's rows of the caller's matrix, and find its singular blocks."""

import numpy as np

from .._core.errors import NearlySingularWarning, UnsupportedMatrixError, warn
from .._core.scaling import EPS
from .._ext.core.graph import Graph
from .._ext.multilevel.ghosts import pattern_checksums, renumber
from .._ext.system.components import label_components
from .._ext.system.matrix import DOMINANCE_SLACK, read_edges, survey
from .._ext.system.singularity import Status, classify_row_sums, shown_precision
from .._system.singularity import DOUBTFUL
from ._part import Part
from ._team import Mat, Team


class Rows:
    def __init__(self, team: Team, matrix: Mat) -> None:
        with team.alone():
            self._read(matrix)
        part = self.part
        balance, digest = pattern_checksums(part.graph, part.numbers())
        # In halves, since a message holds float64.
        high, low = (int(team.counts(half).sum()) for half in divmod(balance, 2**32))
        self.has_both_directions = (high * 2**32 + low) % 2**64 == 0
        self.pattern = part.first, part.size, part.graph.entries, digest

    def _read(self, matrix: Mat) -> None:
        indptr, indices, data = matrix.getValuesCSR()
        first, size = matrix.getOwnershipRange()[0], len(indptr) - 1
        local, ghosts = renumber(indices, first, size)
        indptr = np.append(indptr, np.full(len(ghosts), indptr[-1]))
        arrays = indptr, local.astype(indptr.dtype, copy=False), data
        found = survey(*arrays, 1)
        if not found.finite:
            entry = np.argmin(np.isfinite(data))
            row = first + np.searchsorted(indptr, entry, "right") - 1
            raise ValueError(
                f"A[{row}, {indices[entry]}] is {data[entry]}; it must be finite"
            )
        starts, neighbours, weights, self._sums, self._diagonal, _ = read_edges(
            *arrays, found, 1.0, np.inf, 1
        )
        self.part = Part(first, Graph(starts, neighbours, weights, self._sums), ghosts)
        self.diagonal = self._diagonal[:size]

    def require_positive_diagonal(self) -> None:
        part, diagonal = self.part, self.diagonal
        is_weak = (diagonal < 0) | ((diagonal == 0) & (part.degrees > 0))
        for row in np.flatnonzero(is_weak)[:1]:
            raise UnsupportedMatrixError(
                "A is neither positive nor negative semidefinite: "
                f"A[{part.first + row}, {part.first + row}] has the wrong sign, or is 0"
            )

    def settle_ground(self, team: Team) -> None:
        """The serial solver's rule judges what each rank holds of each component."""
        part, sums = self.part, self._sums[: self.part.size]
        if not team.total(sums.any()):
            return
        diagonal = self._diagonal[: part.graph.size]
        precision = shown_precision(part.graph, diagonal, False)
        if team.total(precision[0] == EPS and part.graph.entries > 0):
            precision = EPS, precision[0] == EPS and precision[1]
        count, labels = label_components(part.graph, 1)
        statuses, _ = classify_row_sums(
            part.graph, diagonal, labels, count, lambda: precision
        )
        if team.total(any(doubt in statuses.tobytes() for doubt in DOUBTFUL)):
            warn(
                "some rows of A sum to so little that it may be rounding, so it is a "
                "guess whether their block is singular. Build A in float64, or ground "
                "a vertex, to settle it",
                NearlySingularWarning,
            )
        sums *= (statuses > Status.PROBABLY_SINGULAR)[labels[: part.size]]
        # Mirroring a slight deficit keeps the preconditioner positive and nonsingular.
        sums[(sums < 0) & (sums > -DOMINANCE_SLACK * self.diagonal)] *= -1
