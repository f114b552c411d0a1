"""A linear system, and the graph with ground conductances on which it is solved."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.errors import UnsupportedMatrixError
from .._core.lazy import lazy
from .._core.scaling import exponent_of, uneven_vector
from .._core.types import Floats, Mask, Vertices
from .._ext.core import arena
from .._ext.core.forest import HeavyForest
from .._ext.core.graph import Graph
from .._ext.system.components import NullSpace, label_components
from .._ext.system.residual import Equations, Summation, exact_residual
from .._ext.system.rows import row_sizes
from .mapping import Mapping
from .singularity import DOUBTFUL, Components
from .stored import HEADROOM, StoredMatrix

# Plain sums give a residual that is over this fraction of its terms to a few digits.
CLEAR_OF_ROUNDING = 1e-12
# An edge is weak if the largest weight is over this many times its own.
HIGH_CONTRAST = 1e8


class ResidualNorms(NamedTuple):
    """What a residual says. The first three leave the held rows out."""

    norm: float
    term_norm: float  # of the terms summed in A x; eps times it is the rounding floor
    largest_scaled: float  # the largest residual over its row's scale
    largest_potential: float
    held_norm: float

    @property
    def whole_norm(self) -> float:
        return math.hypot(self.norm, self.held_norm)


class System:
    """The caller's matrix, a graph, and the mapping between the two.

    Methods work on `graph`, which has no ground on its singular blocks. It is
    symmetric, unless the mapping is directed. `measure` answers for A itself.
    """

    def __init__(
        self,
        stored: StoredMatrix,
        graph: Graph,
        mapping: Mapping,
        components: Components,
        *,
        may_hide_null_vectors: bool,
        held: Vertices | None,
        leaks: Floats | None = None,
        interior: "System | None" = None,
    ) -> None:
        self.stored, self.graph, self.mapping = stored, graph, mapping
        self.size, self.exponent = stored.graph.size, stored.exponent
        # Negative weights and constraints can make A singular in ways that no
        # component's row sums show.
        self.may_hide_null_vectors = may_hide_null_vectors
        self.held = held  # identity rows and penalties, which are solved on their own
        self.leaks = leaks  # the rounding in the row sums of singular blocks
        self.interior = interior  # what is left of A without its constraints, if any

        self.labels, self.readings, self.is_rough = components
        self.component_count = len(self.readings)
        self.has_doubts = components.has(*DOUBTFUL)
        floats = components.floats()
        self.constants = self.graph_nulls = NullSpace(self.labels, floats)
        if len(self.labels) > self.size:
            # A double cover that floats does so along no vector of the caller's.
            floats[self.labels[self.size :]] = False
            self.labels = self.labels[: self.size]
            self.constants = NullSpace(self.labels, floats)
        # x is determined only up to `null_space`. A consistent b is orthogonal to
        # `left_null_space`.
        self.null_space, self.left_null_space = mapping.null_vectors(self.constants)

    @property
    def unconstrained(self) -> "System":
        """The system that `graph` was made from."""
        return self.interior or self

    @property
    def has_doubtful_null_vectors(self) -> bool:
        return bool(self.mapping.may_hide_directions and self.null_space.dimension)

    @property
    def is_symmetrised(self) -> bool:
        """Whether a nonsymmetric A stands as an undirected graph."""
        return not (self.stored.symmetric or self.mapping.is_directed)

    @property
    def may_be_singular(self) -> bool:
        """Beyond `null_space`. Diagonal dominance rules that out."""
        return self.may_hide_null_vectors or self.mapping.may_cancel_its_ground()

    @lazy
    def row_scales(self) -> Floats:
        """Each row's size, up to sign. With negative weights, directions or
        constraints, the diagonal entry may be far below the rest of its row, or 0."""
        diagonal = self.stored.diagonal
        if self.may_hide_null_vectors or self.mapping.is_directed:
            return row_sizes(self.stored.graph, diagonal)
        return diagonal

    @lazy
    def equations(self) -> Equations:
        stored = self.stored
        return Equations(
            stored.graph, stored.diagonal, self.row_scales, self.leaks, self.held
        )

    @lazy
    def forest(self) -> HeavyForest:
        return HeavyForest(self.graph)

    @lazy
    def has_weak_ties(self) -> bool:
        """Whether a cluster may hang on weak edges alone, which can hide its error.

        A mesh has weak edges opposite its right angles, but no cluster hangs on them.
        """
        stored = self.stored
        least_strong = stored.largest_weight / HIGH_CONTRAST
        if stored.smallest_weight >= least_strong:
            return False
        if self.graph is not stored.graph or not self.may_hide_null_vectors:
            return True  # a certificate settles it for little more than a search costs
        return label_components(self.graph, 1, least_strong)[0] > self.component_count

    @lazy
    def floating_rows(self) -> Mask:
        if self.mapping.is_directed:  # a null vector may reach beyond its component
            return np.full(self.size, bool(self.null_space.dimension))
        return np.isin(self.labels, self.null_space.components)

    def undetermined_rows(self) -> Mask:
        """Those at which some null vector is not zero."""
        if not self.mapping.is_directed:
            return self.floating_rows
        vector = np.zeros(self.size)
        self.null_space.remove(vector, 2 + uneven_vector(self.null_space.dimension))
        return np.not_equal(vector, 0)

    @lazy
    def may_be_out_of_reach(self) -> bool:
        """Whether a failure to converge can be the matrix's fault."""
        if self.mapping.subtracts is not None:
            return self.mapping.subtracts
        if self.may_hide_null_vectors or self.graph is not self.stored.graph:
            return True
        return bool(self.deficits().any())

    def supply_exponent(self, b: NDArray[Any]) -> int:
        """A held row counts by the supply that it passes on, which may be far less."""
        if self.held is None:
            return exponent_of(b)
        felt = arena.empty(len(b))
        felt[:] = b
        with np.errstate(all="ignore"):
            passed = self.stored.largest_weight / np.abs(
                self.stored.diagonal[self.held]
            )
            felt[self.held] *= np.minimum(passed, 1)
        return max(exponent_of(felt if felt.any() else b), exponent_of(b) - HEADROOM)

    def measure(
        self,
        supply: Floats,
        potentials: Floats,
        out: Floats,
        careful: bool,
        threads: int,
    ) -> ResidualNorms:
        """Measure supply - A potentials, and write it to `out` unless that is empty."""
        summation = Summation.CAREFUL if careful else Summation.QUICK
        # The quicker sums add up flows. Those of both signs cancel, and a matrix that
        # is not a graph's has none.
        if self.graph is not self.stored.graph or (
            careful and self.may_hide_null_vectors
        ):
            summation = Summation.EXACT
        measure = partial(self.equations.measure, supply, potentials, out)
        if self.mapping.is_directed and not careful:
            found = ResidualNorms(*measure(Summation.PLAIN, threads))
            if found.norm > CLEAR_OF_ROUNDING * found.term_norm:
                return found
        found = ResidualNorms(*measure(summation, threads))
        if len(out):
            self.mapping.idealise(supply, potentials, out, careful)
        return found

    def solve_held_rows(
        self, supply: Floats, x: Floats, out: Floats, careful: bool, threads: int
    ) -> ResidualNorms:
        """Solve the held rows for their unknowns, and `measure` what the rest lack."""
        if self.held is None:
            return self.measure(supply, x, out, careful, threads)
        self.equations.settle(supply, x)
        found = self.measure(supply, x, out, careful, threads)
        if careful and found.held_norm and self.mapping.is_directed:
            # A drift can amplify what the held unknowns lost in their rounding.
            stored, lost = self.stored, np.zeros(self.size)
            lost[self.held] = out[self.held] / stored.diagonal[self.held]
            out[:] = exact_residual(stored.graph, stored.diagonal, out, lost)
        out[self.held] = 0
        return found

    def deficits(self) -> Floats:
        """A diagonal that covers what the matrix lacks of the graph's positive part."""
        return np.maximum(-self.graph.arrays()[3], 0) + self.mapping.doubtful_ground

    def require_graph(self, consequence: str) -> None:
        if self.unconstrained.mapping.is_directed:
            raise UnsupportedMatrixError(
                f"{consequence}: A is not symmetric, so its graph is directed"
            )
        if not self.mapping.is_identity:
            require_positive_weights(self.stored.graph, consequence)
            raise UnsupportedMatrixError(
                f"{consequence}: A is not a Laplacian or a grounded Laplacian"
                + " of an undirected graph" * (not self.stored.symmetric)
            )


def require_positive_weights(graph: Graph, consequence: str) -> None:
    starts, neighbours, weights, _ = graph.arrays()
    if weights.min(initial=0) < 0:
        entry = int(np.argmin(weights))
        row = np.searchsorted(starts, entry, side="right") - 1
        raise UnsupportedMatrixError(
            f"{consequence}: the edge at A[{row}, {neighbours[entry]}] has a "
            "negative weight"
        )
