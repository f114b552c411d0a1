"""Proved bounds on the error of any approximate solution."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.errors import quiet_arithmetic
from .._core.lazy import lazy
from .._core.method import Method
from .._core.scaling import EPS, exponent_of, ldexp, norm, rescale
from .._core.threads import thread_count
from .._core.types import Array, Floats
from .._ext.solve.certificate import tree_sums
from .._ext.system.rows import row_sums
from .._system.border import Border
from .._system.extreme_contrast import ErrorGauge, has_extreme_contrast
from .._system.singularity import PROBABLY_SINGULAR
from .._system.system import System, negative_edge

# A flow w (x_i - x_j), or a ground's, is within this fraction of its exact value.
FLOW_ROUNDING = 2 * EPS


@dataclass(frozen=True)
class Certificate:
    """Upper bounds on the error of x against the exact solution x*.

    They hold whatever solver made x, and allow for their own rounding. With several
    right-hand sides, each is the largest over the columns.

    Attributes
    ----------
    energy_error : float
        Bounds ``‖x - x*‖_A / ‖x*‖_A``. For a negated or nonsymmetric A, the norm is
        that of the symmetric positive matrix that it reduces to. A directed graph has
        no such norm, and gets ``inf``.
    max_error : float
        Bounds ``max|x - x*|``, up to a null vector of A.
    """

    energy_error: float
    max_error: float


class Prover:
    """What can be shown of the error of a method's answer, beyond its residual."""

    def __init__(self, system: System, method: Method, workers: int | None) -> None:
        self.system, self.method, self.workers = system, method, workers
        self.subtracts = system.subtracts or not method.has_positive_pivots

    def condition(self) -> float:
        """About A's condition number, where the range of its weights says nothing."""
        return math.inf

    def may_be_singular(self) -> bool:
        """Beyond its known null vectors. Diagonal dominance rules that out."""
        return self.system.may_hide_null_vectors

    def safe_signs(self) -> Floats | None:
        """If b times these has one sign, the first answer is right in every entry, and
        a correction would only add noise."""
        return None

    def hidden_error(self, residual: Floats, x: Floats) -> float:
        """An estimate of what the last correction may have missed."""
        if isinstance(self.system.mapping, Border):
            return self.system.mapping.multiplier_error(x)
        return self._gauge(residual) / 10 if self._gauge else 0.0  # which overstates it

    @lazy
    def _gauge(self) -> ErrorGauge | None:
        return ErrorGauge(self.system) if has_extreme_contrast(self.system) else None

    @lazy
    @quiet_arithmetic
    def obstacle(self) -> str | None:
        """Why no bound holds, if so. Otherwise the forest T has T <= A - deficits."""
        system, graph = self.system, self.system.graph
        if why := "A has constraints" if system.interior else negative_edge(graph):
            return why
        if system.components.has(PROBABLY_SINGULAR):
            return "rounding leaves it open whether A is singular"
        if (forest := system.forest).singular_roots != system.graph_nulls.dimension:
            return "a component of A is not singular, and has no positive row sum"
        depths = forest.drops(np.ones(graph.size))
        self._diameter = 2 * float(depths.max(initial=0))
        if not math.isfinite(self._diameter):
            return "resistances overflow"
        # A row sum below zero takes this fraction, at most, from the energy of any
        # potentials, or adds it to their maximum.
        deficits = np.maximum(-graph.arrays()[3], 0) + system.mapping.ground_errors
        loss = forest.drops(forest.route(deficits)).max() if deficits.any() else 0
        self._energy_loss, self._max_gain = loss, np.einsum("i,i", deficits, depths)
        if loss < 0.9:
            return None
        row = np.argmax((deficits * depths)[: system.size])
        return f"A is not diagonally dominant, as in row {row}"

    @quiet_arithmetic
    def bound(self, b: Floats, x: Floats) -> tuple[float, float]:
        """Those of a `Certificate`, for one column in the system's own units."""
        found = (math.inf, math.inf) if self.obstacle else self._bound(b, x)
        relative, largest = (math.inf if math.isnan(v) else float(v) for v in found)
        return relative, largest

    def in_callers_units(self, b: Array, x: Array) -> tuple[float, float]:
        system, (supply, potentials) = self.system, np.empty((2, len(b)))
        unit = (
            system.supply_exponent(b) - system.exponent if b.any() else exponent_of(x)
        )
        rescale(b, -unit - system.exponent, supply)
        relative, largest = self.bound(supply, rescale(x, -unit, potentials))
        return relative, ldexp(largest, unit)

    def _bound(self, b: Floats, x: Floats) -> tuple[float, float]:
        system = self.system
        graph = self.system.graph
        threads = thread_count(self.workers)
        b, x, errors, rounding, gain = system.mapping.restate(
            b, x, system.left_null_space
        )
        sums = tree_sums(graph, system.forest, b, x, errors, threads)
        squares, absolutes, energy, variation = sums
        # Long sums of positive terms, and the depths, are off by at most this factor.
        inflation = 1 + EPS * (graph.size + graph.entries + 16)
        intact = 1 - self._energy_loss * inflation
        size = math.sqrt(max(energy, 0)) * inflation
        # The energy norm of the residual, under A without its deficits.
        residual_norm = (math.sqrt(squares) + FLOW_ROUNDING * size / intact) * inflation

        max_error = math.sqrt(self._diameter) * residual_norm / intact
        if self._max_gain < 0.9:
            routed = (absolutes + FLOW_ROUNDING * variation) / (1 - self._max_gain)
            max_error = min(max_error, routed)
        error = residual_norm / math.sqrt(intact)
        if rounding:  # the energy of any vector is at most twice its diagonal's
            starts, _, weights, ground = graph.arrays()
            diagonal = row_sums(starts, -weights, np.abs(ground))
            error += 2 * rounding * norm(np.sqrt(diagonal) * x)
            max_error += rounding * np.abs(x).max()
        relative = self._relative(error, size, inflation / intact, b, x)
        return relative * inflation, max_error * inflation * gain

    def _relative(
        self, error: float, size: float, spread: float, b: Floats, x: Floats
    ) -> float:
        """Bound ‖x - x*‖ / ‖x*‖, from error >= ‖x - x*‖ and size >= ‖x‖."""
        if error == 0:
            return 0.0
        least = size / spread**2 - error  # of ‖x*‖, by the triangle inequality
        if error <= least / 100:
            return error / least
        null_space, x = self.system.graph_nulls, x.copy()
        null_space.remove(x)
        null_space.remove(x)  # what rounding left of a large mean
        rounding = EPS * (len(b) + 16) * np.abs(b).sum() * np.abs(x).max()
        work = float(np.einsum("i,i", b, x)) - rounding  # <= x . A x*
        # ‖x*‖² = 2 B(x) + ‖x - x*‖², so the ratio grows with the error if B(x) >= 0.
        twice_dual = 2 * work - size**2
        if twice_dual >= 0:
            return error / math.sqrt(twice_dual + error**2)
        least = max(least, (abs(work + rounding) - rounding) / size if size else 0.0)
        return min(error, least + size) / least if least > 0 else math.inf
