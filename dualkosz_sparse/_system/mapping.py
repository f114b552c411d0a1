"""How the caller's rows and unknowns correspond to the vertices of a graph."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from .._core.method import Method, Workspace
from .._core.types import Floats, Indices
from .._ext.core.graph import Graph
from .._ext.system.components import NullSpace


class GraphProblem(NamedTuple):
    """A supply and potentials on the graph, with the error that the caller's have."""

    supply: Floats
    potentials: Floats
    doubt: Floats  # how far each supply may be off; empty if none is
    rounding: float  # the relative error of each potential, at most
    gain: float  # the most by which an error grows on its way back to the caller


class NullVectors(Protocol):
    """One null vector for each singular block, with a mean square of 1 there."""

    dimension: int
    components: Indices
    sizes: Floats

    def means(self, vector: Floats) -> Floats: ...

    def remove(self, vector: Floats, new_means: Floats | None = None) -> Floats: ...


class Mapping:
    """The identity, for a matrix that is a graph's as it stands.

    The other mappings are `Scaling`, `Border` and `DirectedMapping`.
    """

    is_identity = True  # whether the graph's matrix is A, up to rounding
    is_diagonal = True  # whether it is left * A * right, with no rows cut or added
    is_symmetric = True  # whether A is, up to rounding
    is_directed = False  # whether no scaling was sought that would make it so
    may_hide_directions = False  # whether a directed graph would stand better for A
    has_lopsided_edges = False  # whether the graph has the mean of two unlike weights
    is_skewed = False  # whether asymmetry bends the null vectors that are known
    keeps_small_entries = True  # whether no subtraction stands between graph and x
    twins: Indices = np.empty(0, np.intp)  # vertex size + k mirrors twins[k]
    set_up_solves = 0  # that `adapter` takes
    doubtful_ground: Floats | float = 0.0  # how far the graph's row sums may be off
    method: Method | None = None  # if reading the matrix has already set one up
    # Whether elimination can cancel digits by subtraction. If None, the signs of the
    # graph's weights and row sums decide.
    subtracts: bool | None = None

    def null_vectors(self, constants: NullSpace) -> tuple[NullVectors, NullVectors]:
        """A's right and left null vectors, from the graph's."""
        return constants, constants

    def scalings(self, size: int) -> tuple[Floats, Floats]:
        """(left, right), for which left * A * right is the graph's matrix."""
        return np.ones(size), np.ones(size)

    def to_graph(self, x: Floats) -> Floats:
        """The graph's potentials that stand for the caller's unknowns."""
        return x

    def adapter(self, method: Method, threads: int) -> Callable[[Workspace], Workspace]:
        """Turns a workspace of the graph's method into one that solves with A."""
        return _unchanged

    def precondition(
        self, workspace: Workspace, supplies: list[Floats], outs: list[Floats]
    ) -> None:
        workspace.precondition(supplies, outs)

    def transposed(self) -> "Mapping":
        """Only for `precondition`, which then gives the transposed map."""
        return self

    def condition(self) -> float:
        """About A's condition number, where the range of its weights says nothing."""
        return math.inf

    def may_cancel_its_ground(self) -> bool:
        """Whether elimination may have left only rounding of the last pivot."""
        return False

    def summed_graphs(self, graph: Graph, diagonal: Floats) -> list[Graph]:
        """Each diagonal entry may be the rounded sum of its row in one of these."""
        return [graph]

    def idealise(self, b: Floats, x: Floats, out: Floats, careful: bool) -> None:
        """Amend A's residual `out`, where rounding in A must not steer a correction."""

    def restate(
        self, supply: Floats, potentials: Floats, left_null_space: NullVectors
    ) -> GraphProblem:
        """The problem on the graph whose error bounds that of the potentials."""
        return GraphProblem(supply, potentials, np.empty(0), 0.0, 1.0)


def _unchanged(workspace: Workspace) -> Workspace:
    return workspace
