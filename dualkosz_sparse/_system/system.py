"""A linear system, and the graph with ground conductances on which it is solved."""

import math
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._core.errors import UnsupportedMatrixError
from .._core.method import FullWorkspace, Workspace
from .._core.scaling import exponent_of
from .._core.types import Floats, Indices, Mask
from .._ext.core import arena
from .._ext.core.graph import Graph
from .._ext.core.vectors import largest_magnitude
from .._ext.system.components import NullSpace
from .._ext.system.matrix import Trait
from .._ext.system.residual import Equations, Summation
from .._ext.system.singularity import Reading
from .singularity import Components
from .stored import HEADROOM, StoredMatrix

DOUBTFUL = int(Reading.PROBABLY_FLOATING), int(Reading.PROBABLY_GROUNDED)


class ResidualNorms(NamedTuple):
    """What a residual says. The first three leave the held rows out."""

    norm: float
    term_norm: float  # of diagonal * potentials, the terms that cancel in A x
    largest_scaled: float  # the largest residual over its diagonal entry
    largest_potential: float
    held_norm: float

    @property
    def whole_norm(self) -> float:
        return math.hypot(self.norm, self.held_norm)


class GraphProblem(NamedTuple):
    """A supply and potentials on the graph, with the error that the caller's have."""

    supply: Floats
    potentials: Floats
    doubt: Floats  # how far each supply may be off; empty if none is
    rounding: float  # the share by which each potential may be off
    gain: float  # the most by which an error grows on its way back to the caller


class NullVectors(Protocol):
    """One null vector for each floating component, with a mean square of 1 there."""

    dimension: int
    components: Indices
    sizes: Floats

    def means(self, vector: Floats) -> Floats: ...

    def remove(self, vector: Floats, new_means: Floats | None = None) -> Floats: ...


class System:
    """A matrix that is a graph as it stands. `ReducedSystem` covers all others.

    Methods work on `graph`, which is symmetric and has no ground on its floating
    components. `measure` answers for the caller's matrix.
    """

    is_graph = True  # whether `graph` is the matrix, up to rounding
    is_rescaled_graph = True  # whether it is after scaling, with no rows cut or doubled
    is_symmetric = True
    is_skewed = False  # whether asymmetry bends the null vectors that are known
    leaks: Floats | None = None  # the rounding in the row sums of floating components

    def __init__(self, stored: StoredMatrix, components: Components) -> None:
        self.stored, self.size, self.exponent = (
            stored,
            stored.graph.size,
            stored.exponent,
        )
        self.graph, self.labels = stored.graph, components.labels
        floats = self._take_readings(components.readings, components.rough)
        self.graph_nulls = NullSpace(components.labels, floats)
        self.constants = self.graph_nulls  # on the caller's floating components
        # Potentials are free along the first, and supplies must avoid the second.
        self.null_space: NullVectors = self.graph_nulls
        self.left_null_space: NullVectors = self.graph_nulls
        self.may_hide_null_vectors = bool(stored.traits & Trait.NEGATIVE_WEIGHT)
        self.held = stored.self_determined()
        if self.graph_nulls.dimension and largest_magnitude(stored.sums):
            self.leaks = arena.empty(self.size)
            np.multiply(
                stored.sums, floats.all() or floats[self.labels], out=self.leaks
            )
            stored.sums -= self.leaks

    @cached_property
    def equations(self) -> Equations:
        return Equations(self.stored.graph, self.stored.diagonal, self.leaks, self.held)

    def _take_readings(self, readings: NDArray[np.uint8], is_rough: bool) -> Mask:
        """Returns which components float."""
        self.readings, self.component_count = readings, len(readings)
        self.is_rough = is_rough  # whether one floats only up to float32 rounding
        self.has_doubts = any(map(readings.tobytes().__contains__, DOUBTFUL))
        floats: Mask = readings <= DOUBTFUL[0]
        return floats

    @cached_property
    def floating_rows(self) -> Mask:
        return np.isin(self.labels, self.null_space.components)

    @cached_property
    def may_be_out_of_reach(self) -> bool:
        """Whether a failure to converge can be the matrix's fault."""
        return self.may_hide_null_vectors or bool(self.deficits().any())

    def supply_exponent(self, b: NDArray[Any]) -> int:
        """A held row counts by the supply that it passes on, which may be far less."""
        if self.held is None:
            return exponent_of(b)
        felt = b.astype(np.float64)
        with np.errstate(all="ignore"):
            shares = self.stored.largest_weight / np.abs(
                self.stored.diagonal[self.held]
            )
            felt[self.held] *= np.minimum(shares, 1)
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
        if careful and self.may_hide_null_vectors:  # flows of both signs cancel
            summation = Summation.EXACT
        return ResidualNorms(
            *self.equations.measure(supply, potentials, out, summation, threads)
        )

    def adapt(self, workspace: Workspace) -> Workspace:
        """A workspace for this system, from one for its graph."""
        return workspace

    def precondition(
        self, workspace: FullWorkspace, supplies: list[Floats], outs: list[Floats]
    ) -> None:
        workspace.precondition(supplies, outs)

    def restate(self, supply: Floats, potentials: Floats, threads: int) -> GraphProblem:
        return GraphProblem(supply, potentials, np.empty(0), 0.0, 1.0)

    def scalings(self) -> tuple[Floats, Floats]:
        """(left, right), for which left * A * right is the graph's matrix."""
        return np.ones(self.size), np.ones(self.size)

    def deficits(self) -> Floats:
        """A diagonal that covers what the matrix lacks of the graph's positive part."""
        return np.maximum(-self.graph.arrays()[3], 0)

    def require_graph(self, consequence: str) -> None:
        if not self.is_graph:
            require_positive_weights(self.stored.graph, consequence)
            raise UnsupportedMatrixError(
                f"{consequence}: A is not a Laplacian or a grounded Laplacian"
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
