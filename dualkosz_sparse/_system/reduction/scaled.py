"""The matrix on its way through the reduction."""

import operator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._core.lazy import lazy
from ..._core.method import SetUp
from ..._core.scaling import EPS
from ..._core.types import Floats, Indices, Mask, Offsets, Vertices
from ..._ext.core.forest import HeavyForest
from ..._ext.core.graph import Graph
from ..._ext.system.components import label_components
from ..._ext.system.rows import row_sums, scaled_weights
from ..stored import StoredMatrix
from .row_profile import RowProfile

# Scaling an entry rounds it by this fraction, at most.
SCALING_ROUNDING = 2 * EPS


class Lopsided(NamedTuple):
    """Weak edges whose two directions differ much, and were averaged."""

    tails: Vertices
    heads: Vertices
    gaps: Floats  # between the directions, as fractions of the two diagonal entries
    is_felt: bool  # whether some gap is more than the rounding of an assembly


class ScaledMatrix:
    """left * A * right, as a diagonal and the weights -A[i, j] beside it.

    Each step of the reduction replaces arrays, and never writes into them: they begin
    as those of `stored`.
    """

    def __init__(self, stored: StoredMatrix, threads: int, set_up: SetUp) -> None:
        self.set_up = set_up  # finding a scaling takes solves, by a method from above
        self.stored, self.threads, self.size = stored, threads, stored.graph.size
        self.starts, self.heads, self.weights, _ = stored.graph.arrays()
        self.diagonal = stored.diagonal
        self.raw_weights = (
            self.weights
        )  # with the rows' signs, but never scaled or averaged
        self.ground = stored.sums  # the row sums, ...
        self.readings = np.empty(0, np.uint8)  # ... and a `Reading` of each
        self.is_exact: Mask = np.zeros(self.size, bool)  # rows that float as stored
        self.is_rough = False  # whether a component floats only up to float32 rounding
        self.left = self.right = np.ones(self.size)
        # How far each row sum may be from the true one, as a fraction of the diagonal.
        self.noise = np.zeros(self.size)
        self.is_scaled = False
        self.is_symmetric = stored.symmetric  # whether A is, up to rounding
        self.singular: Mask = np.zeros(self.size, bool)  # scaled to sums of about 0
        self.pinned: Indices = np.empty(0, np.intp)
        self.has_one_way_pins = False
        self.lopsided: Lopsided | None = None
        self.detached: sp.csr_array | None = None  # the weights of pinned rows
        self.twins: Indices = np.empty(0, np.intp)  # vertex size + k mirrors twins[k]
        self._profile: tuple[tuple[Floats, ...], RowProfile] | None = None

    @lazy
    def tails(self) -> Vertices:
        rows = np.arange(len(self.starts) - 1, dtype=np.int32)
        return rows.repeat(np.diff(self.starts))

    @lazy
    def components(self) -> tuple[int, Vertices]:
        """(count, labels). The pattern must be symmetric by now."""
        return label_components(self.graph(self.weights, self.diagonal), self.threads)

    def set_edges(self, starts: Offsets, heads: Vertices, weights: Floats) -> None:
        self.starts, self.heads, self.weights = starts, heads, weights
        for stale in ("tails", "components"):
            self.__dict__.pop(stale, None)

    def graph(self, weights: Floats, ground: Floats) -> Graph:
        return Graph(self.starts, self.heads, weights, ground)

    def row_sums(self) -> Floats:
        return row_sums(self.starts, self.weights, self.diagonal)

    def totals(self, values: Floats) -> Floats:
        """For each row, the sum of a value on each of its edges."""
        return row_sums(self.starts, -values, np.zeros(len(self.diagonal)))

    def profile(self) -> RowProfile:
        """It is kept until a step replaces one of the arrays that it was made from."""
        sources = self.weights, self.diagonal, self.noise
        if not self._profile or any(map(operator.is_not, self._profile[0], sources)):
            count, labels = self.components
            graph = self.graph(self.weights, self.row_sums())
            made = RowProfile(graph, self.diagonal, labels, count, self.noise)
            self._profile = sources, made
        return self._profile[1]

    def scaled(self, weights: Floats, left: Floats, right: Floats) -> Floats:
        return scaled_weights(self.starts, self.heads, weights, left, right)

    def scale(self, left: Floats, right: Floats) -> None:
        """Multiply the rows by `left`, and the columns by `right`."""
        self.weights = self.scaled(self.weights, left, right)
        self.diagonal = (left * right) * self.diagonal
        self.left, self.right = self.left * left, self.right * right
        rounds = (np.abs(left) != 1) | (np.abs(right) != 1)
        self.noise = self.noise + 2 * SCALING_ROUNDING * rounds
        self.is_scaled |= bool(rounds.any())

    def spread(self, strengths: Floats, ratios: Floats) -> Floats:
        """Values with value[i] / value[j] = ratio on each edge of a heavy forest."""
        forest = HeavyForest(self.graph(strengths, np.zeros(self.size)))
        to_parent = np.flatnonzero(forest.arrays()[0][self.tails] == self.heads)
        factors = np.ones(self.size)
        factors[self.tails[to_parent]] = ratios[to_parent]
        return forest.products(factors)
