"""The `System` of a directed graph."""

from dataclasses import dataclass, replace

from .._core.lazy import lazy
from .._core.types import Floats
from .._ext.core.graph import Graph
from .._ext.core.reverse import transpose
from .._ext.system.rows import column_sums
from .._system.mapping import Mapping, Scaling
from .._system.singularity import GROUNDED, Components
from .._system.stored import StoredMatrix
from .._system.system import Kind, System
from .digraph import Digraph


@dataclass(eq=False, kw_only=True)
class DirectedSystem(System):
    """Methods work on `digraph`, which has the `root_ground`."""

    digraph: Digraph

    @classmethod
    def of(
        cls, stored: StoredMatrix, digraph: Digraph, found: Components | None = None
    ) -> "DirectedSystem":
        found = found or Components.all(GROUNDED, digraph.labels, digraph.count)
        scaling = Scaling(digraph.left, digraph.right)
        mapping = scaling if digraph.is_scaled else Mapping(is_symmetric=False)
        return cls(
            stored, Kind.DIRECTED, digraph.whole, mapping, found, digraph=digraph
        )

    def with_ground(self, errors: Floats, more: Floats) -> "DirectedSystem":
        """A nonsingular one: `errors` leave its diagonal, and `more` joins it."""
        old, units = self.digraph, self.digraph.left * self.digraph.right
        inner = old.inner.with_ground(more - errors, old.inner.ground - errors + more)
        stored = self.stored.with_more_ground(more / units)
        system = DirectedSystem.of(stored, replace(old, inner=inner))
        system.sum_errors, system.keeps_small_entries = errors / units, False
        return system

    @lazy
    def subtracts(self) -> bool:
        return not self.digraph.is_dominant

    def summed_graphs(self) -> list[Graph]:
        diagonal = self.stored.diagonal * self.digraph.left * self.digraph.right
        return [self.graph, transpose(self.graph, column_sums(self.graph, diagonal))]
