"""Proved bounds on the error of any approximate solution."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._columns import real_columns
from ._errors import UnsupportedMatrixError
from ._ext.certificate import tree_sums
from ._ext.forest import HeavyForest
from ._input import read_guess, read_vectors
from ._scaling import EPS, exponent_of, ldexp, rescale
from ._system import GraphSystem, read_system
from ._threads import thread_count
from ._types import Floats, Matrix

# A flow w (x_i - x_j), or a ground's, is within this share of its exact value.
FLOW_ROUNDING = 2 * EPS


@dataclass(frozen=True)
class Certificate:
    """Upper bounds on the error of x against the exact solution x*.

    They hold whatever solver made x, and allow for their own rounding. With several
    right-hand sides, each is the largest over the columns.

    Attributes
    ----------
    energy_error : float
        Bounds ``‖x - x*‖_A / ‖x*‖_A``.
    max_error : float
        Bounds ``max|x - x*|``, up to a constant on each floating component.
    """

    energy_error: float
    max_error: float


def certify(A: Matrix, x: Matrix, b: Matrix) -> Certificate:
    """Bound the error of an approximate solution of ``A @ x = b``, in O(nonzeros).

    The residual is routed along a spanning forest. The energy of that flow is twice
    the paper's duality gap, and is at least the squared error. If b does not sum to
    zero on a floating component, x* is the least-squares solution.

    Raises
    ------
    UnsupportedMatrixError
        If no bound holds, as with negative weights. The message says why.

    Examples
    --------
    >>> from dualkosz_sparse import certify
    >>> path = [[1, -1, 0], [-1, 2, -1], [0, -1, 1]]
    >>> round(certify(path, [1.001, 0, -1], [1, 0, -1]).max_error, 6)
    0.001
    """
    threads = thread_count(None)
    system = read_system(A, threads)
    b = read_vectors(b, system.size, "b")
    x = read_guess(x, b, "x")
    return Certifier(system, threads).certify(x, b)


class Certifier:
    """What bounds need from the matrix alone. The forest T has T <= A - deficits."""

    def __init__(self, system: GraphSystem, threads: int) -> None:
        system.require_positive_weights("no error bound holds")
        self.system, self.threads = system, threads
        self.forest = HeavyForest(system.graph)
        if self.forest.floating_roots != system.null_space.dimension:
            raise UnsupportedMatrixError(
                "no error bound holds: a component of A neither floats nor has a "
                "positive row sum"
            )
        depths = self.forest.drops(np.ones(system.size))
        self.diameter = 2 * float(depths.max(initial=0))
        # A row sum below zero takes this share, at most, from the energy of any
        # potentials, or adds it to their maximum.
        self.energy_loss = self.max_gain = 0.0
        deficits = system.deficits()
        if deficits.any():
            self.energy_loss = float(
                self.forest.drops(self.forest.route(deficits)).max()
            )
            self.max_gain = float(np.einsum("i,i", deficits, depths))
        if not self.energy_loss < 0.9:
            row = int(np.argmax(deficits * depths))
            raise UnsupportedMatrixError(
                f"no error bound holds: A is not diagonally dominant, as in row {row}"
            )

    def certify(self, x: NDArray[Any], b: NDArray[Any]) -> Certificate:
        is_complex = "c" in (x.dtype.kind, b.dtype.kind)
        columns = zip(
            real_columns(x, is_complex), real_columns(b, is_complex), strict=True
        )
        with np.errstate(all="ignore"):
            bounds = np.array([(0.0, 0.0), *(self._bound(*pair) for pair in columns)])
        energy_error, max_error = np.where(np.isnan(bounds), math.inf, bounds).max(
            axis=0
        )
        return Certificate(
            float(energy_error), float(max_error) * (1 + is_complex) ** 0.5
        )

    def _bound(self, x: NDArray[Any], b: NDArray[Any]) -> tuple[float, float]:
        system = self.system
        exponent = exponent_of(b) if b.any() else exponent_of(x) + system.exponent
        unit = exponent - system.exponent
        supply = rescale(b, -exponent, np.empty(system.size))
        potentials = rescale(x, -unit, np.empty(system.size))
        doubt = system.residual_slack(supply, potentials)
        squares, absolutes, energy, variation = tree_sums(
            system.graph, self.forest, supply, potentials, doubt, self.threads
        )
        # Long sums of positive terms, and the depths, are off by at most this factor.
        inflation = 1 + EPS * (system.size + system.graph.entries + 16)
        intact = 1 - self.energy_loss * inflation
        size = math.sqrt(max(energy, 0)) * inflation
        # The energy norm of the residual, under A without its deficits.
        unmet = (math.sqrt(squares) + FLOW_ROUNDING * size / intact) * inflation

        max_error = math.sqrt(self.diameter) * unmet / intact
        if self.max_gain < 0.9:
            routed = (absolutes + FLOW_ROUNDING * variation) / (1 - self.max_gain)
            max_error = min(max_error, routed)
        error = unmet / math.sqrt(intact)
        relative = self._relative(error, size, inflation / intact, supply, potentials)
        return relative * inflation, ldexp(max_error * inflation, unit)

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
        null_space = self.system.null_space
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
