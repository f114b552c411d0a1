"""Solve for one right-hand side, in rounds that each start from the true residual."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._balance import BALANCE_ROUNDINGS, remove_imbalance
from ._errors import UnsupportedMatrixError
from ._ext import arena
from ._ext.vectors import largest_magnitude
from ._method import Goal, Progress, Round
from ._scaling import EPS, ldexp, norm, rescale
from ._stopping import DIRECT_ERROR, DIRECT_RESIDUAL, Limits, is_at_floor, looks_direct
from ._system import Measures, System
from ._types import Floats

# The first round aims a little under the tolerance, as its residual is an estimate.
AIM = 0.95
# Rounding x to float64 leaves a residual near 0.2 eps |terms|. No round aims lower.
FLOOR_SHARE = 0.06 * EPS
# A round that does not shrink the residual, or the correction, by this has stalled.
STALL = 0.5
# A searching round shrinks the residual by this, which brings out what it hides.
SEARCH_DEPTH = 1e-5
# With no tolerance, no imbalance that leaves a larger residual passes as rounding.
SILENT_IMBALANCE = 1e-8
# A supply within this many binary orders of 1 is left in its own unit.
PLAIN_EXPONENT = 32

STALLED, OVERFLOWED = "it stalled", "the iteration overflowed"


class Task(NamedTuple):
    """What all the columns of one call share."""

    system: System
    limits: Limits
    threads: int
    callback: Callable[[Floats], object] | None
    # Bounds max|x - x*| from (supply, potentials), if small corrections prove little.
    prove: Callable[[Floats, Floats], float] | None


@dataclass
class Outcome:
    """How one right-hand side ended. Residuals are relative to it."""

    iterations: int
    residuals: list[float]
    shortfall: str | None = None  # why it did not converge
    imbalance: str | None = None  # where no exact solution exists
    column: int | None = None


class Refinement:
    """One supply, scaled to about 1 so that no unit overflows.

    The caller alternates `next_round` and `accept`, and then calls `finish`.
    """

    measures: Measures  # of the current potentials

    def __init__(
        self, task: Task, b: NDArray[Any], x0: NDArray[Any] | None, x: NDArray[Any]
    ) -> None:
        """The solution goes to x, which may be of a narrower type than float64."""
        self.task, self.system, self.limits = task, task.system, task.limits
        self.x, self.supply = x, arena.empty(len(x))
        # With a tolerance, one round is mostly enough, and its residual is not kept.
        is_brief = (
            task.limits.rtol is not None and x0 is None and task.system.held is None
        )
        self.residual = arena.empty(0 if is_brief else len(x))
        in_place = x.dtype == np.float64 and x.flags.contiguous
        self.potentials = x if in_place else arena.empty(len(x))
        self.iterations, self.change = 0, math.inf
        self.is_level = self.stalled = self.searching = False
        self.shortfall: str | None = None

        exponent = self.system.supply_exponent(b)
        if not self.system.exponent and abs(exponent) < PLAIN_EXPONENT:
            exponent = 0  # which saves a pass, and changes no bit
        self.unit = exponent - self.system.exponent
        self.supply_norm = norm(rescale(b, -exponent, self.supply))
        precision = float(np.finfo(b.dtype).eps) if b.dtype.kind == "f" else EPS
        self.imbalance = remove_imbalance(
            self.system, self.supply, max(precision, EPS), exponent
        )
        self._begin(x0, ldexp(self.limits.atol, -exponent))

    def _begin(self, x0: NDArray[Any] | None, atol: float) -> None:
        self._start_from_zero()
        cold, rtol = self.measures.norm, self.limits.rtol or 0.0
        # Rounding in b gives no warning of its own, so it counts against the tolerance.
        spent = 0.0 if self.imbalance.complaint else self.imbalance.norm
        self.allowed = max(rtol * self.supply_norm, atol)
        self.floor_of_b = spent > self.allowed and self.limits.rtol is not None
        if spent:
            self.allowed *= math.sqrt(
                max(0, 1 - (spent / (self.allowed or spent)) ** 2)
            )
        self.tolerance = self.allowed
        if self.system.held is not None:  # their part of b must not excuse the rest
            self.tolerance = min(self.allowed, max(rtol * cold, atol))
        if x0 is not None:
            self.system.null_space.remove(rescale(x0, -self.unit, self.potentials))
            self._measure()
            # A guess so far off that it swamps b would only cost rounds.
            if not self.measures.norm * EPS < cold:
                self._start_from_zero()
        self.norms = [math.hypot(self.measures.norm, self.measures.held_norm)]

    def _start_from_zero(self) -> None:
        self.potentials[:] = 0
        if self.system.held is not None:
            self._measure()
        else:
            is_intact = self.imbalance.norm <= 1e-8 * self.supply_norm  # to 16 digits
            size = self.supply_norm if is_intact else norm(self.supply)
            self.measures = Measures(size, 0.0, math.inf if size else 0.0, 0.0, 0.0)

    def _measure(self, settle: bool = True) -> None:
        system, careful = self.system, self.limits.rtol is None
        if system.held is not None and settle:
            system.equations.settle(self.supply, self.potentials)
        self.measures = system.measure(
            self.supply, self.potentials, self.residual, careful, self.task.threads
        )
        if system.held is not None:
            self.residual[system.held] = 0

    def next_round(self) -> Round | None:
        """The correction to find next, or None once it is over."""
        if self.shortfall or self._has_converged():
            return None
        if self.iterations >= self.limits.maxiter:
            self.shortfall = f"maxiter = {self.limits.maxiter:,} was reached"
        elif self.stalled and not self.searching:
            at_floor = is_at_floor(self.measures) and self.limits.rtol is not None
            self.shortfall = "the rounding floor was reached" if at_floor else STALLED
        if self.shortfall:
            return None
        # From zero, the residual is the supply and the correction is the answer.
        residual, correction = self.supply, self.potentials
        if self.measures.largest_potential:
            if not len(self.residual):
                self.residual = arena.empty(len(self.x))
                self._measure()
            residual, correction = self.residual, arena.empty(len(self.x))
            self.system.left_null_space.remove(residual)
        observe = partial(self._report, correction) if self.task.callback else None
        return Round(residual, self._goal(), correction, observe)

    def _has_converged(self) -> bool:
        now, searched = self.measures, self.searching
        self.searching = False
        # A norm of zero may have underflowed.
        if now.norm <= self.tolerance and (self.tolerance or not now.largest_scaled):
            return True
        if self.limits.rtol is not None or not looks_direct(
            now, self.change, self.is_level, self.stalled
        ):
            return False
        if self.task.prove is None or searched:
            return True
        bound = self.task.prove(self.supply, self.potentials)
        self.searching = not bound <= DIRECT_ERROR * now.largest_potential
        return not self.searching

    def _goal(self) -> Goal:
        now, iterations = self.measures, self.limits.maxiter - self.iterations
        aim = (STALL if self.iterations else AIM) * self.tolerance
        if self.limits.rtol is not None:
            return Goal(max(aim, FLOOR_SHARE * now.term_norm), 0.0, iterations)
        if self.searching:
            return Goal(SEARCH_DEPTH * now.norm, 0.0, iterations)
        if not is_at_floor(now):
            return Goal(max(aim, EPS * now.term_norm), 0.0, iterations)
        return Goal(aim, DIRECT_RESIDUAL * now.largest_potential, iterations)

    def accept(self, correction: Floats, progress: Progress) -> None:
        """Add a round's correction, and judge what it gained."""
        nulls, before, last_change = self.system.null_space, self.measures, self.change
        is_first = correction is self.potentials
        self.iterations += progress.iterations
        if nulls.dimension:  # rounding leaves the potentials a drift, which goes too
            nulls.remove(
                correction, None if is_first else -nulls.means(self.potentials)
            )
        self.change = largest_magnitude(correction)
        if math.isfinite(self.change):
            if not is_first:
                self.potentials += correction
            self._measure()
        else:
            correction[:] = 0
            self.shortfall = OVERFLOWED
        now = self.measures
        self.norms += [*progress.norms[:-1], math.hypot(now.norm, now.held_norm)]
        self.stalled = self.is_level = now.norm >= STALL * before.norm
        if self.limits.rtol is None or not is_at_floor(now):
            self.stalled &= self.change >= STALL * last_change

    def _report(self, correction: Floats) -> None:
        assert self.task.callback is not None
        current = correction + (0 if correction is self.potentials else self.potentials)
        self.system.null_space.remove(current)
        self.task.callback(rescale(current, self.unit, current))

    def finish(self) -> Outcome:
        self._refuse_if_out_of_reach()
        if self.unit or self.potentials is not self.x:
            rescale(self.potentials, self.unit, self.x)
        shortfall = self._check_rounded() or self.shortfall
        unreachable, complaint = self.imbalance
        if self.floor_of_b:
            shortfall = "the rounding floor of b was reached"
        residuals = [
            math.hypot(n, unreachable) / (self.supply_norm or 1.0) for n in self.norms
        ]
        # A b formed as A @ x carries the rounding of terms far larger than itself.
        if unreachable <= BALANCE_ROUNDINGS * EPS * self.measures.term_norm and (
            residuals[-1] <= (self.limits.rtol or SILENT_IMBALANCE)
        ):
            complaint = None
        return Outcome(self.iterations, residuals, shortfall, complaint)

    def _refuse_if_out_of_reach(self) -> None:
        """For a singular matrix, our best answer is better than a direct solver's."""
        system, limits = self.system, self.limits
        gave_up = self.shortfall in (STALLED, OVERFLOWED) or (
            self.shortfall
            and limits.maxiter_is_ours
            and self.iterations >= limits.maxiter
        )
        if gave_up and system.may_be_out_of_reach and not system.null_space.dimension:
            raise UnsupportedMatrixError(
                "A is too far from a Laplacian, or too close to singular: "
                f"{self.shortfall} after {self.iterations:,} iterations"
            )

    def _check_rounded(self) -> str | None:
        """Judge the answer as stored in x, which may have lost range or digits."""
        x, largest = self.x, ldexp(self.measures.largest_potential, self.unit)
        limits = np.finfo(x.dtype if x.itemsize < 8 else np.float64)
        too_small = largest < float(limits.tiny) and self.measures.largest_potential > 0
        if largest > float(limits.max) or too_small:
            self.norms[-1] = math.inf
            return f"the solution is outside the range of {limits.dtype}"
        if x.itemsize < 8:
            rescale(x, -self.unit, self.potentials)
            self._measure(settle=False)
            self.norms[-1] = math.hypot(self.measures.norm, self.measures.held_norm)
        if self.limits.rtol is None or self.shortfall or self.norms[-1] <= self.allowed:
            return None
        return f"the rounding floor of {limits.dtype} was reached"
