"""The row sums of a scaled matrix, and which of its components float."""

import numpy as np
from numpy.typing import NDArray

from ..._core.method import Correction, Goal
from ..._core.scaling import EPS
from ..._core.types import Floats, Mask
from ..._ext.core.graph import Indefinite
from ..._ext.system.residual import exact_residual
from ..._ext.system.rows import mirror_weights, row_sums
from ..._ext.system.singularity import Reading, read_row_sums
from ..singularity import spread_of_totals
from .scaled import ScaledMatrix

# Each round of polishing a null vector may take this many iterations.
POLISHING_ROUNDS, POLISHING_ITERATIONS = 10, 60
# A step this small leaves no more than rounding.
POLISHED = 1e-10
# A lower eigenvalue, relative to the diagonal, is beyond refinement in float64.
LEAST_EIGENVALUE = 1e-22
# Roundings, at three standard deviations, in an entry that was built and then scaled.
LIKELY_ROUNDINGS = 3


def find_floating(matrix: ScaledMatrix, covered: Mask) -> None:
    """Set the draft's `ground`, `readings` and `is_rough`, from the stored entries."""
    count, labels = matrix.components
    signs = np.sign(matrix.right)
    rows = matrix.scaled(matrix.raw_weights, signs, signs)
    if covered.any():
        rows = np.where(covered[matrix.tails], np.abs(rows), rows)
    readings = np.full(count, Reading.GROUNDED, np.uint8)
    if matrix.singular.any():
        readings = _read_eigenvalues(matrix, rows)
    sides = [(rows, np.abs(matrix.left), np.abs(matrix.right))]
    if not matrix.stored.symmetric:
        columns = mirror_weights(matrix.starts, matrix.heads, rows)
        assert columns is not None
        sides.append((columns, np.abs(matrix.right), np.abs(matrix.left)))
    for weights, _, scaling in sides:
        is_unscaled = np.bincount(labels, scaling != 1, count) == 0
        if is_unscaled.any():
            found = _read_stored_sums(matrix, weights, is_unscaled)
            readings = np.minimum(readings, found)
    # Under a slight asymmetry only the rows, or only the columns, have small sums.
    grounds = [_scaled_sums(matrix, *side) for side in sides]
    lacks = [np.bincount(labels, np.maximum(-each, 0), count) for each in grounds]
    matrix.ground = np.where((lacks[0] <= lacks[-1])[labels], grounds[0], grounds[-1])
    matrix.readings = readings[labels]


def _scaled_sums(
    matrix: ScaledMatrix, weights: Floats, left: Floats, right: Floats
) -> Floats:
    """Of left * A * right, right to the last digit: rounding the entries first would
    bury a weak tie, or a small leak."""
    diagonal = np.abs(matrix.stored.diagonal)
    graph = matrix.graph(weights, diagonal)
    return -left * exact_residual(graph, diagonal, np.zeros(matrix.size), right)


def _read_stored_sums(
    matrix: ScaledMatrix, weights: Floats, chosen: Mask
) -> NDArray[np.uint8]:
    (count, labels), diagonal = matrix.components, np.abs(matrix.stored.diagonal)
    sums = np.where(chosen[labels], row_sums(matrix.starts, weights, diagonal), np.inf)
    readings, is_rough = read_row_sums(
        matrix.graph(weights, sums), diagonal, labels, count, matrix.stored.precision
    )
    matrix.is_rough |= is_rough
    matrix.is_exact = (
        matrix.is_exact | (np.bincount(labels, sums != 0, count) == 0)[labels]
    )
    return readings


def _read_eigenvalues(matrix: ScaledMatrix, rows: Floats) -> NDArray[np.uint8]:
    """Scaled by its lowest eigenvector, all rows of a component have the same sum."""
    (count, labels), (eps, is_rounded) = matrix.components, matrix.stored.precision()
    is_polished = is_rounded or _polish_null_vectors(matrix, rows)
    lowest = _lowest_eigenvalues(matrix, rows)[1]
    readings = np.full(count, Reading.FLOATING, np.uint8)
    if not is_polished:
        readings[:] = Reading.PROBABLY_FLOATING
    elif not is_rounded:  # only the rounding of the scalings is left, and that squared
        noise = np.zeros(count)
        np.maximum.at(noise, labels, matrix.noise)
        readings[np.abs(lowest) > noise**2] = Reading.PROBABLY_FLOATING
        readings[lowest > np.maximum(noise**2, LEAST_EIGENVALUE)] = Reading.GROUNDED
        matrix.is_exact = matrix.singular & (readings == Reading.FLOATING)[labels]
    elif eps > EPS:
        matrix.is_rough = True
        is_likely = lowest <= LIKELY_ROUNDINGS * eps * _rounding_spread(matrix)
        readings[~is_likely] = Reading.PROBABLY_GROUNDED
    readings[labels[~matrix.singular]] = Reading.GROUNDED
    return readings


def _lowest_eigenvalues(matrix: ScaledMatrix, rows: Floats) -> tuple[Floats, Floats]:
    """(the scaled row sums, each component's total of them over its diagonal's)."""
    count, labels = matrix.components
    sums = _scaled_sums(matrix, rows, np.abs(matrix.left), np.abs(matrix.right))
    totals = np.bincount(labels, sums, count)
    return sums, totals / np.bincount(labels, matrix.diagonal, count).clip(1e-300)


def _rounding_spread(matrix: ScaledMatrix) -> Floats:
    """The fraction of one rounding that is left in a component's mean of them all.

    Rows with equal diagonal entries may round alike, and the others at random.
    """
    count, labels = matrix.components
    totals = spread_of_totals(matrix.diagonal, matrix.stored.diagonal, labels, count)
    spread: Floats = totals / np.bincount(labels, matrix.diagonal, count)
    return spread


def _polish_null_vectors(matrix: ScaledMatrix, rows: Floats) -> bool:
    """Newton's steps on exact row sums, and whether they converged.

    Across a weak tie, sums that are equal up to rounding prove little.
    """
    labels = matrix.components[1]
    for _ in range(POLISHING_ROUNDS):
        sums, lowest = _lowest_eigenvalues(matrix, rows)
        supply = matrix.singular * (lowest[labels] * matrix.diagonal - sums)
        if not supply.any():
            return True
        ground = np.where(matrix.singular, 0, np.abs(matrix.diagonal))
        goal, change = Goal(0.0, EPS / 16, POLISHING_ITERATIONS), np.empty(matrix.size)
        try:
            method = matrix.set_up(matrix.graph(matrix.weights, ground), matrix.threads)
        except Indefinite:
            return False
        with method.workspace(matrix.threads) as workspace:
            workspace.correct([Correction(supply, goal, change, None)])
        size, noise = np.abs(change).max(), matrix.noise
        if not np.isfinite(size):
            return False
        factors = 1 + change / max(1, 2 * size)  # which keeps them positive
        matrix.scale(factors, factors)
        matrix.noise = np.maximum(noise, 4 * EPS)  # the sums do not inherit it
        if size < POLISHED:
            return True
    return False
