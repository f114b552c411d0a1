"""A linear system, and the graph with ground conductances on which it is solved."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.errors import UnsupportedMatrixError
from .._core.lazy import lazy
from .._core.scaling import EPS, exponent_of, uneven_vector
from .._core.types import Array, Floats, Mask, Vertices
from .._ext.core import arena
from .._ext.core.forest import MaxSpanningForest
from .._ext.core.graph import Graph
from .._ext.system.components import label_components
from .._ext.system.null_space import NullSpace
from .._ext.system.residual import Equations, Summation, exact_residual
from .._ext.system.rows import row_sizes
from .mapping import Mapping
from .singularity import DOUBTFUL, Components
from .stored import HEADROOM, StoredMatrix

DIRECT_RESIDUAL = 32 * EPS  # the backward error of a good direct solve
# Plain sums give a residual that is over this fraction of its terms to a few digits.
CLEAR_OF_ROUNDING = 1e-12
# An edge is light if the largest weight is over this many times its own.
HIGH_CONTRAST = 1e8


class Kind(Enum):
    LAPLACIAN = auto()  # symmetric and as it stands: plain, grounded or a mesh's
    SCALED = auto()  # signs and scalings make it one
    DIRECTED = auto()  # a directed graph's
    BORDERED = auto()  # one of those, with a few constraints
    GENERAL = auto()  # no graph's, or solved without asking whether it is


UNDIRECTED = Kind.LAPLACIAN, Kind.SCALED


class ResidualNorms(NamedTuple):
    """What a residual says. The first three leave the Dirichlet rows out."""

    norm: float
    term_norm: float  # of the terms summed in A x; eps times it is the rounding floor
    largest_scaled: float  # the largest residual over its row's scale
    largest_potential: float
    dirichlet_norm: float

    @property
    def whole_norm(self) -> float:
        return math.hypot(self.norm, self.dirichlet_norm)

    @property
    def is_at_floor(self) -> bool:
        """Whether rounding the potentials to float64 could explain the norm."""
        return self.norm <= DIRECT_RESIDUAL * self.term_norm < math.inf

    @property
    def is_backward_stable(self) -> bool:
        """The same for each row too, since those with large entries dominate a norm."""
        allowed = DIRECT_RESIDUAL * self.largest_potential
        return self.is_at_floor and self.largest_scaled <= allowed


@dataclass(eq=False)
class System:
    """Methods work on `graph`, and `measure` answers for the caller's own matrix.

    An undirected graph has no ground on its singular blocks.
    """

    stored: StoredMatrix
    kind: Kind
    graph: Graph
    mapping: Mapping
    components: Components
    # Negative weights and constraints can make A singular in ways that no sums show.
    may_hide_null_vectors: bool = False
    sum_errors: Floats | None = None  # the rounding in the row sums of singular blocks
    # The right and the left null vectors, unless the mapping's scalings give them.
    nulls: tuple[NullSpace, NullSpace] | None = None
    # What the method's matrix has on its diagonal beyond A, if it grounds each root.
    root_ground: Floats | float = 0.0
    keeps_small_entries: bool = True  # whether no subtraction stands before x

    def __post_init__(self) -> None:
        self.size, self.exponent = self.stored.graph.size, self.stored.exponent
        # What is left of A without its constraints, if it has any.
        self.interior: System | None = getattr(self.mapping, "interior", None)
        self.labels, self.statuses, _ = self.components
        # Whether a nonsymmetric A stands as an undirected graph.
        self.is_symmetrised = self.kind is Kind.SCALED and not self.stored.symmetric
        # Whether A is the Laplacian of `graph`, up to rounding.
        self.is_plain = self.kind in UNDIRECTED and self.mapping.is_identity
        self.has_doubts = self.components.has(*DOUBTFUL)
        is_singular = self.components.is_singular()
        self.constants = self.graph_nulls = NullSpace(self.labels, is_singular)
        if len(self.labels) > self.size:
            # Gremban's reduction may be singular along no vector of the caller's.
            is_singular[self.labels[self.size :]] = False
            self.labels = self.labels[: self.size]
            self.constants = NullSpace(self.labels, is_singular)
        constants = self.constants
        nulls = self.nulls or (constants, constants)
        if constants.dimension and not (self.nulls or self.mapping.is_identity):
            left, right = self.mapping.scalings(self.size)
            nulls = constants.with_vectors(right), constants.with_vectors(left)
        # x is determined up to the first. A consistent b is orthogonal to the second.
        self.null_space, self.left_null_space = nulls
        self.is_wholly_singular = constants.dimension == len(self.statuses)

    def transposed(self, stored: StoredMatrix) -> "System":
        """For `stored`, which is the transpose of A. It shares the graph."""
        mapping = self.mapping.transposed(stored)
        nulls = self.left_null_space, self.null_space
        return replace(self, stored=stored, mapping=mapping, nulls=nulls)

    @property
    def unconstrained(self) -> "System":
        """The system that `graph` was made from."""
        return self.interior or self

    @lazy
    def subtracts(self) -> bool:
        """Whether elimination can cancel digits."""
        is_lacking = self.graph.arrays()[3].min(initial=0) < 0
        is_other = self.kind is Kind.GENERAL or self.is_symmetrised
        return bool(is_other or is_lacking or self.may_hide_null_vectors)

    @property
    def may_suit_another_solver(self) -> bool:
        """Whether a failure can be the method's fault, and A is not known singular."""
        is_unusual = self.subtracts or self.kind is Kind.SCALED
        return is_unusual and not self.null_space.dimension

    @lazy
    def dirichlet(self) -> Vertices | None:
        """Identity rows, penalties and the like, which are solved on their own."""
        if len(pinned := self.mapping.pinned):
            alone = np.flatnonzero(self.stored.is_dirichlet())
            return np.union1d(pinned, alone).astype(np.int32)
        return None if self.kind is Kind.GENERAL else self.stored.dirichlet_rows

    @lazy
    def row_scales(self) -> Floats:
        """Each row's size, up to sign. In an M-matrix, that is its diagonal entry."""
        if self.may_hide_null_vectors or self.kind in (Kind.DIRECTED, Kind.GENERAL):
            return row_sizes(self.stored.graph, self.stored.diagonal)
        return self.stored.diagonal

    @lazy
    def equations(self) -> Equations:
        graph = self.graph if self.kind is Kind.LAPLACIAN else self.stored.graph
        parts = self.row_scales, self.sum_errors, self.dirichlet
        return Equations(graph, self.stored.diagonal, *parts)

    @lazy
    def forest(self) -> MaxSpanningForest:
        return MaxSpanningForest(self.graph)

    @lazy
    def may_hang_on_light_edges(self) -> bool:
        """Whether a cluster may hang on light edges alone, which can hide its error.

        A mesh has light edges opposite its right angles, but no cluster hangs on them.
        """
        least_heavy = self.stored.largest_weight / HIGH_CONTRAST
        if self.stored.smallest_weight >= least_heavy:
            return False
        if self.kind is not Kind.LAPLACIAN or not self.may_hide_null_vectors:
            return True  # a certificate settles it for little more than a search costs
        return label_components(self.graph, 1, least_heavy)[0] > len(self.statuses)

    @lazy
    def weight_range(self) -> tuple[float, float]:
        """The largest and the smallest magnitude of the graph's weights."""
        if self.is_plain or not self.graph.entries:
            return self.stored.largest_weight, self.stored.smallest_weight
        weights = np.abs(self.graph.arrays()[2])
        return weights.max(), weights[weights > 0].min(initial=np.inf)

    @lazy
    def singular_rows(self) -> Mask:
        if self.kind is Kind.DIRECTED:  # a null vector may reach beyond its component
            return np.full(self.size, bool(self.null_space.dimension))
        return np.isin(self.labels, self.null_space.components)

    def undetermined_rows(self) -> Mask:
        """Those at which some null vector is not zero."""
        means = 2 + uneven_vector(self.null_space.dimension)
        vector = self.null_space.combination(self.size, means)
        return np.not_equal(vector[:: self.size // self.stored.size], 0)

    def supply_exponent(self, b: Array) -> int:
        """A Dirichlet row counts by the supply that it passes on, which may be less."""
        if self.dirichlet is None:
            return exponent_of(b)
        felt, stored = arena.empty(len(b)), self.stored
        felt[:] = b
        with np.errstate(all="ignore"):
            passed = stored.largest_weight / np.abs(stored.diagonal[self.dirichlet])
            felt[self.dirichlet] *= np.minimum(passed, 1)
        return max(exponent_of(felt if felt.any() else b), exponent_of(b) - HEADROOM)

    def measure(
        self, b: Floats, x: Floats, out: Floats, careful: bool, threads: int
    ) -> ResidualNorms:
        """Measure b - A x, and write it to `out` unless that is empty."""
        summation = Summation.CAREFUL if careful else Summation.QUICK
        # The quicker sums add up flows. Those of both signs cancel, and only a
        # Laplacian has any.
        if self.kind is not Kind.LAPLACIAN or (careful and self.may_hide_null_vectors):
            summation = Summation.EXACT
        measure = partial(self.equations.measure, b, x, out)
        if self.kind is Kind.DIRECTED and not careful:
            found = ResidualNorms(*measure(Summation.PLAIN, threads))
            if found.norm > CLEAR_OF_ROUNDING * found.term_norm:
                return found
        found = ResidualNorms(*measure(summation, threads))
        if len(out):
            self.mapping.idealise(b, x, out, careful)
        return found

    def solve_dirichlet_rows(
        self, b: Floats, x: Floats, out: Floats, careful: bool, threads: int
    ) -> ResidualNorms:
        """Solve those rows for their unknowns, and `measure` what the rest lack."""
        if (rows := self.dirichlet) is None:
            return self.measure(b, x, out, careful, threads)
        self.equations.settle(b, x)
        found = self.measure(b, x, out, careful, threads)
        if careful and found.dirichlet_norm and self.kind is Kind.DIRECTED:
            # A drift can amplify what those unknowns lost in their rounding.
            stored, lost = self.stored, np.zeros(self.size)
            lost[rows] = out[rows] / stored.diagonal[rows]
            out[:] = exact_residual(stored.graph, stored.diagonal, out, lost)
        out[rows] = 0
        return found

    def summed_graphs(self) -> list[Graph]:
        """Each diagonal entry may be the rounded sum of its row in one of these."""
        return [self.graph]

    def require_graph(self, consequence: str) -> None:
        if self.unconstrained.kind is Kind.DIRECTED:
            raise UnsupportedMatrixError(
                f"{consequence}: A is not symmetric, so its graph is directed"
            )
        if not self.is_plain:
            require_positive_weights(self.stored.graph, consequence)
            raise UnsupportedMatrixError(
                f"{consequence}: A is not a Laplacian or a grounded Laplacian"
                + " of an undirected graph" * (not self.stored.symmetric)
            )


def require_positive_weights(graph: Graph, consequence: str) -> None:
    if why := negative_edge(graph):
        raise UnsupportedMatrixError(f"{consequence}: {why}")


def negative_edge(graph: Graph) -> str | None:
    if graph.arrays()[2].min(initial=0) < 0:
        return f"the edge at A{list(most_negative(graph))} has a negative weight"
    return None


def most_negative(graph: Graph) -> tuple[int, int]:
    """The row and the column of the least weight."""
    starts, heads, weights, _ = graph.arrays()
    entry = int(np.argmin(weights))
    return int(np.searchsorted(starts, entry, side="right")) - 1, int(heads[entry])
