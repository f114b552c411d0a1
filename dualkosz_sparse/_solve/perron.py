"""A positive v with A v >= 0, which a normalised Laplacian or an M-matrix hides.

With V = diag(v), the row sums of V A V over its diagonal are the *surpluses*. The least
of them, and their weighted mean, bracket the lowest eigenvalue. Shifted by the least,
V A V is a grounded Laplacian, so each step of inverse iteration is one of our solves.
This is Noda's iteration. It converges quadratically, and v stays positive.
"""

from contextlib import suppress

import numpy as np

from .._core.errors import not_semidefinite, refusal
from .._core.method import Goal
from .._core.scaling import EPS
from .._core.types import Floats, Mask
from .._ext.core.graph import Graph, Indefinite
from .._system import singularity
from .._system.reduction.reach import require_laplacian_like
from .._system.reduction.row_profile import REAL_DEFICIT
from .._system.reduction.scaled import ScaledMatrix
from .._system.singularity import QUOTIENT_ROUNDING, Components, heaviest
from .costs import SCALING_SOLVES, TO_A_TOLERANCE, Needs
from .planner import Planner

# The search may cost about as much as forty solves.
MAX_STEPS, MAX_ITERATIONS, STEP_ITERATIONS = 50, 1000, 60
# A step is solved to the square of its size, within these fractions of that size.
STEP_ACCURACY = (1e-5, 1e-2)
# No entry of v falls by more in a step, since the solve's error would then matter.
DEEPEST_FALL = 1e-2
POLISHED = 1e-10  # a step this small leaves no more than rounding
# Exact deficits are harmless if their total is under this fraction of the ground.
HARMLESS_FRACTION = 0.01


def scale_to_dominance(
    matrix: ScaledMatrix, planner: Planner
) -> tuple[Mask, Components]:
    """Scale what can be scaled. Returns the rows that need Gremban's reduction, and
    what the search has shown of the components."""
    (_, labels), profile = matrix.components, matrix.profile
    is_doubled = profile.signed & profile.dominant & ~profile.plain
    is_hidden = ~profile.dominant & ~profile.mesh_like
    is_hidden |= ~profile.signed & _may_cancel(matrix)
    # With negative weights, first seek a scaling that makes their magnitudes dominant.
    is_hopeless = profile.signed & profile.outweighed
    search = Search(matrix, is_hidden & ~is_hopeless, planner, ignores_signs=True)
    for label in np.flatnonzero(search.is_indefinite & ~profile.signed)[:1]:
        raise refusal(
            "A is indefinite" if matrix.is_symmetric else not_semidefinite(False),
            "its entries outweigh the diagonal, under every scaling, in the component "
            f"that holds row {np.argmax(labels == label)}",
        )
    found = search.apply(also_open=~profile.signed)
    is_doubled |= profile.signed & search.is_found
    # Failing that, a mesh's matrix may have been scaled.
    rest = is_hidden & profile.signed & ~search.is_found & profile.many_deficits
    _, statuses, is_float32 = Search(matrix, rest, planner, False).apply(False)
    require_laplacian_like(matrix, is_doubled[labels])
    np.minimum(statuses, found.statuses, out=statuses)
    is_float32 |= found.is_float32
    return is_doubled[labels], Components(labels, statuses, is_float32)


def _may_cancel(matrix: ScaledMatrix) -> Mask:
    """For each component, whether exact deficits could undo its ground.

    A heavy row's deficit may be within the slack, and yet match a light row's surplus.
    """
    (count, labels), sums = matrix.components, matrix.sums()
    is_lacking = sums < -(matrix.noise + REAL_DEFICIT) * matrix.diagonal
    if not is_lacking.any() or matrix.stored.precision != (EPS, False):
        return np.zeros(count, bool)
    deficits = np.bincount(labels, -sums * is_lacking, count)
    return deficits > HARMLESS_FRACTION * np.bincount(labels, sums.clip(0), count)


class Search:
    """On the chosen components. Row sums are exact, from the entries as stored."""

    def __init__(
        self, matrix: ScaledMatrix, chosen: Mask, planner: Planner, ignores_signs: bool
    ) -> None:
        self.matrix, self.chosen, self.is_open = matrix, chosen, chosen
        self.count, self.labels = matrix.components
        self.is_indefinite = self.is_found = self.is_flat = np.zeros_like(chosen)
        self.v, self.ignores_signs = np.ones(matrix.size), ignores_signs
        if chosen.any():
            self._run(planner)

    def _each(self, reduction: np.ufunc, values: Floats) -> Floats:
        result: Floats = reduction.reduceat(values[self._order], self._firsts)
        return result

    def _surpluses(self, v: Floats) -> tuple[Floats, Floats]:
        """(the diagonal of V A V, its row sums over that)."""
        matrix, diagonal = self.matrix, v * v * self.matrix.diagonal
        sums = matrix.exact_sums(self._raw, matrix.left * v, matrix.right * v)
        return diagonal, np.where(self.chosen[self.labels], sums / diagonal, 0)

    def _move_to(self, v: Floats) -> None:
        """By a power of two, the largest scaled diagonal entry comes near 1."""
        largest = self._each(np.maximum, v * np.sqrt(self.matrix.diagonal))
        v = np.ldexp(v, -np.frexp(largest)[1][self.labels])
        self.v = np.where(self.is_open[self.labels], v, self.v)

    def _run(self, planner: Planner) -> None:
        matrix, labels, each = self.matrix, self.labels, self._each
        self._order = np.argsort(labels, kind="stable")
        self._firsts = np.flatnonzero(np.diff(labels[self._order], prepend=-1))
        self._raw, weights = matrix.signed_raw_weights(), matrix.weights
        if self.ignores_signs:
            self._raw, weights = np.abs(self._raw), np.abs(weights)
        # The last first guess is right for a normalised, unweighted graph.
        unit = 1 / np.sqrt(matrix.diagonal)
        guesses = [self.v, unit, unit * np.sqrt(np.diff(matrix.starts))]
        misses = [each(np.add, abs(self._surpluses(v)[1])) for v in guesses]
        best = np.nan_to_num(misses, nan=np.inf).argmin(axis=0)
        self._move_to(np.choose(best[labels], guesses))
        zero, spent = singularity.zero_eigenvalue(matrix.stored), 0
        # Across a light edge, surpluses that are equal up to rounding prove little. So
        # with exact entries, Newton's steps go on until they vanish.
        is_polished = np.full(self.count, matrix.stored.precision[1])
        for step in range(MAX_STEPS + 1):
            self.diagonal, surplus = self._surpluses(self.v)
            low, high = each(np.minimum, surplus), each(np.maximum, surplus)
            mean = each(np.add, surplus * self.diagonal) / each(np.add, self.diagonal)
            self.lowest, self.is_indefinite = mean, self.chosen & (mean < -zero)
            is_dominant = (low >= -QUOTIENT_ROUNDING) & (mean > zero)
            self.is_flat = (high - low <= 2 * QUOTIENT_ROUNDING) & ~is_dominant
            is_done = is_dominant | (self.is_flat & (is_polished | (high == low)))
            self.is_open = self.is_open & ~(is_done | self.is_indefinite)
            self.is_found = self.chosen & (is_dominant | (abs(mean) <= zero))
            if step == MAX_STEPS or spent >= MAX_ITERATIONS or not self.is_open.any():
                return
            rows, edges = self.is_open[labels], matrix.scaled(weights, self.v, self.v)
            graph = matrix.graph(edges, np.where(rows, surplus, 1) * self.diagonal)
            factors = None if step else self._by_a_root(graph, planner)
            if factors is None:
                shifted = np.where(self.is_flat[labels], 0, surplus - low[labels])
                graph = matrix.graph(edges, np.where(rows, shifted, 1) * self.diagonal)
                supply = np.where(rows, self.diagonal * (mean[labels] - surplus), 0)
                spread = float((high - low)[self.is_open].max())
                factors, iterations = _step(graph, supply, spread, planner)
                spent += iterations
                if factors is None:
                    return
                is_small = each(np.maximum, abs(factors - 1)) < POLISHED
                is_polished |= self.is_flat & is_small
            self._move_to(self.v * factors)

    def _by_a_root(self, graph: Graph, planner: Planner) -> Floats | None:
        """A factor needs no dominance. With a root grounded, two solves give A⁻¹D times
        1 - z[root], by Sherman and Morrison. Where that is 0, z is a null vector."""
        roots = heaviest(self.diagonal, self.labels, np.ones(self.count, bool))
        more = singularity.root_ground(self.diagonal, roots, 1.0)
        y, z = np.empty((2, graph.size))
        graph = graph.with_more_ground(more)
        with suppress(Indefinite):
            needs = Needs(planner.solves + SCALING_SOLVES)
            if method := planner.factor_graph(graph, needs):
                with method.workspace(planner.threads) as workspace:
                    workspace.precondition([self.diagonal, more], [y, z])
                v = (1 - z[roots]).clip(0)[self.labels] * y + y[roots][self.labels] * z
                v[~self.is_open[self.labels]] = 1
                return v if 0 < v.min() <= v.max() < np.inf else None
        return None

    def apply(self, also_open: Mask | bool) -> Components:
        """Scale the matrix where a scaling was found. Without negative weights, even
        one that is not final helps the method."""
        matrix, labels = self.matrix, self.labels
        if not self.chosen.any():
            return Components.all(singularity.GROUNDED, labels, self.count)
        v = np.where((self.is_found | also_open)[labels], self.v, 1)
        matrix.scale(v, v)
        noise = self._each(np.maximum, matrix.noise)
        is_near = self.is_found & (
            self.lowest <= singularity.zero_eigenvalue(matrix.stored)
        )
        lowest = np.where(is_near, self.lowest, np.inf)
        # Only the rounding of the scalings is left in a quotient, and that squared.
        parts = lowest, self.diagonal, noise**2, matrix.is_symmetric
        found = singularity.by_eigenvalues(matrix.stored, labels, *parts)
        if not matrix.stored.precision[1]:
            found.statuses[is_near & self.is_open] = singularity.PROBABLY_SINGULAR
        return found


def _step(
    graph: Graph, supply: Floats, spread: float, planner: Planner
) -> tuple[Floats | None, int]:
    """(the factors for v, or None if negative weights stop the solve; iterations)."""
    accuracy = min(spread, 1) * float(np.clip(spread, *STEP_ACCURACY))
    goal = Goal(0.0, max(accuracy * DEEPEST_FALL, EPS / 16), STEP_ITERATIONS)
    try:
        method = planner.factor_or_cycle(graph, Needs(TO_A_TOLERANCE))
        with method.workspace(planner.threads) as workspace:
            change, progress = workspace.solve(supply, goal)
    except Indefinite:
        return None, 0
    factors: Floats = np.maximum(1 + change, DEEPEST_FALL)
    is_indefinite = progress.met_negative_energy and graph.arrays()[2].min() < 0
    is_usable = np.isfinite(factors).all() and not is_indefinite
    return factors if is_usable else None, progress.iterations
