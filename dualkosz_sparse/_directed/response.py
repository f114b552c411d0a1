"""A positive y with A y > 0, which proves that A is an M-matrix, and bounds errors.

The inverse of such a matrix has no negative entry. So if a residual is at most t A y in
every row, the error is at most t y.
"""

import math

import numpy as np

from .._core.errors import quiet_arithmetic
from .._core.method import Goal, Method
from .._core.scaling import EPS, TINY, norm, uneven_vector
from .._core.types import Floats
from .._ext.core.vectors import largest_magnitude
from .._ext.system.residual import Equations, Summation
from .system import DirectedSystem

# The supply varies by this fraction, so that no null vector is likely to miss it.
UNEVENNESS = 0.25
# Each step shrinks the residual by the first, in at most so many iterations. A few
# must leave every row with half of its supply.
DEPTH, ITERATIONS, STEPS = 3e-4, 150, 4


class Response:
    """y comes from one loose solve, with each singular block grounded."""

    @quiet_arithmetic
    def __init__(self, system: DirectedSystem, method: Method, threads: int) -> None:
        self.system, self.threads = system, threads
        self.left, right = system.mapping.scalings(system.size)
        self.diagonal = system.stored.diagonal + system.root_ground
        # About the diagonal, with the signs and scales that make y positive.
        self.supply = (
            self.diagonal * right * (1 + UNEVENNESS * uneven_vector(system.size))
        )
        self.y, self._unmet = np.zeros(system.size), self.supply
        with method.workspace(threads) as own:
            workspace = system.mapping.adapter(method, threads)(own)
            # A factor's correction would be noise.
            for _ in range(1 if method.is_exact else STEPS):
                before = norm(self._unmet)
                goal = Goal(DEPTH * before, 0.0, ITERATIONS)
                self.y += workspace.solve(self._unmet, goal)[0]
                self._unmet = self._residual(self.diagonal, self.supply, self.y)
                self.is_close = largest_magnitude(self._unmet / self.supply) <= 0.5
                if self.is_close or not norm(self._unmet) < before / 2:
                    break
        self.is_positive = bool((self.y / right).min() > 0)
        # About the condition number, with the diagonal scaled to one. It is to be
        # believed if y is close, or comes from a factor that subtracts nothing.
        largest = largest_magnitude(self.y / right)
        self.condition = largest if math.isfinite(largest) else math.inf

    def _residual(self, diagonal: Floats, b: Floats, x: Floats) -> Floats:
        graph, errors, out = self.system.stored.graph, self.system.sum_errors, 0 * x
        equations = Equations(graph, diagonal, diagonal, errors)
        equations.measure(b, x, out, Summation.EXACT, self.threads)
        return out

    def _rounding(self, b: Floats, x: Floats, residual: Floats) -> Floats:
        """Bounds the error of such a residual, which is taken in twice the precision."""
        starts, _, weights, _ = self.system.stored.graph.arrays()
        counts, sum_errors = 4.0 + np.diff(starts), self.system.sum_errors
        largest = np.abs(self.diagonal) + counts * largest_magnitude(weights)
        terms = np.abs(b) + largest * largest_magnitude(x)
        errors: Floats = 4 * EPS * abs(residual) + counts**2 * (EPS**2 * terms + TINY)
        return errors if sum_errors is None else errors + 4 * EPS * abs(sum_errors * x)

    def residual_bounds(self, b: Floats, x: Floats) -> Floats:
        """On the magnitude of b - A x, in each row."""
        residual = self._residual(self.system.stored.diagonal, b, x)
        return np.abs(residual) + self._rounding(b, x, residual)

    @quiet_arithmetic
    def margins(self) -> Floats | None:
        """Positive lower bounds on A y, up to each row's sign, if there are any."""
        margins = (self.supply - self._unmet) * np.sign(self.left)
        margins -= self._rounding(self.supply, self.y, self._unmet)
        is_proved = self.is_close and self.is_positive and margins.min() > 0
        return margins * (1 - 4 * EPS) if is_proved else None
