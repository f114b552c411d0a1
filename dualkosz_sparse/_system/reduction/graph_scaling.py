"""The system of a matrix that is an undirected graph's only after scaling."""

import numpy as np

from ..._core.scaling import EPS
from ..._core.types import Floats, Indices, Mask
from ..._ext.system.null_space import NullSpace
from ..._ext.system.residual import exact_residual, residual
from ..._ext.system.rows import mirror_weights, row_sums
from ..mapping import GraphProblem, Scaling
from ..singularity import Components, by_sums
from ..stored import StoredMatrix
from ..system import Kind, System
from .scaled import ScaledMatrix
from .signs import add_twins

# Float64 rounding, gathered along a tree, stays under this fraction of the diagonal.
DOUBLE_ROUNDING = 1e-12


def scaled_system(matrix: ScaledMatrix, is_doubled: Mask, found: Components) -> System:
    """`found` is what the search for a scaling has shown of the components."""
    stored, (count, labels) = matrix.stored, matrix.components
    rows, diagonal = matrix.signed_raw_weights(), np.abs(stored.diagonal)
    if is_doubled.any():
        rows = np.where(is_doubled[matrix.tails], np.abs(rows), rows)
    sides = [(rows, matrix.left, matrix.right)]
    if not stored.symmetric:
        columns = mirror_weights(matrix.starts, matrix.heads, rows)
        assert columns is not None
        sides.append((columns, matrix.right, matrix.left))
    _, statuses, is_float32 = found
    is_exact = found.is_singular()
    is_exact &= is_exact.any() and not stored.precision[1]
    for weights, _, right in sides:
        is_unscaled = np.bincount(labels, abs(right) != 1, count) == 0
        if is_unscaled.any():
            sums = row_sums(matrix.starts, weights, diagonal)
            sums[~is_unscaled[labels]] = np.inf
            own = by_sums(stored, matrix.graph(weights, sums), diagonal, count, labels)
            statuses = np.minimum(statuses, own.statuses)
            is_float32 |= own.is_float32
            is_exact |= np.bincount(labels, sums != 0, count) == 0
    # Under a slight asymmetry only the rows, or only the columns, have small sums.
    grounds = [matrix.exact_sums(*side) for side in sides]
    lacks = [np.bincount(labels, np.maximum(-each, 0), count) for each in grounds]
    sums = np.where((lacks[0] <= lacks[-1])[labels], grounds[0], grounds[-1])

    if len(twins := np.flatnonzero(is_doubled)):
        add_twins(matrix, is_doubled)
        sums, old = np.r_[sums, sums[twins]], np.empty(matrix.components[0], np.intp)
        old[matrix.components[1]] = np.r_[labels, labels[twins]]
        statuses, is_exact, labels = statuses[old], is_exact[old], matrix.components[1]
    components = Components(labels, statuses, is_float32)
    scaling = GraphScaling(matrix, twins, sums, components.is_singular(), is_exact)
    is_signed = bool(matrix.weights.min(initial=0) < 0)
    return System(stored, Kind.SCALED, scaling.graph, scaling, components, is_signed)


class GraphScaling(Scaling):
    """It may have averaged mirror entries, cut off pinned rows and added twins."""

    def __init__(
        self,
        matrix: ScaledMatrix,
        twins: Indices,
        sums: Floats,
        is_singular: Mask,
        is_exact: Mask,
    ) -> None:
        """The masks are of components. `is_exact` ones are singular as stored."""
        super().__init__(matrix.left, matrix.right, matrix.is_symmetric)
        self.stored, self.twins, labels = matrix.stored, twins, matrix.components[1]
        self.pinned, self._detached = matrix.pinned, matrix.detached
        self.is_diagonal = not (len(twins) or len(self.pinned))
        is_unscaled = bool((self.left == 1).all() and (self.right == 1).all())
        self.is_identity = self.is_symmetric and is_unscaled and not len(twins)
        # Beside negative weights, they are the noise of an assembly.
        self.has_unequal_mirrors = (
            bool(matrix.largest_gap) and matrix.weights.min() >= 0
        )

        # Blocks that are singular up to float64 rounding are corrected as if they were
        # exactly, since that rounding could outweigh a light edge.
        is_ideal = is_singular.copy()
        is_ideal[labels[matrix.noise > DOUBLE_ROUNDING]] = False
        self.is_skewed = bool((is_singular & ~is_ideal).any())
        is_ideal[labels[np.abs(sums) > DOUBLE_ROUNDING * matrix.diagonal]] = False
        is_ideal &= ~is_exact
        self._is_ideal = is_ideal[labels[: matrix.size]] if is_ideal.any() else None
        self._is_singular = rows = is_singular[labels]
        self.graph = matrix.graph(matrix.weights, np.where(rows, 0.0, sums))
        self.ground_errors = np.where(rows, 0, matrix.noise * matrix.diagonal)

    def touches_a_singular_block(self) -> bool:
        """Whether a pinned row does, which bends the block's null vectors."""
        touched = () if self._detached is None else self._detached.nonzero()
        return any(self._is_singular[ends].any() for ends in touched)

    def transposed(self, stored: StoredMatrix) -> Scaling:
        other = super().transposed(stored)
        assert isinstance(other, GraphScaling)
        other.stored = stored
        other._detached = None if self._detached is None else self._detached.T.tocsr()
        return other

    def idealise(self, b: Floats, x: Floats, out: Floats, careful: bool) -> None:
        if self._is_ideal is not None:
            on_graph = self.with_twins(self.left * b), self.to_graph(x)
            ideal = residual(self.graph, *on_graph, careful)[: len(b)]
            np.divide(ideal, self.left, out=out, where=self._is_ideal)

    def restate(self, b: Floats, x: Floats, left_nulls: NullSpace) -> GraphProblem:
        """The supply is made up, so that the graph's residual is the true one."""

        def on_graph(supply: Floats) -> Floats:
            return self.with_twins(self.left * supply)

        graph, diagonal = self.stored.graph, self.stored.diagonal
        unmet = exact_residual(graph, diagonal, b, x)
        self.idealise(b, x, unmet, True)
        sizes, gain = np.abs(unmet), float(np.abs(self.right).max(initial=1))
        if self._detached is not None:
            # An identity row's error reaches its neighbours as a supply. An identity
            # column's unknown adds its neighbours' errors to its own.
            units, pulls = np.where(diagonal != 0, diagonal, 1.0), abs(self._detached)
            passed = self._detached @ (unmet / units)
            passed[self.pinned] = 0
            unmet += passed
            sizes += (pulls @ (sizes / np.abs(units))) * np.diff(pulls.indptr)
            gain *= 1 + (pulls @ np.ones(len(b)) / np.abs(units))[self.pinned].max()
        consistent, y = b.copy(), self.to_graph(x)
        if not self.is_identity:
            left_nulls.remove(consistent)
        flows = residual(self.graph, np.zeros_like(y), y, careful=True)
        made_up = on_graph(unmet) - flows
        np.copyto(made_up, on_graph(consistent), where=self._is_singular)
        errors = 4 * EPS * (np.abs(made_up) + np.abs(on_graph(sizes)))
        if left_nulls.dimension:  # the bound holds for the stored rows as well
            pulled = exact_residual(graph, diagonal, np.zeros_like(b), x)
            errors += np.abs(on_graph(pulled) - flows) * self._is_singular
        is_rounded = (abs(self.left) != 1).any() or (abs(self.right) != 1).any()
        return GraphProblem(made_up, y, errors, EPS * is_rounded, gain)
