"""A positive v with A v >= 0, by Noda's iteration towards the lowest eigenvector.

With V = diag(v), the row sums of V A V over its diagonal are the *surpluses*. The least
of them, and their weighted mean, bracket the lowest eigenvalue. Shifted by the least,
V A V is a grounded Laplacian, so each step of inverse iteration is one of our solves.
The steps converge quadratically, and v stays positive.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ..._core.method import Correction, Goal
from ..._core.scaling import EPS
from ..._core.types import Floats, Mask
from ..._ext.core.graph import Graph, Indefinite
from ..._ext.system.rows import row_sums, scaled_weights
from .scaled import ScaledMatrix

# The search may cost about as much as twenty solves.
MAX_STEPS, MAX_ITERATIONS = 40, 500
# Surpluses this close are equal: each carries the roundings of v and of two products.
FLAT = 8 * EPS
# A step is solved to the square of its size, within these fractions of that size.
STEP_ACCURACY = (1e-5, 1e-2)
STEP_ITERATIONS = 60
# No entry of v falls by more in a step, since the solve's error would then matter.
DEEPEST_FALL = 1e-2


class Verdict(IntEnum):
    OPEN = 0
    GROUNDED = 1  # v leaves every row dominant
    SINGULAR = 2  # v is a null vector
    INDEFINITE = 3


class Block:
    """The rows of the components that are still open, grouped for reductions."""

    def __init__(self, matrix: ScaledMatrix, weights: Floats, chosen: Mask) -> None:
        labels = matrix.components[1]
        kept = chosen[labels]
        self.rows, self.components = np.flatnonzero(kept), np.flatnonzero(chosen)
        self.starts, self.heads, self.weights = matrix.starts, matrix.heads, weights
        if not kept.all():
            edges = kept[matrix.tails]
            self.starts = np.r_[0, np.cumsum(np.diff(matrix.starts)[kept])]
            self.heads = (np.cumsum(kept, dtype=np.int32) - 1)[matrix.heads[edges]]
            self.weights = weights[edges]
        self.diagonal, self.noise = matrix.diagonal[kept], matrix.noise[kept]
        self.groups = (np.cumsum(chosen) - 1)[labels[kept]]
        self._order = np.argsort(self.groups, kind="stable")
        self._firsts = np.flatnonzero(np.diff(self.groups[self._order], prepend=-1))

    def each(self, reduction: np.ufunc, values: Floats) -> Floats:
        result: Floats = reduction.reduceat(values[self._order], self._firsts)
        return result

    def scaled(self, scaling: Floats) -> tuple[Floats, Floats, Floats]:
        """The weights, the diagonal and the surpluses of V A V."""
        weights = scaled_weights(
            self.starts, self.heads, self.weights, scaling, scaling
        )
        diagonal = (scaling * scaling) * self.diagonal
        return weights, diagonal, row_sums(self.starts, weights, diagonal) / diagonal


def find_scaling(
    matrix: ScaledMatrix, weights: Floats, chosen: Mask
) -> tuple[Floats, NDArray[np.int64]]:
    """(v, a `Verdict` for each component), looking at the chosen ones only."""
    verdicts, scaling = np.full(len(chosen), Verdict.OPEN), np.ones(matrix.size)
    eps, is_rounded = matrix.stored.precision()
    zero = max(FLAT, 2 * eps * is_rounded)  # an eigenvalue that rounding could explain
    block = Block(matrix, weights, chosen)
    scaling[block.rows] = _first_guess(block)
    steps = iterations = 0
    while True:
        edges, diagonal, surplus = block.scaled(scaling[block.rows])
        low, high = block.each(np.minimum, surplus), block.each(np.maximum, surplus)
        mean = block.each(np.add, surplus * diagonal) / block.each(np.add, diagonal)
        verdict = np.select(
            [
                mean < -zero,
                (low >= -FLAT) & (mean > zero),
                high - low <= 2 * FLAT,
            ],
            [Verdict.INDEFINITE, Verdict.GROUNDED, Verdict.SINGULAR],
            Verdict.OPEN,
        )
        verdicts[block.components] = verdict
        is_open = verdict == Verdict.OPEN
        if not is_open.any() or steps == MAX_STEPS or iterations >= MAX_ITERATIONS:
            # The mean is at least the lowest eigenvalue.
            verdicts[block.components[is_open & (mean <= zero)]] = Verdict.SINGULAR
            break
        if not is_open.all():
            block = Block(matrix, weights, chosen & (verdicts == Verdict.OPEN))
            continue
        factors, spent = None, 0
        if not steps:
            graph = Graph(block.starts, block.heads, edges, diagonal * surplus)
            factors = _unshifted_step(graph, diagonal, matrix)
        if factors is None:
            ground = diagonal * (surplus - low[block.groups])
            supply = diagonal * (mean[block.groups] - surplus)
            graph = Graph(block.starts, block.heads, edges, ground)
            factors, spent = _step(graph, supply, float((high - low).max()), matrix)
        steps, iterations = steps + 1, iterations + spent
        if factors is None:
            break
        scaling[block.rows] = _normalised(block, scaling[block.rows] * factors)
    return scaling, verdicts


def _first_guess(block: Block) -> Floats:
    """The best of three. The last is right for a normalised, unweighted graph."""
    unit = 1 / np.sqrt(block.diagonal)
    guesses = [np.ones_like(unit), unit, unit * np.sqrt(np.diff(block.starts))]
    with np.errstate(all="ignore"):
        misses = [block.each(np.add, np.abs(block.scaled(v)[2])) for v in guesses]
    best = np.argmin(np.nan_to_num(misses, nan=np.inf), axis=0)
    return _normalised(block, np.choose(best[block.groups], guesses))


def _normalised(block: Block, scaling: Floats) -> Floats:
    """By a power of two, so that the largest scaled diagonal entry is about 1."""
    largest = block.each(np.maximum, scaling * np.sqrt(block.diagonal))
    result: Floats = np.ldexp(scaling, -np.frexp(largest)[1][block.groups])
    return result


def _unshifted_step(
    graph: Graph, diagonal: Floats, matrix: ScaledMatrix
) -> Floats | None:
    """A factor needs no dominance, and one solve settles a nonsingular M-matrix."""
    try:
        method = matrix.set_up.exact(graph, matrix.threads)
    except Indefinite:
        return None
    if method is None:
        return None
    factors = np.empty(graph.size)
    with method.workspace(matrix.threads) as workspace:
        workspace.precondition([diagonal], [factors])
    return factors if 0 < factors.min() <= factors.max() < np.inf else None


def _step(
    graph: Graph, supply: Floats, spread: float, matrix: ScaledMatrix
) -> tuple[Floats | None, int]:
    """(the factors for v, or None if negative weights stop the solve; iterations)."""
    accuracy = min(spread, 1) * float(np.clip(spread, *STEP_ACCURACY))
    change, threads = np.empty(graph.size), matrix.threads
    try:
        with matrix.set_up(graph, threads).workspace(threads) as workspace:
            goal = Goal(0.0, accuracy * DEEPEST_FALL, STEP_ITERATIONS)
            (progress,) = workspace.correct([Correction(supply, goal, change, None)])
    except Indefinite:
        return None, 0
    factors: Floats = np.maximum(1 + change, DEEPEST_FALL)
    is_indefinite = progress.met_negative_energy and graph.arrays()[2].min() < 0
    is_usable = np.isfinite(factors).all() and not is_indefinite
    return factors if is_usable else None, progress.iterations
