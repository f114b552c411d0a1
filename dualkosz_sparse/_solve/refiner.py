"""Iterative refinement for a factor that subtracts: ours, or SuperLU's."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from .._core.lazy import lazy
from .._core.scaling import EPS, uneven_vector
from .._core.types import Floats, Mask
from .._ext.core.graph import Graph
from .._ext.system.residual import exact_residual
from .stopping import DIRECT_CORRECTION, DIRECT_ERROR, STALL

Substitute = Callable[[Floats], Floats]


class Refiner:
    """Solves with a real matrix, by exact residuals. `graph` has the matrix's weights,
    and the rest of its diagonal in the ground's place."""

    def __init__(
        self, graph: Graph, substitute: Substitute, is_free: Mask | bool = True
    ) -> None:
        """A row that is not free has an infinite diagonal entry, so its x is 0."""
        self._is_free = is_free
        self._graph, self._diagonal = graph, graph.arrays()[3]
        self._substitute = substitute

    def residual(self, b: Floats, x: Floats) -> Floats:
        return exact_residual(self._graph, self._diagonal, b, x) * self._is_free

    def solve(self, b: Floats, goal: float = DIRECT_CORRECTION) -> tuple[Floats, float]:
        """(x, an estimate of its error over its largest entry)."""
        x, changes = self._substitute(b), [math.inf]
        while True:
            correction = self._substitute(rest := self.residual(b, x))
            error, size = abs(correction).max(), abs(x).max()
            # One step may uncover an error for the next to remove.
            if error <= goal * size or not error < STALL * max(changes[-2:]):
                break
            x = x + correction
            changes.append(error)
        if len(self._trial) > 1:  # one step did not do, so A amplifies rounding
            error += self._noise(rest, x)
        return x, float(error and error / size)

    def _noise(self, residual: Floats, x: Floats) -> float:
        """What the rounding of the residual itself does to a correction."""
        starts, heads, weights, diagonal = self._graph.arrays()
        sizes = Graph(starts, heads, abs(weights), diagonal)
        terms = exact_residual(sizes, -abs(diagonal), np.zeros(len(x)), abs(x))
        errors = EPS * (abs(residual) + EPS * terms)
        # With signs alone, the errors of two rows could cancel exactly.
        errors *= np.sign(uneven := uneven_vector(len(x))) + uneven / 2
        return float(abs(self._substitute(errors)).max())

    def _trial_errors(self) -> Iterator[float]:
        """What each step leaves of an error that has size 1, and no pattern."""
        error = uneven_vector(self._graph.size) * self._is_free
        while True:
            error = error + self._substitute(self.residual(np.zeros(len(error)), error))
            yield float(abs(error).max())

    @lazy
    def rate(self) -> float:
        """About the largest eigenvalue of I - F⁻¹A, for the factor F. No scaling of
        rows or columns changes it."""
        first, second = islice(self._trial_errors(), 2)
        return first and second / first

    @lazy
    def _trial(self) -> list[float]:
        sizes = [math.inf]
        for size in self._trial_errors():
            has_stalled = not size < STALL * max(sizes[-2:])
            sizes.append(size)
            if has_stalled or size <= DIRECT_CORRECTION:
                break
        return sizes[1:]

    @property
    def removes_every_error(self) -> bool:
        """If A is singular to working precision, corrections can be small while the
        error is large. So a known error is put in, and must go."""
        return self._trial[-1] <= DIRECT_ERROR
