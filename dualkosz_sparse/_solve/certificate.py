"""Proved bounds on the error of any approximate solution."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.errors import UnsupportedMatrixError, quiet_arithmetic
from .._core.lazy import lazy
from .._core.scaling import EPS, exponent_of, ldexp, norm, rescale
from .._core.threads import thread_count
from .._core.types import Floats, Matrix
from .._ext.core.vectors import largest_magnitude
from .._ext.solve.certificate import tree_sums
from .._ext.system.rows import row_sums
from .._ext.system.singularity import Reading
from .._system.mapping import GraphProblem
from .._system.system import System, require_positive_weights
from .._system.validation import slabs
from .._system.weak_ties import ErrorGauge, has_extreme_contrast
from .columns import real_columns

# A flow w (x_i - x_j), or a ground's, is within this fraction of its exact value.
FLOW_ROUNDING = 2 * EPS
# An `ErrorGauge` overstates the error, so an answer passes up to this fraction.
GAUGED_ERROR = 1e-7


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
    """Bounds the error of any number of columns, in the caller's units."""

    system: System

    def certify(self, x: NDArray[Any], b: NDArray[Any], threads: int) -> Certificate:
        system, is_complex = self.system, "c" in (x.dtype.kind, b.dtype.kind)
        b = system.stored.without_infinite_rows(b)
        energy_error = max_error = 0.0
        for guess, column in zip(
            real_columns(x, is_complex), real_columns(b, is_complex), strict=True
        ):
            exponent = exponent_of(guess) + system.exponent
            exponent = system.supply_exponent(column) if column.any() else exponent
            unit = exponent - system.exponent
            supply = rescale(column, -exponent, np.empty(system.size))
            potentials = rescale(guess, -unit, np.empty(system.size))
            relative, largest = self.bound(supply, potentials, threads)
            energy_error = max(energy_error, relative)
            max_error = max(max_error, ldexp(largest, unit))
        return Certificate(energy_error, max_error * (1 + is_complex) ** 0.5)

    def bound(
        self, supply: Floats, potentials: Floats, threads: int
    ) -> tuple[float, float]:
        """The two bounds, for one column in the system's own units."""
        raise NotImplementedError


class Prover:
    """A system's bounds, if any hold. They are set up when they are first needed."""

    def __init__(self, system: System, workers: int | None) -> None:
        self.system, self.workers = system, workers

    def bounds(self) -> Bounds:
        """Raises an error that says why, if none hold."""
        return Certifier(self.system)

    @lazy
    def _certifier(self) -> Bounds | None:
        try:
            return self.bounds()
        except UnsupportedMatrixError:
            return None

    @lazy
    def _reported(self) -> Bounds | None:
        """What a caller's certificate comes from."""
        return self._certifier

    def may_hide_error(self, residual: Floats, potentials: Floats) -> bool:
        """Whether refinement can have converged, and yet have left a large error."""
        if self._gauge is None:
            return False
        return not self._gauge(residual) <= GAUGED_ERROR * largest_magnitude(potentials)

    @lazy
    def _gauge(self) -> ErrorGauge | None:
        return ErrorGauge(self.system) if has_extreme_contrast(self.system) else None

    def bound_error(self, supply: Floats, potentials: Floats) -> float:
        if self._certifier is None:
            return math.inf
        return self._certifier.bound(supply, potentials, thread_count(self.workers))[1]

    @quiet_arithmetic
    def certify(self, x: Matrix, b: Matrix) -> Certificate | None:
        """Both are dense, or both are sparse."""
        certifier, threads = self._reported, thread_count(self.workers)
        if certifier is None:
            return None
        if not sp.issparse(x):
            return certifier.certify(x, b, threads)
        parts = [
            certifier.certify(x[:, slab].toarray(), b[:, slab].toarray(), threads)
            for slab in slabs(b.shape)
        ]
        return Certificate(
            max(part.energy_error for part in parts),
            max(part.max_error for part in parts),
        )


class Certifier(Bounds):
    """What bounds need from the matrix alone. The forest T has T <= A - deficits."""

    def __init__(self, system: System) -> None:
        if system.interior:
            raise UnsupportedMatrixError("no error bound holds: A has constraints")
        require_positive_weights(system.graph, "no error bound holds")
        if (system.readings == Reading.PROBABLY_FLOATING).any():
            raise UnsupportedMatrixError(
                "no error bound holds: rounding leaves it open whether A is singular"
            )
        self.system = system
        self.forest = system.forest
        if self.forest.floating_roots != system.graph_nulls.dimension:
            raise UnsupportedMatrixError(
                "no error bound holds: a component of A is not singular, and has no "
                "positive row sum"
            )
        depths = self.forest.drops(np.ones(system.graph.size))
        self.diameter = 2 * float(depths.max(initial=0))
        # A row sum below zero takes this fraction, at most, from the energy of any
        # potentials, or adds it to their maximum.
        self.energy_loss = self.max_gain = 0.0
        deficits = system.deficits()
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

    def bound(
        self, supply: Floats, potentials: Floats, threads: int
    ) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            restated = self.system.mapping.restate(
                supply, potentials, self.system.left_null_space
            )
            relative, largest = map(float, self._bound_on_graph(restated, threads))
        return (
            math.inf if math.isnan(relative) else relative,
            math.inf if math.isnan(largest) else largest,
        )

    def _bound_on_graph(
        self, restated: GraphProblem, threads: int
    ) -> tuple[float, float]:
        graph, (supply, potentials, doubt, rounding, gain) = self.system.graph, restated
        squares, absolutes, energy, variation = tree_sums(
            graph, self.forest, supply, potentials, doubt, threads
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
