"""Solve for one right-hand side, in rounds that each start from the true residual."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ._method import Goal, Workspace
from ._system import GraphSystem, Measures
from ._types import Floats

EPS = float(np.finfo(np.float64).eps)
# A round aims a little under the tolerance, as its own residual is an estimate.
AIM = 0.95
# Rounding x to float64 leaves a residual near 0.1 eps |terms|. No round aims lower.
FLOOR_SHARE = 0.03 * EPS
# A round that does not shrink the residual, or the correction, by this has stalled.
STALL = 0.5
# With no tolerance: the backward error of a good direct solve, ...
DIRECT_RESIDUAL = 16 * EPS
# ... and a last correction this small, as a residual can hide a large error.
DIRECT_CORRECTION = 1e-10


@dataclass(frozen=True)
class Limits:
    """The caller's stopping rule. With `rtol` None, match a direct solve."""

    rtol: float | None
    atol: float
    maxiter: int


@dataclass
class Outcome:
    """How one right-hand side ended. Residuals are relative to it."""

    potentials: Floats
    iterations: int = 0
    residuals: list[float] = field(default_factory=lambda: [0.0])
    shortfall: str | None = None  # why it did not converge
    imbalance: str | None = None  # where no exact solution exists


def norm(vector: Floats) -> float:
    # BLAS would wake its own threads, which then compete with ours.
    return math.sqrt(np.einsum("i,i", vector, vector))


class Refinement:
    """One solve. The supply is scaled to about 1, so no unit under- or overflows."""

    def __init__(
        self, system: GraphSystem, workspace: Workspace, limits: Limits, threads: int
    ) -> None:
        self.system, self.workspace = system, workspace
        self.limits, self.threads = limits, threads

    def solve(
        self,
        b: Floats,
        x0: Floats | None,
        precision: float,
        callback: Callable[[Floats], object] | None,
    ) -> Outcome:
        """`precision` is the machine epsilon of the type that b came in."""
        system = self.system
        largest = max(b.max(initial=0), -b.min(initial=0))
        if largest == 0:
            return Outcome(np.zeros(system.size))
        exponent = math.frexp(largest)[1]
        self.unit = exponent - system.exponent
        self.supply = np.ldexp(b, -exponent)
        supply_norm = norm(self.supply)
        imbalance, unreachable = self._balance(precision, exponent)
        self.tolerance = max(
            (self.limits.rtol or 0.0) * supply_norm, _ldexp(self.limits.atol, -exponent)
        )
        self.callback = callback
        self._begin(x0)
        shortfall = self._iterate()
        residuals = (np.hypot(self.norms, unreachable) / supply_norm).tolist()
        with np.errstate(over="ignore"):
            x = np.ldexp(self.potentials, self.unit, out=self.potentials)
        if math.isinf(_ldexp(self.measures.largest_potential, self.unit)):
            shortfall = "the solution is too large for float64"
        return Outcome(x, self.iterations, residuals, shortfall, imbalance)

    def _balance(self, precision: float, exponent: int) -> tuple[str | None, float]:
        """Remove what no potentials can meet. Returns a complaint, and its norm."""
        null_space = self.system.null_space
        if not null_space.dimension:
            return None, 0.0
        means = null_space.remove(self.supply)
        totals = means * null_space.sizes
        allowed = 8 * precision * np.maximum(null_space.sizes, 16)
        unbalanced = np.flatnonzero(np.abs(totals) > allowed)
        unreachable = math.sqrt(float((means * totals).sum()))
        if not len(unbalanced):
            return None, unreachable
        null_space.remove(self.supply)  # what rounding left of a large mean
        worst = unbalanced[np.argmax(np.abs(totals[unbalanced]))]
        vertex = np.argmax(self.system.labels == null_space.components[worst])
        others = f" (and on {len(unbalanced) - 1} more)" if len(unbalanced) > 1 else ""
        return (
            f"sums to {_ldexp(totals[worst], exponent):.3g}, not 0, on the floating "
            f"component of {int(null_space.sizes[worst]):,} vertices that holds "
            f"vertex {vertex}{others}"
        ), unreachable

    def _begin(self, x0: Floats | None) -> None:
        self.iterations = 0
        self.potentials = np.zeros(self.system.size)
        self.residual = self.supply.copy()
        self.measures = Measures(norm(self.supply), 0.0, math.inf, 0.0)
        if x0 is not None:
            with np.errstate(over="ignore"):
                guess = np.ldexp(x0, -self.unit)
            self.system.null_space.remove(guess)
            residual = np.empty_like(guess)
            measures = self.system.residual(self.supply, guess, residual, self.threads)
            # A guess so far off that it swamps b would only cost rounds.
            if measures.norm * EPS < self.measures.norm:
                self.potentials, self.residual, self.measures = guess, residual, measures
        self.norms = [self.measures.norm]

    def _iterate(self) -> str | None:
        """Run rounds until done. Returns why it fell short, if it did."""
        direct = self.limits.rtol is None
        last_change = math.inf
        while not self.measures.norm <= self.tolerance:
            if self.iterations >= self.limits.maxiter:
                return f"maxiter = {self.limits.maxiter} was reached"
            before = self.measures
            change = self._round()
            now = self.measures
            if not math.isfinite(change):
                return "the iteration overflowed"
            if direct:
                scale = now.largest_potential
                if (
                    now.largest_scaled <= DIRECT_RESIDUAL * scale
                    and change <= DIRECT_CORRECTION * scale
                ):
                    break
                stalled = change >= STALL * last_change
            else:
                stalled = now.norm >= STALL * before.norm
            last_change = change
            if stalled and now.norm > self.tolerance and self.iterations < self.limits.maxiter:
                if direct and change <= DIRECT_CORRECTION * now.largest_potential:
                    break
                if now.norm <= DIRECT_RESIDUAL * now.term_norm:
                    return "the rounding floor was reached"
                return "the iteration stalled"
        return None

    def _round(self) -> float:
        """Add one correction, and return its largest entry."""
        system, measures = self.system, self.measures
        iterations = self.limits.maxiter - self.iterations
        if self.limits.rtol is None:
            move = DIRECT_RESIDUAL * measures.largest_potential
            goal = Goal(AIM * self.tolerance, move, iterations)
        else:
            aim = AIM * self.tolerance if not self.iterations else STALL * self.tolerance
            goal = Goal(max(aim, FLOOR_SHARE * measures.term_norm), 0.0, iterations)
        if measures.largest_potential:
            system.null_space.remove(self.residual)
        correction = np.empty(system.size)
        observe = (lambda: self._report(correction)) if self.callback else None
        progress = self.workspace.correct(self.residual, goal, correction, observe)
        self.iterations += progress.iterations
        self.norms += progress.norms[:-1]
        system.null_space.remove(correction)
        change = float(max(correction.max(), -correction.min()))
        if math.isfinite(change):
            self.potentials += correction
            self.measures = system.residual(
                self.supply, self.potentials, self.residual, self.threads
            )
        self.norms.append(self.measures.norm)
        return change

    def _report(self, correction: Floats) -> None:
        assert self.callback is not None
        current = self.potentials + correction
        self.system.null_space.remove(current)
        self.callback(np.ldexp(current, self.unit))


def _ldexp(value: float, exponent: int) -> float:
    try:
        return math.ldexp(value, exponent)
    except OverflowError:
        return math.copysign(math.inf, value)
