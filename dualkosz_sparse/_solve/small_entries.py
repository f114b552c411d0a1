"""Entries far below the largest, made right relative to themselves, scale by scale.

An iteration leaves an error of one size everywhere. Rows for which that is rounding
are settled, and their residual is dropped. Solving for the rest lowers the error by
some twelve decades, and disturbs nothing that was settled.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.method import Goal, Round, Workspace
from .._core.scaling import exponent_of, ldexp, norm, rescale
from .._core.types import Floats
from .._ext.core.vectors import largest_magnitude
from .._ext.solve.unsettled import keep_unsettled
from .._system.system import System
from .stopping import DIRECT_CORRECTION

# Componentwise backward errors: a row is left alone under the first, and the answer is
# good under the second.
SETTLED, GOOD = 1e-13, 1e-10
# Each round aims to shrink the residual by the first, and must by the second.
DEPTH, LEAST_GAIN = 1e-12, 0.01
# Subnormal numbers have lost digits, so potentials count as at least this many `tiny`.
UNDERFLOW_MARGIN = 1e3
TINY = float(np.finfo(np.float64).tiny)
# Terms up to this power of two can be added up without overflow.
LARGEST_EXPONENT = 1000


class SmallEntries:
    """One converged answer. The caller's x is `potentials` times 2**`unit`."""

    def __init__(
        self,
        system: System,
        b: NDArray[Any],
        supply: Floats,
        potentials: Floats,
        residual: Floats,
        unit: int,
        dtype: np.dtype[Any],
    ) -> None:
        self.system, self.unit = system, unit
        self.supply, self.potentials, self.residual = supply, potentials, residual
        if unit > 0:
            self._widen(b)
        tiny = max(ldexp(float(np.finfo(dtype).tiny), -self.unit), TINY)
        self._floor = UNDERFLOW_MARGIN * tiny

    def _widen(self, b: NDArray[Any]) -> None:
        """Refinement scaled the largest entries down to 1, so the smallest may have
        underflowed. Go back towards the caller's unit, as far as overflow allows."""
        system, size = self.system, len(b)
        largest = exponent_of(self.potentials) + max(exponent_of(system.row_scales), 0)
        shift = max(0, min(self.unit, LARGEST_EXPONENT - largest))
        self.unit -= shift
        self.supply = rescale(b, -self.unit - system.exponent, np.empty(size))
        self.potentials = rescale(self.potentials, shift, np.empty(size))
        self.residual = np.empty(size)
        self._measure()

    def _measure(self) -> None:
        system = self.system
        system.equations.settle(self.supply, self.potentials)
        system.measure(self.supply, self.potentials, self.residual, True, 1)
        if system.held is not None:
            self.residual[system.held] = 0

    def are_unsettled(self) -> bool:
        """Leaves only the unsettled rows' residual. A floating component has no small
        entries to keep, since its mean is removed."""
        stored = self.system.stored
        if self.system.null_space.dimension:
            self.residual[self.system.floating_rows] = 0
        vectors = self.supply, self.potentials, self.residual
        worst = keep_unsettled(
            stored.graph, stored.diagonal, *vectors, SETTLED, self._floor
        )
        return worst > GOOD

    def settle(
        self,
        workspace: Workspace,
        most_iterations: int,
        callback: Callable[[Floats], object] | None,
    ) -> tuple[int, bool]:
        """(iterations, whether all rows settled)."""
        residual, correction = self.residual, np.empty(len(self.residual))
        iterations, last_size = 0, math.inf
        largest_allowed = DIRECT_CORRECTION * largest_magnitude(self.potentials)
        while iterations < most_iterations:
            size, exponent = norm(residual), exponent_of(residual)
            if not size < LEAST_GAIN * last_size:
                break
            rescale(residual, -exponent, residual)
            goal = Goal(DEPTH * norm(residual), 0.0, most_iterations - iterations)
            observe = callback and partial(self._report, callback, correction, exponent)
            wanted = Round(residual, goal, correction, observe)
            iterations += workspace.correct([wanted])[0].iterations
            last_size = size
            # Near singularity, the residual that was dropped mattered to all entries.
            rescale(correction, exponent, correction)
            if not largest_magnitude(correction) <= largest_allowed:
                break
            self.potentials += correction
            self._measure()
            if not self.are_unsettled():
                return iterations, True
        return iterations, False

    def _report(
        self, callback: Callable[[Floats], object], correction: Floats, exponent: int
    ) -> None:
        x = self.potentials + rescale(correction, exponent, np.empty_like(correction))
        callback(rescale(x, self.unit, x))

    def write(self, x: NDArray[Any]) -> None:
        rescale(self.potentials, self.unit, x)
