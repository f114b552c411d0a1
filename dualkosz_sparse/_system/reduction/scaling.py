"""The mapping for a matrix that is a graph's only after scaling, or as a cover."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Protocol

import numpy as np

from ..._core.errors import refusal
from ..._core.method import Correction, Method, Progress, Workspace
from ..._core.scaling import EPS, norm
from ..._core.types import Floats, Indices, Mask
from ..._ext.system.components import NullSpace
from ..._ext.system.residual import exact_residual, residual
from ..mapping import GraphProblem, Mapping, NullVectors
from ..singularity import PROBABLY_FLOATING, Components
from ..system import System
from .scaled import ScaledMatrix

# Float64 rounding, gathered along a tree, stays under this fraction of the diagonal.
DOUBLE_ROUNDING = 1e-12
# An eigenvalue cannot show a leak at a vertex with less than this share of the volume.
UNSEEN_SHARE = 1e-9


def scaled_system(matrix: ScaledMatrix) -> System:
    count, labels = matrix.components
    components = Components(labels, np.empty(count, np.uint8), matrix.is_rough)
    components.readings[labels] = matrix.readings
    scaling = Scaling(matrix, components.floats())
    if scaling.may_hide_directions and not matrix.is_symmetric:
        unseen = _unseen(matrix, components.floats()[labels])
        components.readings[labels[unseen]] = PROBABLY_FLOATING
    held = matrix.stored.self_determined()
    if len(matrix.pinned):
        held = np.union1d(matrix.pinned, [] if held is None else held).astype("i4")
    system = System(
        matrix.stored,
        scaling.graph,
        scaling,
        components,
        may_hide_null_vectors=bool(matrix.weights.min(initial=0) < 0),
        held=held,
    )
    if matrix.detached is not None:
        _require_untouched(np.concatenate(matrix.detached.nonzero()), system)
    return system


def _require_untouched(touched: Indices, system: System) -> None:
    """A pinned row that meets a singular block would bend its null vectors."""
    for row in touched[system.floating_rows[touched]][:1]:
        raise refusal(
            "A is singular and not symmetric", f"see the block that holds row {row}"
        )


def _may_hide_directions(matrix: ScaledMatrix, floating: Mask) -> bool:
    """Averaging a weak edge bends the null vectors, and slows refinement. A scaling
    that makes some vertices very light hides a leak at them."""
    if matrix.weights.min(initial=0) < 0:
        return False
    is_lopsided = matrix.lopsided is not None and matrix.lopsided.is_felt
    if matrix.is_symmetric:
        return is_lopsided and bool(floating.any())
    return is_lopsided or bool(_unseen(matrix, floating).any())


def _unseen(matrix: ScaledMatrix, floating: Mask) -> Mask:
    """The vertices at which a leak would not show in the lowest eigenvalue."""
    chosen = floating & matrix.singular
    total = float(matrix.diagonal[chosen].sum())
    return chosen & (matrix.diagonal < UNSEEN_SHARE * total)


class Scaling(Mapping):
    """x = right * y, where the graph's potentials y meet the supply left * b."""

    def __init__(self, matrix: ScaledMatrix, floats: Mask) -> None:
        self.stored, self.size = matrix.stored, matrix.size
        self.left, self.right, self.twins = matrix.left, matrix.right, matrix.twins
        self.is_symmetric = matrix.is_symmetric
        self.is_identity = (
            self.is_symmetric
            and not len(self.twins)
            and bool((self.left == 1).all() and (self.right == 1).all())
        )
        self.is_diagonal = not len(self.twins) and matrix.detached is None
        # Beside negative weights, they are the noise of an assembly.
        self.has_lopsided_edges = bool(matrix.lopsided and matrix.weights.min() >= 0)
        self._is_scaled = matrix.is_scaled
        self._pinned, self._detached = matrix.pinned, matrix.detached

        labels, sums = matrix.components[1], matrix.ground
        # Rows that float up to float64 rounding are corrected as if they did exactly,
        # since that rounding could outweigh a weak tie.
        ideal = floats.copy()
        ideal[labels[matrix.noise > DOUBLE_ROUNDING]] = False
        self.is_skewed = bool((floats & ~ideal).any())
        ideal[labels[np.abs(sums) > DOUBLE_ROUNDING * matrix.diagonal]] = False
        ideal[labels[matrix.is_exact]] = False
        self._ideal = ideal[labels[: self.size]] if ideal.any() else None
        self._floating = floating = floats[labels]
        self.graph = matrix.graph(matrix.weights, np.where(floating, 0.0, sums))
        self.doubtful_ground = np.where(floating, 0, matrix.noise * matrix.diagonal)
        if not (self.stored.symmetric or len(self.twins)):
            self.may_hide_directions = _may_hide_directions(matrix, floating)

    def null_vectors(self, constants: NullSpace) -> tuple[NullVectors, NullVectors]:
        if self.is_identity or not constants.dimension:
            return constants, constants
        return ScaledNullSpace(constants, self.right), ScaledNullSpace(
            constants, self.left
        )

    def idealise(self, b: Floats, x: Floats, out: Floats, careful: bool) -> None:
        if self._ideal is not None:
            on_graph = self.lower(self.left * b), self.to_graph(x)
            ideal = residual(self.graph, *on_graph, careful)[: self.size]
            np.divide(ideal, self.left, out=out, where=self._ideal)

    def to_graph(self, x: Floats) -> Floats:
        return self.lower(x / self.right)

    def lower(self, vector: Floats) -> Floats:
        """Give each twin the opposite of its vertex's value."""
        return np.r_[vector, -vector[self.twins]] if len(self.twins) else vector

    def lift(self, potentials: Floats, out: Floats) -> None:
        out[:] = potentials[: self.size]
        out[self.twins] = (out[self.twins] - potentials[self.size :]) / 2
        out *= self.right

    def adapter(self, method: Method, threads: int) -> Callable[[Workspace], Workspace]:
        if self.is_identity:
            return super().adapter(method, threads)
        return partial(ScaledWorkspace, self)

    def precondition(
        self, workspace: Workspace, supplies: list[Floats], outs: list[Floats]
    ) -> None:
        """For a symmetric A, even a negated one, the map is positive."""
        if self.is_identity:
            return workspace.precondition(supplies, outs)
        left = self.right if self.is_symmetric else self.left
        on_graph = [self.lower(left * supply) for supply in supplies]
        results = [np.empty_like(supply) for supply in on_graph]
        workspace.precondition(on_graph, results)
        for potentials, out in zip(results, outs, strict=True):
            self.lift(potentials, out)

    def transposed(self) -> "Scaling":
        other = copy(self)
        other.left, other.right = self.right, self.left
        return other

    def scalings(self, size: int) -> tuple[Floats, Floats]:
        return self.left, self.right

    def restate(
        self, supply: Floats, potentials: Floats, left_null_space: NullVectors
    ) -> GraphProblem:
        """The supply is made up, so that the graph's residual is the true one."""
        diagonal = self.stored.diagonal
        true_residual = exact_residual(self.stored.graph, diagonal, supply, potentials)
        self.idealise(supply, potentials, true_residual, True)
        sizes, gain = np.abs(true_residual), float(np.abs(self.right).max(initial=1))
        if self._detached is not None:
            # An identity row's error reaches its neighbours as a supply. An identity
            # column's unknown adds its neighbours' errors to its own.
            units = np.where(diagonal != 0, diagonal, 1.0)
            pulls, is_pinned = abs(self._detached), np.zeros(self.size)
            is_pinned[self._pinned] = 1
            true_residual += (self._detached @ (true_residual / units)) * (
                1 - is_pinned
            )
            sizes += (pulls @ (sizes / np.abs(units))) * np.diff(pulls.indptr)
            gain *= 1 + (pulls @ np.ones(self.size) * is_pinned / np.abs(units)).max()
        balanced = supply.copy()
        if not self.is_identity:
            left_null_space.remove(balanced)
        on_graph = self.to_graph(potentials)
        flows = residual(self.graph, np.zeros_like(on_graph), on_graph, careful=True)
        made_up = self.lower(self.left * true_residual) - flows
        made_up = np.where(self._floating, self.lower(self.left * balanced), made_up)
        doubt = 4 * EPS * (np.abs(made_up) + np.abs(self.lower(self.left * sizes)))
        if left_null_space.dimension:  # the bound holds for the stored rows as well
            zero = np.zeros_like(on_graph)
            pulled = exact_residual(self.stored.graph, diagonal, zero, potentials)
            gap = self.lower(self.left * pulled) - flows
            doubt += np.abs(gap) * self._floating
        rounding = EPS if self._is_scaled else 0.0
        return GraphProblem(made_up, on_graph, doubt, rounding, gain)


class ScaledNullSpace:
    """The multiples of a given vector on each singular block."""

    def __init__(self, constants: NullSpace, vector: Floats) -> None:
        self._constants = constants
        self.dimension, self.sizes = constants.dimension, constants.sizes
        self.components, self._size = constants.components, len(vector)
        vector = vector * self._spread(1 / constants.maxima(vector))
        self._vector = vector * self._spread(constants.means(vector**2) ** -0.5)

    def _spread(self, values: Floats) -> Floats:
        result = np.zeros(self._size)
        self._constants.remove(result, values)
        return result

    def means(self, vector: Floats) -> Floats:
        return self._constants.means(self._vector * vector)

    def remove(self, vector: Floats, new_means: Floats | None = None) -> Floats:
        means = self.means(vector)
        shifts = means if new_means is None else means - new_means
        vector -= self._vector * self._spread(shifts)
        return means


class Scales(Protocol):
    left: Floats
    right: Floats

    def lower(self, vector: Floats) -> Floats: ...

    def lift(self, potentials: Floats, out: Floats) -> None: ...


class ScaledWorkspace(Workspace):
    """A method's workspace, seen from the caller's rows."""

    def __init__(self, scaling: Scales, inner: Workspace) -> None:
        self.scaling, self.inner, self.width = scaling, inner, inner.width

    def restart(self) -> None:
        self.inner.restart()

    def correct(self, asked: list[Correction]) -> list[Progress]:
        lowered = [self._lower(wanted) for wanted in asked]
        results = []
        for wanted, on_graph, progress in zip(
            asked, lowered, self.inner.correct(lowered), strict=True
        ):
            self.scaling.lift(on_graph.out, wanted.out)
            ratio = norm(wanted.residual) / (norm(on_graph.residual) or 1.0)
            norms = [ratio * value for value in progress.norms]
            results.append(progress._replace(norms=norms))
        return results

    def _lower(self, wanted: Correction) -> Correction:
        scaling, (residual, goal, out, observe) = self.scaling, wanted
        supply = scaling.lower(scaling.left * residual)
        potentials = np.empty_like(supply)

        def lift_and_observe() -> None:
            scaling.lift(potentials, out)
            assert observe is not None
            observe()

        # Whichever rows the residual ends up in, these meet the caller's goal.
        goal = goal._replace(
            norm=goal.norm * np.abs(scaling.left).min(),
            move=goal.move / np.abs(scaling.right).max(),
        )
        return Correction(
            supply, goal, potentials, lift_and_observe if observe else None
        )
