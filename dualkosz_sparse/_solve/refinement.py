"""Iterative refinement for one right-hand side: rounds from the true residual."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.errors import refusal
from .._core.method import Goal, Progress, Round, Workspace
from .._core.scaling import EPS, ldexp, norm, rescale
from .._core.types import Floats
from .._ext.core import arena
from .._ext.core.graph import Indefinite
from .._ext.core.vectors import largest_magnitude
from .._system.consistency import (
    BALANCE_ROUNDINGS,
    Doubt,
    Imbalance,
    Unbalanced,
    find_doubt,
    is_unmeasurable,
    remove_imbalance,
)
from .._system.sensitivity import Sensitivity
from .._system.system import ResidualNorms, System
from .small_entries import SmallEntries
from .stopping import (
    CONSISTENT,
    DIRECT_ERROR,
    DIRECT_RESIDUAL,
    LastRound,
    Limits,
    Next,
    Target,
    decide,
    is_at_floor,
    is_backward_stable,
)
from .verdict import find_shortfall, is_rounding

# The first round aims a little under the tolerance, as its residual is an estimate.
AIM = 0.95
# Rounding x to float64 leaves a residual near 0.2 eps |terms|. No round aims lower.
FLOOR_SHARE = 0.06 * EPS
# A round that does not shrink the residual, or the correction, by this has stalled.
STALL = 0.5
# A probing round shrinks the residual by this.
PROBE_DEPTH = 1e-5
# With no tolerance, no imbalance that leaves a larger residual passes as rounding.
SILENT_IMBALANCE = 1e-8
# A supply within this many binary orders of 1 is left in its own unit.
PLAIN_EXPONENT = 32

# Small entries may take this many times our own limit on iterations.
SCALES = 4

SHORTFALLS = {
    Next.CONVERGED: None,
    Next.OUT_OF_ITERATIONS: "maxiter = {maxiter:,} was reached",
    Next.AT_FLOOR: "the rounding floor was reached",
    Next.STALLED: "it stalled",
}


class SolveContext(NamedTuple):
    """What all the columns of one call share."""

    system: System
    limits: Limits
    threads: int
    callback: Callable[[Floats], object] | None
    # Bounds max|x - x*| from (supply, potentials), if small corrections prove little.
    prove: Callable[[Floats, Floats], float] | None
    may_refuse: bool  # whether a matrix that defeats the method raises an error
    keeps_small_entries: bool
    can_factor: Callable[[], bool]  # whether a factor could take over from the method
    sensitivity: Sensitivity


@dataclass
class Outcome:
    """How one right-hand side ended. Residuals are relative to it."""

    iterations: int
    residuals: list[float]
    shortfall: str | None = None  # why it did not converge
    imbalance: Unbalanced | None = None
    doubt: Doubt | None = None
    column: int | None = None
    wants_factor: bool = False


class Refinement:
    """One supply, scaled to about 1 so that no unit overflows.

    The caller alternates `next_round` and `accept`, and then calls `finish`.
    """

    measures: ResidualNorms  # of the current potentials

    def __init__(
        self,
        context: SolveContext,
        b: NDArray[Any],
        x0: NDArray[Any] | None,
        x: NDArray[Any],
    ) -> None:
        """The solution goes to x, which may be of a narrower type than float64."""
        self.context, self.system, self.limits = context, context.system, context.limits
        self.b, self.x, self.supply = b, x, arena.empty(len(x))
        # With a tolerance, one round is mostly enough, and its residual is not kept.
        is_brief = (
            context.limits.rtol is not None
            and x0 is None
            and context.system.held is None
        )
        self.residual = arena.empty(0 if is_brief else len(x))
        in_place = x.dtype == np.float64 and x.flags.contiguous
        self.potentials = x if in_place else arena.empty(len(x))
        self.iterations, self.last, self.next = 0, LastRound(), Next.CORRECT
        self.changes = [math.inf]  # the largest entry of each correction
        self.best: tuple[float, Floats] | None = None  # if a round has done harm

        exponent = self.system.supply_exponent(b)
        if not self.system.exponent and abs(exponent) < PLAIN_EXPONENT:
            exponent = 0  # which saves a pass, and changes no bit
        self.unit = exponent - self.system.exponent
        self.supply_norm = norm(rescale(b, -exponent, self.supply))
        precision = float(np.finfo(b.dtype).eps) if b.dtype.kind == "f" else EPS
        self.imbalance = remove_imbalance(
            self.system, self.supply, max(precision, EPS), exponent
        )
        self.balanced = self.supply
        if self.limits.rtol is None and is_unmeasurable(
            self.imbalance, self.supply_norm
        ):
            self.supply = rescale(b, -exponent, arena.empty(len(x)))
            self.imbalance = Imbalance(0.0, None)
        self._begin(x0, ldexp(self.limits.atol, -exponent))

    def _begin(self, x0: NDArray[Any] | None, atol: float) -> None:
        self._start_from_zero()
        system, cold, rtol = self.system, self.measures.norm, self.limits.rtol or 0.0
        # Rounding in b gives no warning of its own, so it counts against the tolerance.
        spent = 0.0 if self.imbalance.complaint else self.imbalance.norm
        self.allowed = max(rtol * self.supply_norm, atol)
        self.floor_of_b = spent > self.allowed and self.limits.rtol is not None
        if spent:
            self.allowed *= math.sqrt(
                max(0, 1 - (spent / (self.allowed or spent)) ** 2)
            )
        tolerance = self.allowed
        if system.held is not None:  # their part of b must not excuse the rest
            tolerance = min(self.allowed, max(rtol * cold, atol))
        consistent = system.may_hide_null_vectors * CONSISTENT * cold
        self.target = Target(tolerance, self.limits.rtol is None, consistent)
        if x0 is not None:
            system.null_space.remove(rescale(x0, -self.unit, self.potentials))
            self._measure()
            # A guess so far off that it swamps b would only cost rounds.
            if not self.measures.norm * EPS < cold:
                self._start_from_zero()
        self.norms = [self.measures.whole_norm]

    def _start_from_zero(self) -> None:
        self.potentials[:] = 0
        if self.system.held is not None:
            self._measure()
        else:
            is_intact = self.imbalance.norm <= 1e-8 * self.supply_norm  # to 16 digits
            size = self.supply_norm if is_intact else norm(self.supply)
            self.measures = ResidualNorms(
                size, 0.0, math.inf if size else 0.0, 0.0, 0.0
            )

    def _measure(self, settle: bool = True) -> None:
        system, careful = self.system, self.limits.rtol is None
        if system.held is not None and settle:
            system.equations.settle(self.supply, self.potentials)
        self.measures = system.measure(
            self.supply, self.potentials, self.residual, careful, self.context.threads
        )
        if system.held is not None:
            self.residual[system.held] = 0

    def next_round(self) -> Round | None:
        """The correction to find next, or None once it is over."""
        left = self.limits.maxiter - self.iterations
        self.next = decide(self.measures, self.last, self.target, left, self._is_proved)
        if self.next in SHORTFALLS:
            return None
        # From zero, the residual is the supply and the correction is the answer.
        residual, correction = self.balanced, self.potentials
        if self.measures.largest_potential:
            if not len(self.residual):
                self.residual = arena.empty(len(self.x))
                self._measure()
            residual, correction = self.residual, arena.empty(len(self.x))
            self.system.left_null_space.remove(residual)
        observe = partial(self._report, correction) if self.context.callback else None
        goal = Goal(*self._aims(), left, self._is_late(self.measures))
        return Round(residual, goal, correction, observe)

    def _is_late(self, measures: ResidualNorms) -> bool:
        return measures.norm <= self.target.consistent_norm or is_at_floor(measures)

    def _is_proved(self) -> bool:
        prove, allowed = (
            self.context.prove,
            DIRECT_ERROR * self.measures.largest_potential,
        )
        return prove is None or prove(self.supply, self.potentials) <= allowed

    def _aims(self) -> tuple[float, float]:
        """The norm and the move at which the next round may stop."""
        now = self.measures
        aim = (STALL if self.iterations else AIM) * self.target.tolerance
        if self.limits.rtol is not None:
            return max(aim, FLOOR_SHARE * now.term_norm), 0.0
        if self.next is Next.PROBE:
            return PROBE_DEPTH * now.norm, 0.0
        if not is_at_floor(now):
            return max(aim, EPS * now.term_norm), 0.0
        return aim, DIRECT_RESIDUAL * now.largest_potential

    def accept(self, correction: Floats, progress: Progress) -> None:
        """Add a round's correction, and judge what it gained."""
        before, change = self.measures, self._add(correction)
        now = self.measures
        self.iterations += progress.iterations
        self.norms += [*progress.norms[:-1], now.whole_norm]
        has_stalled = is_level = not now.norm < STALL * before.norm
        if self.limits.rtol is None or not is_at_floor(now):
            # One round may uncover an error that the one before it left hidden.
            has_stalled &= not change < STALL * max(self.changes[-2:])
        self.changes.append(change)
        has_stalled |= not (before.largest_potential or now.largest_potential)
        self.last = LastRound(change, is_level, has_stalled, self.next is Next.PROBE)
        # After a deep fall, or at the floor, negative energy is rounding.
        is_late = self._is_late(before) or now.norm <= PROBE_DEPTH * before.norm
        may_refuse = self.context.may_refuse and self.system.may_be_out_of_reach
        if progress.met_negative_energy and may_refuse and not is_late:
            if not (self.system.may_hide_null_vectors and self.context.can_factor()):
                raise Indefinite("the iteration met a direction of negative energy")
            self.last = LastRound(has_stalled=True)

    def _add(self, correction: Floats) -> float:
        """Returns its largest entry. Keeps the old potentials if they were better."""
        nulls, before = self.system.null_space, self.measures
        is_first = correction is self.potentials
        if nulls.dimension:  # rounding leaves the potentials a drift, which goes too
            nulls.remove(
                correction, None if is_first else -nulls.means(self.potentials)
            )
        change = largest_magnitude(correction)
        if not math.isfinite(change):
            correction[:] = 0
            return math.inf
        if not is_first:
            self.potentials += correction
        self._measure()
        is_worse = not self.measures.norm <= before.norm
        # Where A's own rounding makes the residual, zero is no better for having less.
        is_worse &= not (is_first and self.system.is_rough)
        if is_worse and (self.best is None or before.norm < self.best[0]):
            self.best = before.norm, self.potentials - correction
        return change

    def _report(self, correction: Floats) -> None:
        assert self.context.callback is not None
        current = correction + (0 if correction is self.potentials else self.potentials)
        self.system.null_space.remove(current)
        self.context.callback(rescale(current, self.unit, current))

    def finish(self, workspace: Workspace) -> Outcome:
        shortfall = self._find_shortfall()
        small = None if shortfall else self._small_entries()
        if (small or self._has_given_up(shortfall)) and self.context.can_factor():
            residuals = [n / (self.supply_norm or 1.0) for n in self.norms]
            return Outcome(self.iterations, residuals, wants_factor=True)
        if small:
            shortfall = self._settle_small_entries(small, workspace)
        elif shortfall and not self._is_sound():
            self._refuse_if_out_of_reach(shortfall)
            self._go_back_to_best()
        unreachable, complaint = self.imbalance
        if complaint and (met := self._residual_of_whole_b()) is not None:
            shortfall, unreachable, complaint, self.norms[-1] = None, 0.0, None, met
        doubt = self._find_doubt()
        if small:
            small.write(self.x)
        elif self.unit or self.potentials is not self.x:
            rescale(self.potentials, self.unit, self.x)
        shortfall = self._check_rounded(shortfall is None) or shortfall
        if self.floor_of_b:
            shortfall = "the rounding floor of b was reached"
        residuals = [
            math.hypot(n, unreachable) / (self.supply_norm or 1.0) for n in self.norms
        ]
        return Outcome(self.iterations, residuals, shortfall, complaint, doubt)

    def _find_doubt(self) -> Doubt | None:
        doubt = find_doubt(self.system, self.supply, self.potentials)
        sensitivity, largest = self.context.sensitivity, self.measures.largest_potential
        if doubt or self.limits.rtol is not None:
            return doubt
        if sensitivity.may_decide(
            largest, self.supply_norm / (self.system.size or 1) ** 0.5
        ):
            vertex = sensitivity.decided_vertex(self.potentials)
            return None if vertex is None else Doubt(None, vertex, False)
        return None

    def _small_entries(self) -> SmallEntries | None:
        """Ones that are not yet right relative to themselves. A tolerance opts out."""
        limits, system = self.limits, self.system
        if (
            limits.rtol is not None
            or limits.atol
            or not self.context.keeps_small_entries
            or not self.measures.largest_potential
            or system.null_space.dimension == system.component_count
        ):
            return None
        vectors = self.b, self.supply, self.potentials, self.residual
        small = SmallEntries(system, *vectors, self.unit, self.x.dtype)
        return small if small.are_unsettled() else None

    def _settle_small_entries(
        self, small: SmallEntries, workspace: Workspace
    ) -> str | None:
        limits = self.limits
        left = (
            limits.maxiter * (SCALES if limits.maxiter_is_ours else 1) - self.iterations
        )
        spent, is_settled = small.settle(workspace, left, self.context.callback)
        rescale(small.potentials, small.unit - self.unit, self.potentials)
        self._measure()
        self.iterations += spent
        self.norms += [self.measures.whole_norm] * spent
        # Entries that are small because terms cancel are lost to any solver.
        may_cancel = self.supply.min() < 0 < self.supply.max()
        if is_settled or (may_cancel and spent < left):
            return None
        return "its smallest entries did not settle"

    def _find_shortfall(self) -> str | None:
        now, cause = self.measures, SHORTFALLS[self.next]
        if self.next is Next.STALLED and self.system.is_rough:
            return "A's float32 rounding outweighs its weakest ties"
        if cause:
            return cause.format(maxiter=self.limits.maxiter)
        return find_shortfall(
            now.norm,
            self.supply_norm,
            max(self.target.tolerance, self.target.consistent_norm),
            lambda: (
                is_backward_stable(now)
                or is_rounding(self.system, self.supply, self.potentials)
            ),
        )

    def _residual_of_whole_b(self) -> float | None:
        """Its norm, if that shows that b was consistent after all."""
        allowed = (self.limits.rtol or SILENT_IMBALANCE) * self.supply_norm
        # A b formed as A @ x carries the rounding of terms far larger than itself.
        if self.imbalance.norm <= BALANCE_ROUNDINGS * EPS * self.measures.term_norm:
            total = math.hypot(self.norms[-1], self.imbalance.norm)
            return total if total <= allowed and self.next is Next.CONVERGED else None
        if not self.system.mapping.is_skewed:
            return None
        whole = rescale(
            self.b, -self.unit - self.system.exponent, np.empty(len(self.b))
        )
        found = self.system.measure(
            whole, self.potentials, np.empty(0), True, self.context.threads
        )
        is_met = is_at_floor(found) if self.limits.rtol is None else True
        return found.whole_norm if is_met and found.whole_norm <= allowed else None

    def _has_given_up(self, shortfall: str | None) -> bool:
        """As opposed to meeting a limit that the caller, or rounding, has set."""
        is_cut_short = self.next is Next.OUT_OF_ITERATIONS
        is_at_floor = self.next is Next.AT_FLOOR or self._is_sound()
        if not shortfall or is_at_floor or self.system.is_rough:
            return False
        return self.limits.maxiter_is_ours or not is_cut_short

    def _is_sound(self) -> bool:
        """Whether x is as good as float64 allows, however large its residual."""
        is_settled = self.next is Next.CONVERGED and is_backward_stable(self.measures)
        return is_settled and not self.system.may_hide_null_vectors

    def _refuse_if_out_of_reach(self, shortfall: str) -> None:
        """For a singular matrix, our best answer is better than a direct solver's."""
        system = self.system
        if (
            self.context.may_refuse
            and system.may_be_out_of_reach
            and not system.null_space.dimension
            and self._has_given_up(shortfall)
        ):
            raise refusal(
                "A is too far from a Laplacian, or too close to singular",
                f"{shortfall} after {self.iterations:,} iterations",
            )

    def _go_back_to_best(self) -> None:
        """The first steps of conjugate gradients raise the residual, yet do good."""
        if self.best is None or self.measures.norm <= self.best[0]:
            return
        if self.best[1].any() or self.next is not Next.OUT_OF_ITERATIONS:
            self.potentials[:] = self.best[1]
            self._measure()
            self.norms[-1] = self.measures.whole_norm

    def _check_rounded(self, has_converged: bool) -> str | None:
        """Judge the answer as stored in x, which may have lost range or digits."""
        x, largest = self.x, ldexp(self.measures.largest_potential, self.unit)
        limits = np.finfo(x.dtype if x.itemsize < 8 else np.float64)
        too_small = largest < float(limits.tiny) and self.measures.largest_potential > 0
        if largest > float(limits.max) or too_small:
            self.norms[-1] = math.inf
            return f"the solution is outside the range of {limits.dtype}"
        if x.itemsize >= 8 and self.system.held is None:
            return None
        if x.itemsize < 8:
            rescale(x, -self.unit, self.potentials)
            self._measure(settle=False)
            self.norms[-1] = self.measures.whole_norm
        is_missed = find_shortfall(
            self.norms[-1],
            self.supply_norm,
            self.allowed,
            lambda: self.limits.rtol is None,
        )
        if is_missed and has_converged:
            return f"the rounding floor of {limits.dtype} was reached"
        return None
