"""Iterative refinement: corrections from the true residual, until `decide` stops."""

import math
from functools import partial
from typing import NamedTuple

from .._core.method import Correction, Goal, Progress, Workspace
from .._core.scaling import EPS, ldexp, norm, rescale
from .._core.types import Array, Floats
from .._ext.core import arena
from .._ext.core.graph import Indefinite
from .._ext.core.vectors import largest_magnitude
from .._system.consistency import Supply
from .._system.system import Kind, ResidualNorms, System
from . import stopping
from .certificate import Prover
from .request import Request
from .stopping import LastStep, Next, Target


class Job(NamedTuple):
    """What all the columns of one call share."""

    system: System
    request: Request
    maxiter: int
    threads: int
    prover: Prover
    is_wary: bool  # whether a small last correction is no evidence of a small error
    goes_deep: bool = False  # after the first correction, rather than try for a bound

    def allowed(self, supply: Supply) -> float:
        """The norm of the residual, in the supply's unit."""
        rtol, atol = self.request[1:3]
        return max((rtol or 0) * supply.norm, ldexp(atol, -supply.exponent))

    def target(self, supply: Supply, cold: float) -> Target:
        """`cold` is the residual's norm at the start from zero."""
        system, (rtol, atol) = self.system, self.request[1:3]
        allowed = tolerance = self.allowed(supply)
        if spent := supply.rounding:
            tolerance *= math.sqrt(max(0, 1 - (spent / (allowed or spent)) ** 2))
        if system.dirichlet is not None:  # their part of b must not excuse the rest
            own = max((rtol or 0) * cold, ldexp(atol, -supply.exponent))
            tolerance = min(tolerance, own)
        may_stall = system.unconstrained.may_hide_null_vectors
        if may_stall and self.is_wary:  # a stall may leave a large error
            may_stall = not system.may_hang_on_light_edges
        consistent = may_stall * stopping.CONSISTENT * cold
        return Target(allowed, tolerance, rtol is None, consistent)


class Refinement:
    """The state of one right-hand side. `refine` takes several to their end."""

    measures: ResidualNorms  # of the current potentials
    has_slipped = False

    def __init__(
        self, job: Job, b: Array, x0: Array | None, potentials: Floats
    ) -> None:
        self.job, self.system, self.potentials = job, job.system, potentials
        has_rtol, system = job.request.rtol is not None, job.system
        self.supply = Supply(system, b, has_rtol)
        # With rtol, one step is mostly enough, and its residual is not kept.
        is_brief = has_rtol and x0 is None and system.dirichlet is None
        self.residual = arena.empty(0 if is_brief else len(b))
        self.iterations, self.last, self.next = 0, LastStep(), Next.CORRECT
        self.changes = [math.inf]  # the largest entry of each correction
        self.best: tuple[float, Floats] | None = None  # if a step has done harm
        self._start_from_zero()
        cold = self.measures.norm
        self.target = job.target(self.supply, cold)
        signs = job.prover.safe_signs()
        self.is_one_pass = signs is not None and _has_one_sign(signs * b)
        if x0 is not None and not (self.is_one_pass and job.maxiter):
            system.null_space.remove(rescale(x0, -self.supply.unit, potentials))
            self.measure()
            # A guess so far off that it swamps b would only cost steps.
            if not self.measures.norm * EPS < cold:
                self._start_from_zero()
        self.norms = [self.measures.whole_norm]

    def _start_from_zero(self) -> None:
        self.potentials[:], supply = 0, self.supply
        if self.system.dirichlet is not None:
            return self.measure()
        is_intact = supply.imbalance.norm <= 1e-8 * supply.norm  # to 16 digits
        size = supply.norm if is_intact else norm(supply.values)
        self.measures = ResidualNorms(size, 0.0, math.inf if size else 0.0, 0.0, 0.0)

    def measure(self) -> None:
        job, vectors = self.job, (self.supply.values, self.potentials, self.residual)
        careful = job.request.rtol is None
        self.measures = job.system.solve_dirichlet_rows(*vectors, careful, job.threads)

    def next_step(self) -> Correction | None:
        """The correction to find next, or None once it is over."""
        left, now = self.job.maxiter - self.iterations, self.measures
        self.next = stopping.decide(now, self.last, self.target, left, self._is_proved)
        if self.next not in (Next.CORRECT, Next.CORRECT_DEEPLY):
            return None
        if self.job.goes_deep and self.iterations:
            self.next = Next.CORRECT_DEEPLY
        # From zero, the residual is the supply and the correction is the answer.
        residual, correction = self.supply.consistent, self.potentials
        if now.largest_potential:
            if not len(self.residual):
                self.residual = arena.empty(len(correction))
                self.measure()
            residual, correction = self.residual, arena.empty(len(correction))
            self.system.left_null_space.remove(residual)
        aims = stopping.aims(now, self.next, self.target, not self.iterations)
        observe = self.job.request.callback and partial(self._report, correction)
        goal = Goal(*aims, left, self._is_late(now), self.has_slipped)
        return Correction(residual, goal, correction, observe)

    def _is_late(self, measures: ResidualNorms) -> bool:
        return measures.norm <= self.target.consistent_norm or measures.is_at_floor

    def _is_proved(self) -> bool:
        if not self.job.is_wary:
            return True
        error = self.job.prover.bound(self.supply.values, self.potentials)[1]
        return error <= stopping.DIRECT_ERROR * self.measures.largest_potential

    def apply(self, correction: Floats, progress: Progress) -> None:
        """Add a step's correction, and note what it gained."""
        before, change = self.measures, self._add(correction)
        now = self.measures
        self.iterations += progress.iterations
        self.has_slipped |= progress.has_slipped
        self.norms += [*progress.norms[:-1], now.whole_norm]
        has_stalled = is_level = not now.norm < stopping.STALL * before.norm
        if self.target.is_default_accuracy or not now.is_at_floor:
            # One step may uncover an error that the one before it left hidden.
            has_stalled &= not change < stopping.STALL * max(self.changes[-2:])
        self.changes.append(change)
        has_stalled |= not (before.largest_potential or now.largest_potential)
        has_stalled |= progress.has_given_up
        was_deep = self.next is Next.CORRECT_DEEPLY
        self.last = LastStep(change, is_level, has_stalled, was_deep)
        if self.is_one_pass and self.target.is_default_accuracy and change < math.inf:
            self.last = LastStep(0.0, is_level=True)
        may_be_indefinite = self.system.subtracts or self.system.kind is Kind.SCALED
        if progress.met_negative_energy and may_be_indefinite:
            # After a deep fall, or at the floor, negative energy is rounding.
            is_deep = now.norm <= stopping.DEEP_CORRECTION * before.norm
            if not (is_deep or self._is_late(before)):
                self.last = LastStep(indefinite=stopping.NEGATIVE_ENERGY)

    def _add(self, correction: Floats) -> float:
        """Returns its largest entry. Keeps the old potentials if they were better."""
        nulls, before = self.system.null_space, self.measures
        is_first = correction is self.potentials
        if nulls.dimension:  # rounding leaves the potentials a drift, which goes too
            drift = None if is_first else -nulls.means(self.potentials)
            nulls.remove(correction, drift)
        change = largest_magnitude(correction)
        if not math.isfinite(change):
            correction[:] = 0
            return math.inf
        if not is_first:
            self.potentials += correction
        self.measure()
        is_worse = not self.measures.norm <= before.norm
        # Where A's own rounding makes the residual, zero is no better for having less.
        is_worse &= not (is_first and self.system.components.is_float32)
        if is_worse and (self.best is None or before.norm < self.best[0]):
            self.best = before.norm, self.potentials - correction
        return change

    def _report(self, correction: Floats) -> None:
        assert self.job.request.callback is not None
        current = correction + (0 if correction is self.potentials else self.potentials)
        self.system.null_space.remove(current)
        self.job.request.callback(rescale(current, self.supply.unit, current))

    def go_back_to_best(self) -> None:
        """Restore the iterate with the least residual, if a later step raised it.

        At maxiter, x = 0 is not restored: the first iterations of conjugate gradients
        can raise the residual while they lower the error.
        """
        if self.best is None or self.measures.norm <= self.best[0]:
            return
        if self.best[1].any() or self.next is not Next.OUT_OF_ITERATIONS:
            self.potentials[:] = self.best[1]
            self.measure()
            self.norms[-1] = self.measures.whole_norm


def _has_one_sign(vector: Floats) -> bool:
    return not vector.min(initial=0) < 0 < vector.max(initial=0)


def refine(workspace: Workspace, active: list[Refinement]) -> None:
    """The columns take their steps together, for as long as each needs one."""
    workspace.restart()
    while wanted := [(each, step) for each in active if (step := each.next_step())]:
        active = [each for each, _ in wanted]
        try:
            results = workspace.correct([step for _, step in wanted])
        except Indefinite as finding:
            for each, step in wanted:
                step.out[:], each.last = 0, LastStep(indefinite=str(finding))
            continue
        for (each, step), progress in zip(wanted, results, strict=True):
            each.apply(step.out, progress)
