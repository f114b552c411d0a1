"""The matrix on its way through the reduction."""

import numpy as np
import scipy.sparse as sp

from ..._core.lazy import lazy
from ..._core.scaling import EPS
from ..._core.types import Floats, Indices, Offsets, Vertices
from ..._ext.core.forest import MaxSpanningForest
from ..._ext.core.graph import Graph
from ..._ext.system.components import label_components
from ..._ext.system.residual import exact_residual
from ..._ext.system.rows import row_sums, scaled_weights
from ..stored import StoredMatrix
from .row_profile import RowProfile

# Scaling an entry rounds it by this fraction, at most.
SCALING_ROUNDING = 2 * EPS


class ScaledMatrix:
    """left * A * right, as a diagonal and the weights -A[i, j] beside it.

    Each step of the reduction replaces arrays, and never writes into them: they begin
    as those of `stored`.
    """

    def __init__(self, stored: StoredMatrix, threads: int) -> None:
        self.stored, self.threads, self.size = stored, threads, stored.graph.size
        self.starts, self.heads, self.weights, _ = stored.graph.arrays()
        self.diagonal = stored.diagonal
        self.raw_weights = self.weights  # with the rows' signs, but never rounded
        self.left = self.right = np.ones(self.size)
        # How far each row sum may be from the true one, as a fraction of the diagonal.
        self.noise = np.zeros(self.size)
        self.is_symmetric = stored.symmetric  # whether A is, up to rounding
        self.pinned: Indices = np.empty(0, np.intp)
        self.detached: sp.csr_array | None = None  # the weights of pinned rows
        self.has_one_way_pins = False
        # The largest gap between two unlike mirror entries, over the diagonal.
        self.largest_gap = 0.0

    @lazy
    def tails(self) -> Vertices:
        rows = np.arange(len(self.starts) - 1, dtype=np.int32)
        return rows.repeat(np.diff(self.starts))

    @lazy
    def components(self) -> tuple[int, Vertices]:
        """(count, labels). The pattern must be symmetric by now."""
        return label_components(self.graph(self.weights, self.diagonal), self.threads)

    @lazy
    def profile(self) -> RowProfile:
        (count, labels), graph = self.components, self.graph(self.weights, self.sums())
        return RowProfile(graph, self.diagonal, labels, count, self.noise)

    def set_edges(self, starts: Offsets, heads: Vertices, weights: Floats) -> None:
        self.starts, self.heads, self.weights = starts, heads, weights
        for stale in ("tails", "components", "profile"):
            vars(self).pop(stale, None)

    def graph(self, weights: Floats, ground: Floats) -> Graph:
        return Graph(self.starts, self.heads, weights, ground)

    def sums(self) -> Floats:
        return row_sums(self.starts, self.weights, self.diagonal)

    def exact_sums(self, raw: Floats, left: Floats, right: Floats) -> Floats:
        """Of the rows of left * A * right, for A's weights `raw`, right to the last
        digit. Rounding the entries first would bury a light edge, or a small ground."""
        diagonal, zeros = np.abs(self.stored.diagonal), np.zeros(self.size)
        graph = self.graph(raw, diagonal)
        return -abs(left) * exact_residual(graph, diagonal, zeros, abs(right))

    def signed_raw_weights(self) -> Floats:
        signs = np.sign(self.right)
        return self.scaled(self.raw_weights, signs, signs)

    def totals(self, values: Floats) -> Floats:
        """For each row, the sum of a value on each of its edges."""
        return row_sums(self.starts, -values, np.zeros(len(self.diagonal)))

    def scaled(self, weights: Floats, left: Floats, right: Floats) -> Floats:
        return scaled_weights(self.starts, self.heads, weights, left, right)

    def scale(self, left: Floats, right: Floats) -> None:
        """Multiply the rows by `left`, and the columns by `right`."""
        self.weights = self.scaled(self.weights, left, right)
        self.diagonal = (left * right) * self.diagonal
        self.left, self.right = self.left * left, self.right * right
        rounds = (np.abs(left) != 1) | (np.abs(right) != 1)
        self.noise = self.noise + 2 * SCALING_ROUNDING * rounds
        vars(self).pop("profile", None)

    def spread(self, strengths: Floats, ratios: Floats) -> Floats:
        """Values with value[i] / value[j] = ratio, on a forest of strong edges."""
        forest = MaxSpanningForest(self.graph(strengths, np.zeros(self.size)))
        to_parent = np.flatnonzero(forest.arrays()[0][self.tails] == self.heads)
        factors = np.ones(self.size)
        factors[self.tails[to_parent]] = ratios[to_parent]
        return forest.products(factors)
