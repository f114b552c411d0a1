"""How far each component's rows are from those of a Laplacian."""

import numpy as np

from ..._core.types import Floats, Mask, Vertices
from ..._ext.core.graph import Graph
from ..._ext.system.matrix import DOMINANCE_SLACK, NEGLIGIBLE_WEIGHT
from ..._ext.system.rows import negative_totals

# A mesh has negative row sums only along its boundary. A scaling spoils half of them.
FEW_DEFICITS = 0.2
# Meshes have less negative weight than this, for each unit of positive weight.
FEW_NEGATIVES = 0.2
# In a signed graph the diagonal pays for every negative weight. In a mesh, for few.
FEW_PAID = 0.25
REAL_DEFICIT = 1e-12  # a fraction of the diagonal that is no rounding in float64
CLEARLY = 1e-3  # a fraction of the diagonal that no rounding explains


class RowProfile:
    """One flag for each component. The graph's ground must be its row sums."""

    def __init__(
        self,
        graph: Graph,
        diagonal: Floats,
        labels: Vertices,
        count: int,
        noise: Floats | float = 0.0,
    ) -> None:
        def total(values: Floats | Mask) -> Floats:
            if count == 1:
                return np.array([values.sum()], np.float64)
            return np.bincount(labels, values, count).astype(np.float64, copy=False)

        starts, _, weights, sums = graph.arrays()
        units = np.where(diagonal > 0, diagonal, 1.0)
        surplus, negative = sums / units, negative_totals(starts, weights) / units
        negative[negative <= NEGLIGIBLE_WEIGHT] = 0
        slack = DOMINANCE_SLACK + noise
        deficits, negatives = total(surplus < -slack), total(negative)
        paid = total(np.clip(surplus / 2, 0, negative))

        sizes = total(diagonal > 0)
        self.heaviest_load = float(negative.max(initial=0))  # of negative weights
        self.signed: Mask = negatives > 0
        self.dominant: Mask = total(surplus - 2 * negative < -slack) == 0
        # Then the constant has negative energy once the signs are ignored, and so no
        # scaling makes the rows dominant.
        self.outweighed: Mask = total((surplus - 2 * negative + CLEARLY) * units) < 0
        self.many_deficits: Mask = deficits > FEW_DEFICITS * sizes
        self.many_negatives: Mask = negatives > FEW_NEGATIVES * (
            sizes - total(surplus) + negatives
        )
        self.mesh_like: Mask = self.signed & ~self.many_deficits & ~self.many_negatives
        self.plain: Mask = np.where(
            self.signed, self.mesh_like & (paid < FEW_PAID * negatives), self.dominant
        )
