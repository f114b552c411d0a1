"""The `System` of a directed graph, and of its transpose."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from .._core.method import Method, Workspace
from .._core.scaling import EPS
from .._core.types import Floats
from .._ext.core.graph import Graph
from .._ext.core.reverse import transpose
from .._ext.directed.arcs import column_sums
from .._ext.system.components import NullSpace
from .._ext.system.matrix import Trait
from .._system.mapping import Mapping, NullVectors
from .._system.reduction.scaling import ScaledWorkspace
from .._system.singularity import Components
from .._system.stored import StoredMatrix
from .._system.system import System
from .digraph import Digraph
from .method import Directed
from .response import Grounded, Response

# Of x, from rounding the slight deficits that a dominant matrix may have.
HARMLESS_ERROR = 1e-9


class Scalings:
    """x = right * y, where the graph's potentials y meet the supply left * b."""

    def __init__(self, left: Floats, right: Floats) -> None:
        self.left, self.right = left, right

    def lower(self, vector: Floats) -> Floats:
        return vector

    def lift(self, potentials: Floats, out: Floats) -> None:
        np.multiply(potentials, self.right, out=out)


class DirectedMapping(Mapping):
    """It comes with its method, since reading a directed graph takes solves."""

    is_identity = is_symmetric = False
    is_directed = True
    method: Directed

    def __init__(
        self,
        digraph: Digraph,
        grounded: Grounded,
        method: Directed,
        threads: int,
        nulls: tuple[NullVectors, NullVectors] | None = None,
    ) -> None:
        """`nulls` are the right and the left null vectors of A, if it has any."""
        self.digraph, self.grounded, self.method = digraph, grounded, method
        self.threads, self.nulls = threads, nulls
        sides = digraph.left, digraph.right
        self.left, self.right = sides[::-1] if method.is_transposed else sides
        self.subtracts = not (digraph.is_dominant and method.has_positive_pivots)
        self.keeps_small_entries = nulls is None
        # The one-pass solve knows only null vectors that stay within a component.
        self.is_diagonal = nulls is None or digraph.couplings is None
        self.response = self.response_of(method)

    def response_of(self, method: Method) -> Response:
        sides, adapt = (self.left, self.right), self.adapter(method, self.threads)
        return Response(self.grounded, sides, method, adapt, self.threads)

    def null_vectors(self, constants: NullSpace) -> tuple[NullVectors, NullVectors]:
        return self.nulls or (constants, constants)

    def scalings(self, size: int) -> tuple[Floats, Floats]:
        return self.left, self.right

    def to_graph(self, x: Floats) -> Floats:
        return x / self.right

    def adapter(self, method: Method, threads: int) -> Callable[[Workspace], Workspace]:
        if not self.digraph.is_scaled:
            return super().adapter(method, threads)
        return partial(ScaledWorkspace, Scalings(self.left, self.right))

    def precondition(
        self, workspace: Workspace, supplies: list[Floats], outs: list[Floats]
    ) -> None:
        workspace.precondition([self.left * supply for supply in supplies], outs)
        for out in outs:
            out *= self.right

    def transposed(self) -> "DirectedMapping":
        other = copy(self)
        other.left, other.right = self.right, self.left
        other.method = self.method.transposed
        return other

    def condition(self) -> float:
        return self.response.condition

    def may_cancel_its_ground(self) -> bool:
        deficit = max(-self.digraph.inner.margin, 0)
        is_felt = deficit and EPS * deficit * self.condition() > HARMLESS_ERROR
        return bool(self.subtracts or is_felt)

    def summed_graphs(self, graph: Graph, diagonal: Floats) -> list[Graph]:
        diagonal = diagonal * self.left * self.right
        return [graph, transpose(graph, column_sums(graph, diagonal))]


def mapping_of(system: System) -> DirectedMapping:
    mapping = system.unconstrained.mapping
    assert isinstance(mapping, DirectedMapping)
    return mapping


def directed_system(
    stored: StoredMatrix, mapping: DirectedMapping, components: Components
) -> System:
    return System(
        stored,
        mapping.digraph.whole,
        mapping,
        components,
        may_hide_null_vectors=False,
        held=stored.self_determined(),
        leaks=mapping.grounded.leaks,
    )


def transposed_system(system: System) -> System:
    """It shares the factors."""
    old, stored = mapping_of(system), system.stored
    assert not old.method.is_transposed
    sums = column_sums(stored.graph, stored.diagonal)
    graph, traits = transpose(stored.graph, sums), stored.traits | Trait.LONE_DIAGONAL
    mapping = DirectedMapping(
        old.digraph,
        old.grounded._replace(graph=graph),
        old.method.transposed,
        old.threads,
        old.nulls and (old.nulls[1], old.nulls[0]),
    )
    components = Components(system.labels, system.readings, system.is_rough)
    stored = replace(stored, graph=graph, sums=sums, traits=traits)
    return directed_system(stored, mapping, components)
