"""One method on one system: from real columns of b to judged answers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.errors import explain_indefinite, quiet_arithmetic
from .._core.lazy import lazy
from .._core.method import Method
from .._core.threads import thread_count
from .._core.types import Floats
from .._direct.method import Factored
from .._directed.system import DirectedSystem
from .._system.sensitivity import Sensitivity
from .._system.stored import StoredMatrix
from .._system.supply import Supply
from .._system.system import Kind, System
from .acceptance import Need, Outcome, failure
from .certificate import Prover
from .checked import CheckedSolver
from .columns import gathered
from .conclusion import conclude, judge_again
from .directed_certificate import DirectedProver
from .refinement import Job, Refinement, refine
from .request import Limits
from .small_entries import settle_small_entries

Found = tuple[Floats, list[Outcome]]


class Attempt:
    """A factor first gets the compiled path. Iterative refinement takes what that does
    not accept, and all that any other method solves."""

    def __init__(self, system: System, method: Method, workers: int | None) -> None:
        self.system, self.method, self.workers = system, method, workers
        self._adapt = system.mapping.adapter(method, thread_count(workers))
        self._subtracts = system.subtracts or not method.has_positive_pivots
        self._has_missed = False  # whether `at_once` has, so that it would waste time

    def transposed(self, stored: StoredMatrix) -> "Attempt":
        system, method = self.system.transposed(stored), self.method.transposed()
        return type(self)(system, method, self.workers)

    @lazy
    def prover(self) -> Prover:
        if isinstance(self.system, DirectedSystem):
            return DirectedProver(self.system, self.method, self.workers)
        return Prover(self.system, self.workers)

    @lazy
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(
            self.system, self.method, self.prover.condition, self.workers
        )

    @lazy
    def checked(self) -> CheckedSolver | None:
        if not (isinstance(self.method, Factored) and CheckedSolver.suits(self.system)):
            return None
        checked = CheckedSolver(self.system, self.method, self.workers)
        checked.measure_a_graph(self._subtracts)
        checked.trust.may_be_singular = self.prover.may_be_singular()
        if self.sensitivity.gain < math.inf or self.sensitivity.can_decide:
            checked.trust.suspicion = self.sensitivity.gain
        return checked

    def at_once(self, b: object) -> Floats | None:
        """What `solve` gives a float64 vector with no limits, if that takes one pass."""
        if self._has_missed or not (checked := self.checked):
            return None
        return checked.at_once(b)

    def solve(self, b: NDArray[Any], x0: NDArray[Any] | None, limits: Limits) -> Found:
        if self.system.kind is Kind.GENERAL and limits.maxiter != 0:
            x0 = None  # a residual says too little about such a guess
        is_free = x0 is None and not limits.callback and limits.maxiter != 0
        if not (is_free and (checked := self.checked)):
            return self._refine(b, x0, limits)
        x, residuals = checked.solve(b, limits.rtol, limits.is_single)
        worst = residuals.max(initial=0)
        if (
            worst != worst
            and checked.trust.suspicion
            and not self.sensitivity.can_decide
        ):
            checked.trust.suspicion = 0
            return self.solve(b, None, limits)
        if worst == worst:
            return x, [_in_one_pass(worst, x)]
        is_left, self._has_missed = np.isnan(residuals), True
        left = np.flatnonzero(is_left)
        guess = np.nan_to_num(x[:, left], False, 0, 0, 0)
        x[:, left], outcomes = self._refine(b[:, left], guess, limits)
        for outcome, column in zip(outcomes, left.tolist(), strict=True):
            outcome.column, outcome.iterations = column, outcome.iterations + 1
            outcome.residuals.insert(0, 1.0)
        if len(left) < len(residuals):
            outcomes.append(_in_one_pass(residuals[~is_left].max(), x))
        return x, outcomes

    def _job(self, limits: Limits) -> Job:
        system, method = self.system, self.method
        is_wary = limits.rtol is None and not method.is_exact
        is_wary = is_wary and (not method.is_steady or system.may_hang_on_light_edges)
        maxiter = method.default_maxiter if limits.maxiter is None else limits.maxiter
        job = Job(
            system, limits, maxiter, thread_count(self.workers), self.prover, is_wary
        )
        is_safe = (
            system.kind is Kind.DIRECTED and method.is_exact and not self._subtracts
        )
        if is_safe and not system.null_space.dimension:
            return job._replace(safe_signs=system.mapping.scalings(system.size)[0])
        return job

    @quiet_arithmetic
    def _refine(
        self, b: NDArray[Any], x0: NDArray[Any] | None, limits: Limits
    ) -> Found:
        x, outcomes, job = (
            np.empty(b.shape, order="F"),
            list[Outcome](),
            self._job(limits),
        )
        with self.method.workspace(job.threads) as own:
            workspace = self._adapt(own)
            width = 1 if limits.callback else workspace.width
            for first in range(0, b.shape[1], width):
                group = [
                    Refinement(job, supply, None if x0 is None else x0[:, k], x[:, k])
                    for k, supply in enumerate(
                        gathered(b[:, first : first + width]), first
                    )
                ]
                refine(workspace, group)
                outcomes += map(self._conclude, group)
        for k, outcome in enumerate(outcomes):
            if outcome.need is Need.SMALL_ENTRIES and self.method.is_exact:
                outcome.continue_with(self._settled(job, b[:, k], x[:, k], outcome))
        return x, _finished(outcomes, limits)

    def _conclude(self, ended: Refinement) -> Outcome:
        return conclude(ended, self.sensitivity, self.method)

    @quiet_arithmetic
    def settle_small_entries(
        self, b: NDArray[Any], x: Floats, old: list[Outcome], limits: Limits
    ) -> Found:
        job, x = self._job(limits), np.asfortranarray(x)
        new = [self._settled(job, b[:, k], x[:, k], each) for k, each in enumerate(old)]
        return x, _finished(new, limits)

    def _settled(self, job: Job, b: NDArray[Any], x: Floats, old: Outcome) -> Outcome:
        with self.method.workspace(job.threads) as own, explain_indefinite():
            return judge_again(
                job, b, x, settle_small_entries(job, self._adapt(own), b, x, old)
            )


class GroundedAttempt(Attempt):
    """Solves with each singular block grounded, and removes the means only at the end."""

    def __init__(self, system: System, grounded: Attempt) -> None:
        super().__init__(system, grounded.method, grounded.workers)
        self._grounded = grounded

    @quiet_arithmetic
    def solve(self, b: NDArray[Any], x0: NDArray[Any] | None, limits: Limits) -> Found:
        x, outcomes, job = np.empty(b.shape, order="F"), [], self._job(limits)
        for column, out in zip(b.T, x.T, strict=True):
            supply = Supply(self.system, column, False)
            whole = (
                np.ldexp(supply.values, supply.exponent)
                if supply.imbalance.complaint
                else column
            )
            found, (outcome,) = self._grounded.solve(
                whole[:, None], None, Limits(np.dtype(float))
            )
            out[:], outcome.imbalance = found[:, 0], supply.imbalance.complaint
            self.system.null_space.remove(out)
            outcomes.append(judge_again(job, column, out, outcome))
        return x, _finished(outcomes, limits)


def _in_one_pass(residual: float, x: Floats) -> Outcome:
    is_zero = not (residual or x.any())
    return Outcome(0, [0.0]) if is_zero else Outcome(1, [1.0, float(residual)])


def _finished(outcomes: list[Outcome], limits: Limits) -> list[Outcome]:
    for k, outcome in enumerate(outcomes):
        outcome.column = k
        if outcome.shortfall and limits.must_be_right and not outcome.refusal:
            outcome.refusal = failure(outcome.shortfall)
    return outcomes
