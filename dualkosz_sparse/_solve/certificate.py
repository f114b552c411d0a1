"""Proved bounds on the error of any approximate solution."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.errors import UnsupportedMatrixError
from .._core.lazy import lazy
from .._core.scaling import EPS, exponent_of, ldexp, norm, rescale
from .._core.threads import thread_count
from .._core.types import Floats
from .._ext.solve.certificate import tree_sums
from .._ext.system.rows import row_sums
from .._system.extreme_contrast import ErrorGauge, has_extreme_contrast
from .._system.mapping import GraphProblem
from .._system.singularity import PROBABLY_SINGULAR
from .._system.system import System, require_positive_weights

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


class Bounds:
    system: System

    def bound(self, b: Floats, x: Floats, threads: int) -> tuple[float, float]:
        """Those of a `Certificate`, for one column in the system's own units."""
        raise NotImplementedError

    def in_callers_units(
        self, x: NDArray[Any], b: NDArray[Any], threads: int
    ) -> tuple[float, float]:
        system = self.system
        exponent = (
            system.supply_exponent(b) if b.any() else exponent_of(x) + system.exponent
        )
        unit, (supply, potentials) = (
            exponent - system.exponent,
            np.empty((2, system.size)),
        )
        relative, largest = self.bound(
            rescale(b, -exponent, supply), rescale(x, -unit, potentials), threads
        )
        return relative, ldexp(largest, unit)


class Prover:
    """What can be shown of an answer's error, beyond its residual."""

    def __init__(self, system: System, workers: int | None) -> None:
        self.system, self.workers = system, workers

    def bounds(self) -> Bounds:
        """Raises an error that says why, if none hold."""
        return ForestBounds(self.system)

    @lazy
    def bounds_if_any(self) -> Bounds | None:
        with suppress(UnsupportedMatrixError):
            return self.bounds()
        return None

    def bound_error(self, b: Floats, x: Floats) -> float:
        bounds = self.bounds_if_any
        return bounds.bound(b, x, thread_count(self.workers))[1] if bounds else math.inf

    def condition(self) -> float:
        """About A's condition number, where the range of its weights says nothing."""
        return math.inf

    def may_be_singular(self) -> bool:
        """Beyond its known null vectors. Diagonal dominance rules that out."""
        return self.system.may_hide_null_vectors

    def hidden_error(self, residual: Floats, x: Floats) -> float:
        """An estimate of what the last correction may have missed."""
        return self._gauge(residual) / 10 if self._gauge else 0.0  # which overstates it

    @lazy
    def _gauge(self) -> ErrorGauge | None:
        return ErrorGauge(self.system) if has_extreme_contrast(self.system) else None


class ForestBounds(Bounds):
    """What bounds need from the matrix alone. The forest T has T <= A - deficits."""

    def __init__(self, system: System) -> None:
        if system.interior:
            raise UnsupportedMatrixError("no error bound holds: A has constraints")
        require_positive_weights(system.graph, "no error bound holds")
        if system.components.has(PROBABLY_SINGULAR):
            raise UnsupportedMatrixError(
                "no error bound holds: rounding leaves it open whether A is singular"
            )
        self.system = system
        self.forest = system.forest
        if self.forest.singular_roots != system.graph_nulls.dimension:
            raise UnsupportedMatrixError(
                "no error bound holds: a component of A is not singular, and has no "
                "positive row sum"
            )
        depths = self.forest.drops(np.ones(system.graph.size))
        self.diameter = 2 * float(depths.max(initial=0))
        # A row sum below zero takes this fraction, at most, from the energy of any
        # potentials, or adds it to their maximum.
        self.energy_loss = self.max_gain = 0.0
        deficits = (
            np.maximum(-system.graph.arrays()[3], 0) + system.mapping.ground_errors
        )
        if deficits.any():
            self.energy_loss = float(
                self.forest.drops(self.forest.route(deficits)).max()
            )
            self.max_gain = float(np.einsum("i,i", deficits, depths))
        if not math.isfinite(self.diameter):
            raise UnsupportedMatrixError("no error bound holds: resistances overflow")
        if not self.energy_loss < 0.9:
            row = int(np.argmax((deficits * depths)[: system.size]))
            raise UnsupportedMatrixError(
                f"no error bound holds: A is not diagonally dominant, as in row {row}"
            )

    def bound(self, b: Floats, x: Floats, threads: int) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            restated = self.system.mapping.restate(b, x, self.system.left_null_space)
            relative, largest = map(float, self._bound_on_graph(restated, threads))
        return (
            math.inf if math.isnan(relative) else relative,
            math.inf if math.isnan(largest) else largest,
        )

    def _bound_on_graph(
        self, restated: GraphProblem, threads: int
    ) -> tuple[float, float]:
        graph, (supply, potentials, errors, rounding, gain) = (
            self.system.graph,
            restated,
        )
        squares, absolutes, energy, variation = tree_sums(
            graph, self.forest, supply, potentials, errors, threads
        )
        # Long sums of positive terms, and the depths, are off by at most this factor.
        inflation = 1 + EPS * (graph.size + graph.entries + 16)
        intact = 1 - self.energy_loss * inflation
        size = math.sqrt(max(energy, 0)) * inflation
        # The energy norm of the residual, under A without its deficits.
        residual_norm = (math.sqrt(squares) + FLOW_ROUNDING * size / intact) * inflation

        max_error = math.sqrt(self.diameter) * residual_norm / intact
        if self.max_gain < 0.9:
            routed = (absolutes + FLOW_ROUNDING * variation) / (1 - self.max_gain)
            max_error = min(max_error, routed)
        error = residual_norm / math.sqrt(intact)
        if rounding:  # the energy of any vector is at most twice its diagonal's
            starts, _, weights, ground = graph.arrays()
            diagonal = row_sums(starts, -weights, np.abs(ground))
            error += 2 * rounding * norm(np.sqrt(diagonal) * potentials)
            max_error += rounding * np.abs(potentials).max()
        relative = self._relative(error, size, inflation / intact, supply, potentials)
        return relative * inflation, max_error * inflation * gain

    def _relative(
        self,
        error: float,
        size: float,
        spread: float,
        supply: Floats,
        potentials: Floats,
    ) -> float:
        """Bound ‖x - x*‖ / ‖x*‖, from error >= ‖x - x*‖ and size >= ‖x‖."""
        if error == 0:
            return 0.0
        least = size / spread**2 - error  # of ‖x*‖, by the triangle inequality
        if error <= least / 100:
            return error / least
        null_space, potentials = self.system.graph_nulls, potentials.copy()
        null_space.remove(potentials)
        null_space.remove(potentials)  # what rounding left of a large mean
        rounding = (
            EPS * (len(supply) + 16) * np.abs(supply).sum() * np.abs(potentials).max()
        )
        work = float(np.einsum("i,i", supply, potentials)) - rounding  # <= x . A x*
        # ‖x*‖² = 2 B(x) + ‖x - x*‖², so the ratio grows with the error if B(x) >= 0.
        twice_dual = 2 * work - size**2
        if twice_dual >= 0:
            return error / math.sqrt(twice_dual + error**2)
        least = max(least, (abs(work + rounding) - rounding) / size if size else 0.0)
        return min(error, least + size) / least if least > 0 else math.inf
