"""The row sums of a scaled matrix, and which of its components float."""

import numpy as np
from numpy.typing import NDArray

from .._ext.graph import Indefinite
from .._ext.residual import exact_residual
from .._ext.rounding import Reading, read_row_sums
from .._ext.rows import mirror_weights, row_sums
from .._method import Goal, Round
from .._multilevel import Multilevel
from .._scaling import EPS
from .._types import Floats, Mask
from .draft import Draft

# Each round of polishing a null vector may take this many iterations.
POLISHING_ROUNDS, POLISHING_ITERATIONS = 10, 60
# A step this small leaves no more than rounding.
POLISHED = 1e-10
# A lower eigenvalue, relative to the diagonal, is beyond refinement in float64.
LEAST_EIGENVALUE = 1e-22
# Roundings, at three standard deviations, in an entry that was built and then scaled.
LIKELY_ROUNDINGS = 3


def find_floating(draft: Draft, covered: Mask) -> None:
    """Set the draft's `ground`, `readings` and `is_rough`, from the stored entries."""
    count, labels = draft.components
    signs = np.sign(draft.right)
    rows = draft.scaled(draft.stored, signs, signs)
    if covered.any():
        rows = np.where(covered[draft.tails], np.abs(rows), rows)
    readings = np.full(count, Reading.GROUNDED, np.uint8)
    if draft.singular.any():
        readings = _read_eigenvalues(draft, rows)
    sides = [(rows, np.abs(draft.left), np.abs(draft.right))]
    if not draft.given.symmetric:
        columns = mirror_weights(draft.starts, draft.heads, rows)
        assert columns is not None
        sides.append((columns, np.abs(draft.right), np.abs(draft.left)))
    for weights, _, scaling in sides:
        is_unscaled = np.bincount(labels, scaling != 1, count) == 0
        if is_unscaled.any():
            found = _read_stored_sums(draft, weights, is_unscaled)
            readings = np.minimum(readings, found)
    # Under a slight asymmetry only the rows, or only the columns, have small sums.
    grounds = [_scaled_sums(draft, *side) for side in sides]
    lacks = [np.bincount(labels, np.maximum(-each, 0), count) for each in grounds]
    draft.ground = np.where((lacks[0] <= lacks[-1])[labels], grounds[0], grounds[-1])
    draft.readings = readings[labels]


def _scaled_sums(draft: Draft, weights: Floats, left: Floats, right: Floats) -> Floats:
    """Of left * A * right, right to the last digit: rounding the entries first would
    bury a weak tie, or a small leak."""
    diagonal = np.abs(draft.given.diagonal)
    graph = draft.graph(weights, diagonal)
    return -left * exact_residual(graph, diagonal, np.zeros(draft.size), right)


def _read_stored_sums(draft: Draft, weights: Floats, chosen: Mask) -> NDArray[np.uint8]:
    (count, labels), diagonal = draft.components, np.abs(draft.given.diagonal)
    sums = np.where(chosen[labels], row_sums(draft.starts, weights, diagonal), np.inf)
    readings, is_rough = read_row_sums(
        draft.graph(weights, sums), diagonal, labels, count, draft.given.precision
    )
    draft.is_rough |= is_rough
    draft.is_exact = (
        draft.is_exact | (np.bincount(labels, sums != 0, count) == 0)[labels]
    )
    return readings


def _read_eigenvalues(draft: Draft, rows: Floats) -> NDArray[np.uint8]:
    """Scaled by its lowest eigenvector, all rows of a component have the same sum."""
    (count, labels), (eps, is_rounded) = draft.components, draft.given.precision()
    is_polished = is_rounded or _polish_null_vectors(draft, rows)
    lowest = _lowest_eigenvalues(draft, rows)[1]
    readings = np.full(count, Reading.FLOATING, np.uint8)
    if not is_polished:
        readings[:] = Reading.PROBABLY_FLOATING
    elif not is_rounded:  # only the rounding of the scalings is left, and that squared
        noise = np.zeros(count)
        np.maximum.at(noise, labels, draft.noise)
        readings[np.abs(lowest) > noise**2] = Reading.PROBABLY_FLOATING
        readings[lowest > np.maximum(noise**2, LEAST_EIGENVALUE)] = Reading.GROUNDED
        draft.is_exact = draft.singular & (readings == Reading.FLOATING)[labels]
    elif eps > EPS:
        draft.is_rough = True
        is_likely = lowest <= LIKELY_ROUNDINGS * eps * _rounding_spread(draft)
        readings[~is_likely] = Reading.PROBABLY_GROUNDED
    readings[labels[~draft.singular]] = Reading.GROUNDED
    return readings


def _lowest_eigenvalues(draft: Draft, rows: Floats) -> tuple[Floats, Floats]:
    """(the scaled row sums, each component's total of them over its diagonal's)."""
    count, labels = draft.components
    sums = _scaled_sums(draft, rows, np.abs(draft.left), np.abs(draft.right))
    totals = np.bincount(labels, sums, count)
    return sums, totals / np.bincount(labels, draft.diagonal, count).clip(1e-300)


def _rounding_spread(draft: Draft) -> Floats:
    """The share of one rounding that is left in a component's mean of them all.

    Rows with equal diagonal entries may round alike, and the others at random.
    """
    count, labels = draft.components
    stored = np.unique(draft.given.diagonal, return_inverse=True)[1]
    keys, group = np.unique(stored * count + labels, return_inverse=True)
    squares = np.bincount(keys % count, np.bincount(group, draft.diagonal) ** 2, count)
    spread: Floats = np.sqrt(squares) / np.bincount(labels, draft.diagonal, count)
    return spread


def _polish_null_vectors(draft: Draft, rows: Floats) -> bool:
    """Newton's steps on exact row sums, and whether they converged.

    Across a weak tie, sums that are equal up to rounding prove little.
    """
    labels = draft.components[1]
    for _ in range(POLISHING_ROUNDS):
        sums, lowest = _lowest_eigenvalues(draft, rows)
        supply = draft.singular * (lowest[labels] * draft.diagonal - sums)
        if not supply.any():
            return True
        ground = np.where(draft.singular, 0, np.abs(draft.diagonal))
        goal, change = Goal(0.0, EPS / 16, POLISHING_ITERATIONS), np.empty(draft.size)
        try:
            method = Multilevel.of(draft.graph(draft.weights, ground), draft.threads)
        except Indefinite:
            return False
        with method.workspace(draft.threads) as workspace:
            workspace.correct([Round(supply, goal, change, None)])
        size, noise = np.abs(change).max(), draft.noise
        if not np.isfinite(size):
            return False
        factors = 1 + change / max(1, 2 * size)  # which keeps them positive
        draft.scale(factors, factors)
        draft.noise = np.maximum(noise, 4 * EPS)  # the sums do not inherit it
        if size < POLISHED:
            return True
    return False
