"""A positive y with A y > 0, which proves that A is an M-matrix, and bounds errors.

The inverse of such a matrix has no negative entry. So if a residual is at most t A y in
every row, the error is at most t y.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.errors import quiet_arithmetic
from .._core.lazy import lazy
from .._core.method import Correction, Goal, Method, Workspace
from .._core.scaling import EPS, TINY, norm, uneven_vector
from .._core.types import Floats
from .._ext.core.graph import Graph
from .._ext.core.vectors import largest_magnitude
from .._ext.system.residual import Equations, Summation

# The supply varies by this fraction, so that no null vector is likely to miss it.
UNEVENNESS = 0.25
# Each step shrinks the residual by the first, in at most so many iterations. A few
# must leave every row with half of its supply.
DEPTH, ITERATIONS, STEPS = 3e-4, 150, 4


class Grounded(NamedTuple):
    """The matrix that a directed graph's method solves with, in the caller's rows.

    It is A, with a ground added in each closed class, and without the `leaks` that
    rounding left in their sums.
    """

    graph: Graph
    diagonal: Floats
    leaks: Floats | None

    def residual(self, supply: Floats, x: Floats, threads: int) -> Floats:
        """In twice the precision."""
        equations = Equations(self.graph, self.diagonal, self.diagonal, self.leaks)
        out = np.empty(len(x))
        equations.measure(supply, x, out, Summation.EXACT, threads)
        return out

    def rounding(self, supply: Floats, x: Floats, residual: Floats) -> Floats:
        """Bounds the error of such a residual."""
        starts, _, weights, _ = self.graph.arrays()
        counts = 4.0 + np.diff(starts)
        largest = np.abs(self.diagonal) + counts * largest_magnitude(weights)
        terms = np.abs(supply) + largest * largest_magnitude(x)
        errors: Floats = 4 * EPS * np.abs(residual) + counts**2 * (
            EPS**2 * terms + TINY
        )
        return errors if self.leaks is None else errors + 4 * EPS * abs(self.leaks * x)


class Found(NamedTuple):
    y: Floats
    residual: Floats
    is_close: bool  # whether A y is within half of the supply, in every row


class Response:
    """y is found when it is first needed, by one rough solve."""

    def __init__(
        self,
        matrix: Grounded,
        scalings: tuple[Floats, Floats],
        method: Method,
        adapt: Callable[[Workspace], Workspace],
        threads: int,
    ) -> None:
        self.matrix, (self.left, self.right) = matrix, scalings
        self.method, self.adapt, self.threads = method, adapt, threads

    @lazy
    def supply(self) -> Floats:
        """About the diagonal, with the signs and scales that make y positive."""
        diagonal = self.matrix.diagonal
        return diagonal * self.right * (1 + UNEVENNESS * uneven_vector(len(diagonal)))

    @lazy
    @quiet_arithmetic
    def found(self) -> Found:
        supply, size = self.supply, len(self.supply)
        y, residual, correction = np.zeros(size), supply, np.empty(size)
        with self.method.workspace(self.threads) as own:
            workspace = self.adapt(own)
            workspace.restart()
            for _ in range(STEPS):
                before = norm(residual)
                goal = Goal(DEPTH * before, 0.0, ITERATIONS)
                workspace.correct([Correction(residual, goal, correction, None)])
                y += correction
                residual = self.matrix.residual(supply, y, self.threads)
                is_close = largest_magnitude(residual / supply) <= 0.5
                if is_close or not norm(residual) < before / 2:
                    break
                if self.method.is_exact:  # a correction would be noise
                    break
        return Found(y, residual, is_close)

    @lazy
    @quiet_arithmetic
    def condition(self) -> float:
        """About the condition number, with the diagonal scaled to one. It is to be
        believed if y `is_close`, or comes from a factor that subtracts nothing."""
        largest = largest_magnitude(self.found.y / self.right)
        return largest if math.isfinite(largest) else math.inf

    @property
    def is_positive(self) -> bool:
        return bool((self.found.y / self.right).min() > 0)

    @lazy
    @quiet_arithmetic
    def margins(self) -> Floats | None:
        """Positive lower bounds on A y, up to each row's sign, if there are any."""
        y, residual, is_close = self.found
        errors = self.matrix.rounding(self.supply, y, residual)
        margins = ((self.supply - residual) * np.sign(self.left) - errors) * (
            1 - 4 * EPS
        )
        return margins if is_close and self.is_positive and margins.min() > 0 else None
