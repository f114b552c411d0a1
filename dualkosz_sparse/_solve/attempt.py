"""One method on one system: from real columns of b to judged answers."""

import math

import numpy as np

from .._core.errors import explain_indefinite, quiet_arithmetic
from .._core.lazy import lazy
from .._core.method import Method
from .._core.threads import thread_count
from .._core.types import Array, Floats
from .._direct.method import Factored
from .._directed.system import DirectedSystem
from .._system.consistency import Supply
from .._system.sensitivity import Sensitivity
from .._system.stored import StoredMatrix
from .._system.system import Kind, System
from .acceptance import Need, Outcome
from .certificate import Prover
from .checked import CheckedSolver
from .columns import gathered
from .conclusion import conclude, judge_again
from .directed_certificate import DirectedProver
from .refinement import Job, Refinement, refine
from .request import DEFAULTS, Request
from .small_entries import settle_small_entries

Found = tuple[Floats, list[Outcome]]


class Attempt:
    """A factor first gets the compiled path. Iterative refinement takes what that does
    not accept, and all that any other method solves."""

    def __init__(self, system: System, method: Method, workers: int | None) -> None:
        self.system, self.method, self.workers = system, method, workers
        self._adapt = system.mapping.adapter(method, thread_count(workers))
        self._has_missed = False  # whether the compiled path has failed any column
        self.prover = Prover(system, method, workers)
        if isinstance(system, DirectedSystem):
            self.prover = DirectedProver(system, method, workers)
        self.sensitivity = Sensitivity(system, method, self.prover.condition, workers)

    def transposed(self, stored: StoredMatrix) -> "Attempt":
        system, method = self.system.transposed(stored), self.method.transposed()
        return type(self)(system, method, self.workers)

    @lazy
    def checked(self) -> CheckedSolver | None:
        if not (isinstance(self.method, Factored) and CheckedSolver.suits(self.system)):
            return None
        checked = CheckedSolver(self.system, self.method, self.workers)
        checked.measure_a_graph(self.prover.subtracts)
        checked.trust.may_be_singular = self.prover.may_be_singular()
        if self.sensitivity.gain < math.inf or self.sensitivity.can_decide:
            checked.trust.suspicion = self.sensitivity.gain
        return checked

    def at_once(self, b: object) -> Floats | None:
        """What `solve` gives a float64 vector with no limits, if one pass does it."""
        checked = None if self._has_missed else self.checked
        return checked.at_once(b) if checked else None

    def solve(self, b: Array, request: Request = DEFAULTS) -> Found:
        x0, rtol, _, maxiter, callback, _ = request
        if self.system.kind is Kind.GENERAL and maxiter != 0:
            x0 = None  # a residual says too little about such a guess
        if x0 is not None or callback or maxiter == 0 or not (checked := self.checked):
            return self._refine(b, x0, request)
        tolerance = math.inf if rtol is None else rtol
        x, residuals = checked.solve(b, tolerance, request.is_single)
        if not math.isnan(worst := float(residuals.max(initial=0))):
            is_zero = not (worst or b.any())
            return x, [Outcome(0, [0.0]) if is_zero else Outcome(1, [1.0, worst])]
        if checked.trust.suspicion and not self.sensitivity.can_decide:
            checked.trust.suspicion = 0
            return self.solve(b, request)
        left, self._has_missed = np.flatnonzero(np.isnan(residuals)), True
        guess = np.nan_to_num(x[:, left], False, 0, 0, 0)
        x[:, left], outcomes = self._refine(b[:, left], guess, request)
        for outcome, column in zip(outcomes, left.tolist(), strict=True):
            outcome.column, outcome.iterations = column, outcome.iterations + 1
            outcome.residuals.insert(0, 1.0)
        if len(left) < len(residuals):
            outcomes.append(Outcome(1, [1.0, float(np.nanmax(residuals))]))
        return x, outcomes

    def _job(self, request: Request) -> Job:
        method, maxiter = self.method, request.maxiter
        if is_wary := request.rtol is None and not method.is_exact:
            is_wary = not method.is_steady or self.system.may_hang_on_light_edges
        maxiter = method.default_maxiter if maxiter is None else maxiter
        threads = thread_count(self.workers)
        wariness = is_wary, is_wary and method.iterates_cheaply
        return Job(self.system, request, maxiter, threads, self.prover, *wariness)

    @quiet_arithmetic
    def _refine(self, b: Array, x0: Array | None, request: Request) -> Found:
        x, outcomes, job = np.empty(b.shape, order="F"), [], self._job(request)
        with self.method.workspace(job.threads) as own:
            workspace = self._adapt(own)
            width = 1 if request.callback else workspace.width
            for first in range(0, b.shape[1], width):
                group = [
                    Refinement(job, supply, None if x0 is None else x0[:, k], x[:, k])
                    for k, supply in enumerate(gathered(b[:, first:][:, :width]), first)
                ]
                refine(workspace, group)
                outcomes += [self._conclude(each) for each in group]
        for k, outcome in enumerate(outcomes):
            outcome.column = k
            if outcome.need is Need.SMALL_ENTRIES and self.method.is_exact:
                outcome.continue_with(self._settled(job, b[:, k], x[:, k], outcome))
        return x, outcomes

    def _conclude(self, ended: Refinement) -> Outcome:
        return conclude(ended, self.sensitivity, self.method)

    @quiet_arithmetic
    def settle(self, b: Array, x: Floats, old: list[Outcome], asked: Request) -> Found:
        """Make the small entries of x right."""
        job, x = self._job(asked), np.asfortranarray(x)
        new = [self._settled(job, b[:, k], x[:, k], each) for k, each in enumerate(old)]
        for k, outcome in enumerate(new):
            outcome.column = k
        return x, new

    def _settled(self, job: Job, b: Array, x: Floats, old: Outcome) -> Outcome:
        with self.method.workspace(job.threads) as own, explain_indefinite():
            new = settle_small_entries(job, self._adapt(own), b, x, old)
        return judge_again(job, b, x, new)


class GroundedAttempt(Attempt):
    """Solves with each singular block grounded, and removes the means only after."""

    def __init__(self, system: System, grounded: Attempt) -> None:
        super().__init__(system, grounded.method, grounded.workers)
        self._grounded = grounded

    @quiet_arithmetic
    def solve(self, b: Array, request: Request = DEFAULTS) -> Found:
        x, outcomes, job = np.array(b, float, order="F"), [], self._job(request)
        for k, column in enumerate(x.T):
            if complaint := Supply(self.system, column, False).imbalance.complaint:
                self.system.null_space.remove(column)
            x[:, k : k + 1], (outcome,) = self._grounded.solve(column[:, None])
            self.system.null_space.remove(column)
            outcome.imbalance, outcome.column = complaint, k
            outcomes.append(judge_again(job, b[:, k], column, outcome))
        return x, outcomes
