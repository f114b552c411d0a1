"""Solve for one right-hand side, in rounds that each start from the true residual."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._method import Goal, Workspace
from ._scaling import EPS, exponent_of, ldexp, rescale
from ._system import GraphSystem, Measures
from ._types import Floats

# The first round aims a little under the tolerance, as its residual is an estimate.
AIM = 0.95
# Rounding x to float64 leaves a residual near 0.2 eps |terms|. No round aims lower.
FLOOR_SHARE = 0.06 * EPS
# A round that does not shrink the residual, or the correction, by this has stalled.
STALL = 0.5
# With no tolerance: the backward error of a good direct solve, ...
DIRECT_RESIDUAL = 32 * EPS
# ... and a last correction this small, since a residual can hide a large error.
DIRECT_CORRECTION = 1e-10
# Row sums rounded in float32, or over a hub's many edges, leave a higher floor.
STALLED_RESIDUAL = 1e-6
# Roundings that each entry of b may carry before an imbalance counts as meant.
BALANCE_ROUNDINGS = 8
# With no tolerance, no imbalance that leaves a larger residual passes as rounding.
SILENT_IMBALANCE = 1e-8


@dataclass(frozen=True)
class Limits:
    """The caller's stopping rule. With `rtol` None, match a direct solve."""

    rtol: float | None
    atol: float
    maxiter: int

    @classmethod
    def checked(
        cls, rtol: float | None, atol: float, maxiter: int | None, default_maxiter: int
    ) -> "Limits":
        for name, value in (("rtol", 0.0 if rtol is None else rtol), ("atol", atol)):
            if not isinstance(value, numbers.Real):
                raise TypeError(f"{name} must be a number, got {value!r}")
            if not 0 <= value < math.inf:
                raise ValueError(f"{name} must be finite and at least 0, got {value}")
        if maxiter is None:
            maxiter = default_maxiter
        elif not isinstance(maxiter, numbers.Integral):
            raise TypeError(f"maxiter must be an integer or None, got {maxiter!r}")
        elif maxiter < 0:
            raise ValueError(f"maxiter must be at least 0, got {maxiter}")
        rtol = None if rtol is None else float(rtol)
        return cls(rtol, float(atol), min(int(maxiter), 2**62))


@dataclass
class Outcome:
    """How one right-hand side ended. Residuals are relative to it."""

    iterations: int
    residuals: list[float]
    shortfall: str | None = None  # why it did not converge
    imbalance: str | None = None  # where no exact solution exists
    column: int | None = None


def norm(vector: Floats) -> float:
    # BLAS would wake its own threads, which then compete with ours.
    return math.sqrt(np.einsum("i,i", vector, vector))


def _as_good_as_direct(now: Measures, change: float, stalled: bool) -> bool:
    """Scaled residuals watch the light rows, and the norm watches the heavy ones."""
    allowed = STALLED_RESIDUAL if stalled else DIRECT_RESIDUAL
    return (
        change <= DIRECT_CORRECTION * now.largest_potential
        and now.largest_scaled <= allowed * now.largest_potential
        and now.norm <= allowed * now.term_norm
    )


class Refinement:
    """Solves one supply at a time, scaled to about 1 so that no unit overflows."""

    measures: Measures  # of the current potentials
    norms: list[float]

    def __init__(
        self,
        system: GraphSystem,
        workspace: Workspace,
        limits: Limits,
        threads: int,
        callback: Callable[[Floats], object] | None,
    ) -> None:
        self.system, self.workspace, self.limits = system, workspace, limits
        self.threads, self.callback = threads, callback
        self.supply, self.residual = np.empty((2, system.size))

    def solve(self, b: NDArray[Any], x0: Floats | None, x: NDArray[Any]) -> Outcome:
        """Write the solution to x, which may be of a narrower type than float64."""
        if not b.any():
            x[:] = 0
            return Outcome(0, [0.0])
        exponent = exponent_of(b)
        self.unit = exponent - self.system.exponent
        supply_norm = norm(rescale(b, -exponent, self.supply))
        precision = (
            max(EPS, float(np.finfo(b.dtype).eps)) if b.dtype.kind == "f" else EPS
        )
        imbalance, unreachable = self._balance(precision, exponent)
        # Rounding in b gives no warning of its own, so it counts against the tolerance.
        floor = self._set_tolerance(
            supply_norm, exponent, 0 if imbalance else unreachable
        )
        in_place = x.dtype == np.float64 and x.flags.contiguous
        self.potentials = x if in_place else np.empty(len(x))
        self._begin(x0)
        shortfall = self._iterate()
        rescale(self.potentials, self.unit, x)
        shortfall = self._check_rounded(x) or floor or shortfall
        residuals = [math.hypot(n, unreachable) / supply_norm for n in self.norms]
        # A b formed as A @ x carries the rounding of terms far larger than itself.
        if unreachable <= BALANCE_ROUNDINGS * EPS * self.measures.term_norm and (
            residuals[-1] <= (self.limits.rtol or SILENT_IMBALANCE)
        ):
            imbalance = None
        return Outcome(self.iterations, residuals, shortfall, imbalance)

    def _set_tolerance(
        self, supply_norm: float, exponent: int, spent: float
    ) -> str | None:
        """Returns a complaint if what is spent already leaves nothing."""
        rtol, atol = self.limits.rtol, ldexp(self.limits.atol, -exponent)
        self.tolerance = max((rtol or 0.0) * supply_norm, atol)
        if spent > self.tolerance:
            self.tolerance = 0.0
            return None if rtol is None else "the rounding floor of b was reached"
        if spent:
            self.tolerance *= math.sqrt(1 - (spent / self.tolerance) ** 2)
        return None

    def _balance(self, precision: float, exponent: int) -> tuple[str | None, float]:
        """Remove what no potentials can meet. Returns a complaint, and its norm."""
        null_space = self.system.null_space
        if not null_space.dimension:
            return None, 0.0
        means = null_space.remove(self.supply)
        totals = means * null_space.sizes
        unreachable = math.sqrt((means * totals).sum())
        allowed = BALANCE_ROUNDINGS * precision * np.sqrt(null_space.sizes)
        allowed *= math.hypot(norm(self.supply), unreachable)
        unbalanced = np.flatnonzero(np.abs(totals) > allowed)
        if not len(unbalanced):
            return None, unreachable
        null_space.remove(self.supply)  # what rounding left of a large mean
        worst = unbalanced[np.argmax(np.abs(totals[unbalanced]))]
        vertex = np.argmax(self.system.labels == null_space.components[worst])
        others = f", and on {len(unbalanced) - 1} more" if len(unbalanced) > 1 else ""
        return (
            f"sums to {ldexp(totals[worst], exponent):.3g}, not 0, on the floating "
            f"component of size {int(null_space.sizes[worst]):,} that holds "
            f"vertex {vertex}{others}"
        ), unreachable

    def _begin(self, x0: Floats | None) -> None:
        self.iterations = 0
        self.workspace.restart()
        supply_norm = norm(self.supply)
        if x0 is not None:
            self.system.null_space.remove(rescale(x0, -self.unit, self.potentials))
            self._measure()
        # A guess so far off that it swamps b would only cost rounds.
        if x0 is None or not self.measures.norm * EPS < supply_norm:
            self.potentials[:] = 0
            self.measures = Measures(supply_norm, 0.0, math.inf, 0.0)
        self.norms = [self.measures.norm]

    def _measure(self) -> None:
        self.measures = self.system.residual(
            self.supply, self.potentials, self.residual, self.threads
        )

    def _iterate(self) -> str | None:
        """Run rounds until done. Returns why it fell short, if it did."""
        change, stalled = math.inf, False
        while not self.measures.norm <= self.tolerance:
            now = self.measures
            if self.limits.rtol is None and _as_good_as_direct(now, change, stalled):
                break
            if self.iterations >= self.limits.maxiter:
                return f"maxiter = {self.limits.maxiter:,} was reached"
            if stalled:
                at_floor = now.norm <= DIRECT_RESIDUAL * now.term_norm < math.inf
                return "the rounding floor was reached" if at_floor else "it stalled"
            last_change, change = change, self._round()
            if not math.isfinite(change):
                return "the iteration overflowed"
            stalled = self.measures.norm >= STALL * now.norm
            if self.limits.rtol is None:
                stalled &= change >= STALL * last_change
        return None

    def _goal(self) -> Goal:
        iterations = self.limits.maxiter - self.iterations
        aim = (STALL if self.iterations else AIM) * self.tolerance
        now = self.measures
        if self.limits.rtol is not None:
            return Goal(max(aim, FLOOR_SHARE * now.term_norm), 0.0, iterations)
        if now.norm > DIRECT_RESIDUAL * now.term_norm:
            return Goal(max(aim, EPS * now.term_norm), 0.0, iterations)
        return Goal(aim, DIRECT_RESIDUAL * now.largest_potential, iterations)

    def _round(self) -> float:
        """Add one correction, and return its largest entry."""
        null_space, potentials = self.system.null_space, self.potentials
        # From zero, the residual is the supply and the correction is the answer.
        residual, correction, drift = self.supply, potentials, None
        if self.measures.largest_potential:
            residual, correction = self.residual, np.empty_like(potentials)
            null_space.remove(residual)
            drift = -null_space.means(potentials)  # left by rounding
        observe = partial(self._report, correction) if self.callback else None
        progress = self.workspace.correct(residual, self._goal(), correction, observe)
        self.iterations += progress.iterations
        null_space.remove(correction, drift)
        change = float(max(correction.max(), -correction.min()))
        if math.isfinite(change):
            if correction is not potentials:
                potentials += correction
            self._measure()
        else:
            correction[:] = 0
        self.norms += [*progress.norms[:-1], self.measures.norm]
        return change

    def _report(self, correction: Floats) -> None:
        assert self.callback is not None
        current = correction + (0 if correction is self.potentials else self.potentials)
        self.system.null_space.remove(current)
        self.callback(rescale(current, self.unit, current))

    def _check_rounded(self, x: NDArray[Any]) -> str | None:
        """Judge the answer again if storing it in x lost range or digits."""
        largest = ldexp(self.measures.largest_potential, self.unit)
        limits = np.finfo(x.dtype if x.itemsize < 8 else np.float64)
        too_small = largest < float(limits.tiny) and self.measures.largest_potential > 0
        if largest > float(limits.max) or too_small:
            self.norms[-1] = math.inf
            return f"the solution is outside the range of {limits.dtype}"
        if x.itemsize < 8:
            rescale(x, -self.unit, self.potentials)
            self._measure()
            self.norms[-1] = self.measures.norm
            if self.limits.rtol is not None and self.measures.norm > self.tolerance:
                return f"the rounding floor of {limits.dtype} was reached"
        return None
