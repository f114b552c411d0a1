"""The path of a right-hand side, from the caller's b to a judged answer.

Each attempt takes the columns that still need it, and has each judged by `verdict`:

1. Substitute in a factor, if the method is one.
2. Refine, with corrections from the method.
3. Hand over to a factor, if the method failed or left small entries inaccurate. At
   extreme contrast, each singular block is grounded for it.
4. Settle the small entries that are still left, or else take any factor that fits.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.errors import UnsupportedMatrixError, explain_indefinite, quiet_arithmetic
from .._core.lazy import lazy
from .._core.method import Method
from .._core.threads import thread_count
from .._core.types import Floats, Matrix
from .._direct.method import Factored
from .._system.sensitivity import Sensitivity
from .._system.system import System
from .._system.validation import read_guess
from .._system.weak_ties import grounded_at_roots, has_extreme_contrast
from .checked import CheckedSolver
from .columns import columns_of, complex_block, gathered, real_block
from .conclusion import FLOAT64, conclude, judge_again
from .directed_certificate import prover_of
from .methods import METHODS
from .refinement import Job, Refinement, refine
from .report import Answer
from .rescue import factor_in_need, factor_that_fits
from .settings import Settings
from .small_entries import settle_small_entries
from .stopping import Limits, check_limits
from .verdict import Need, Outcome, out_of_range, settle

Callback = Callable[[NDArray[Any]], object]
Found = tuple[Floats, list[Outcome]]


class Request(NamedTuple):
    """The caller's arguments for one solve, not yet checked."""

    x0: Matrix = None
    rtol: float | None = None
    atol: float = 0.0
    maxiter: int | None = None
    callback: Callback | None = None

    def has_default_limits(self) -> bool:
        _, rtol, atol, maxiter, _ = self
        return rtol is maxiter is None and type(atol) is float and atol == 0

    def must_be_right(self) -> bool:
        return self.rtol is self.maxiter is None and not self.atol

    def is_default(self) -> bool:
        return self.x0 is self.callback is None and self.has_default_limits()

    def checked(
        self, usual: Limits, b: NDArray[Any], dtype: np.dtype[Any]
    ) -> tuple[Limits, NDArray[Any] | None, Callback | None]:
        (x0, rtol, atol, maxiter, callback), limits = self, usual
        if not self.has_default_limits():
            limits = check_limits(rtol, atol, maxiter, limits.maxiter)
            if dtype.kind == "c":  # each of the two parts may use its half
                limits = limits._replace(atol=limits.atol / math.sqrt(2))
        if x0 is not None:
            x0 = read_guess(x0, b, "x0")
            if x0.dtype.kind == "c" and dtype.kind != "c":
                raise ValueError("x0 is complex, but A and b are real")
        return limits, x0, None if callback is None else _in_this_error_state(callback)


DEFAULTS = Request()


class Driver:
    """No answer depends on an earlier one, and any number of threads may share it."""

    setup_time = 0.0

    def __init__(
        self, system: System, method: Method, settings: Settings, threads: int
    ) -> None:
        self.system, self.method, self.settings = system, method, settings
        self.stored = system.stored
        self.prover = prover_of(system, method, settings.workers)
        self._sensitivity = Sensitivity(system, method, settings.workers)
        self._adapt = system.mapping.adapter(method, threads)
        self._limits = Limits(None, 0.0, method.default_maxiter, True)
        self._checked = None
        if isinstance(method, Factored) and CheckedSolver.suits(system):
            self._checked = CheckedSolver(system, method, self._sensitivity, threads)

    def solve(
        self, b: NDArray[Any], request: Request = DEFAULTS, may_refuse: bool = True
    ) -> Answer:
        """b comes from `read_vectors`. The caller gives the answer's warnings."""
        started, system = time.perf_counter(), self.system
        dtype = np.promote_types(system.stored.dtype, b.dtype)
        limits, x0, callback = request.checked(self._limits, b, dtype)
        x0 = None if x0 is None else real_block(x0, dtype)
        real = real_block(system.stored.without_infinite_rows(b), dtype)
        x, outcomes = self._attempt_all(real, x0, limits, callback, dtype)
        if dtype != FLOAT64:
            job = self._job(limits, None, dtype)
            x, outcomes = _in_callers_type(job, real, x, outcomes, b.shape)
        parts = b.ndim == 2 and 1 + (dtype.kind == "c")  # outcomes for each column
        refused = settle(outcomes, parts, limits)
        if refused or system.may_hide_null_vectors:
            if answer := self._answer_otherwise(b, request, outcomes):
                return answer
            if refused and may_refuse:
                raise refused
        times = self.setup_time, time.perf_counter() - started
        return Answer(
            x,
            outcomes,
            self.settings.method,
            *times,
            certify=self.prover.certify,
            is_singular=bool(system.null_space.dimension),
            undetermined=system.undetermined_rows,
        )

    def _answer_otherwise(
        self, b: NDArray[Any], request: Request, outcomes: list[Outcome]
    ) -> Answer | None:
        return None

    def _attempt_all(
        self,
        b: NDArray[Any],
        x0: NDArray[Any] | None,
        limits: Limits,
        callback: Callback | None,
        dtype: np.dtype[Any],
    ) -> Found:
        if self._checked and limits.maxiter_is_ours and x0 is None and not callback:
            threads = thread_count(self.settings.workers)
            x, outcomes = self._checked.solve(b, limits.rtol, dtype, threads)
        else:
            x, outcomes = self._refine(self._job(limits, callback, dtype), b, x0)
        needs = [outcome.need for outcome in outcomes]
        for served, attempt in LATER_ATTEMPTS if any(needs) else ():
            left = [k for k, each in enumerate(outcomes) if each.need is served]
            chosen = (...,) if b.ndim == 1 else (slice(None), left)
            job, earlier = (
                self._job(limits, callback, dtype),
                [outcomes[k] for k in left],
            )
            if left and (found := attempt(self, job, b[chosen], x[chosen], earlier)):
                _merge(x, outcomes, left, *found)
        return x, outcomes

    def _job(
        self, limits: Limits, callback: Callback | None, dtype: np.dtype[Any]
    ) -> Job:
        method = self.method
        is_wary = limits.rtol is None and not method.is_exact
        is_wary = is_wary and (not method.is_steady or self.system.has_weak_ties)
        prove = self.prover.bound_error if is_wary else None
        threads = thread_count(self.settings.workers)
        job = Job(self.system, limits, threads, callback, prove, dtype)
        mapping, is_regular = self.system.mapping, not self.system.null_space.dimension
        if method.is_exact and mapping.subtracts is False and is_regular:
            return job._replace(safe_signs=mapping.scalings(self.system.size)[0])
        return job

    @quiet_arithmetic
    def _refine(
        self, job: Job, b: NDArray[Any], x0: NDArray[Any] | None, _: object = None
    ) -> Found:
        x, outcomes = np.empty(b.shape, order="F"), []
        supplies, targets = columns_of(b), columns_of(x)
        guesses = [None] * len(targets) if x0 is None else columns_of(x0)
        judges = self._sensitivity, self.prover, self.method.keeps_small_entries
        with self.method.workspace(job.threads) as own:
            workspace = self._adapt(own)
            width = 1 if job.callback else workspace.width
            for first in range(0, len(targets), width):
                group = [
                    Refinement(job, supply, guesses[k], targets[k])
                    for k, supply in enumerate(
                        gathered(supplies[first : first + width]), first
                    )
                ]
                refine(workspace, group)
                outcomes += [conclude(each, *judges) for each in group]
        return x, outcomes

    def _hand_over(
        self, job: Job, b: NDArray[Any], _: object, earlier: list[Outcome]
    ) -> Found | None:
        has_failed = earlier[0].need is not Need.SMALL_ENTRIES
        factored = self._factored or (
            self._factored_at_any_cost if has_failed else None
        )
        if factored is None:
            return None
        limits = factored._limits._replace(rtol=job.limits.rtol, atol=job.limits.atol)
        return factored._attempt_all(b, None, limits, job.callback, job.dtype)

    @lazy
    def _factored(self) -> "Driver | None":
        """Built when a right-hand side first needs it, and used for no other."""
        return self._driver_with(factor_in_need)

    @lazy
    def _factored_at_any_cost(self) -> "Driver | None":
        return self._driver_with(factor_that_fits)

    def _driver_with(
        self, factor: Callable[[System, int], Method | None]
    ) -> "Driver | None":
        threads = thread_count(self.settings.workers)
        if self.method.is_exact or not METHODS[self.settings.method].may_hand_over:
            return None
        if method := factor(self.system, threads):
            with suppress(UnsupportedMatrixError):  # it may find constraints singular
                return Driver(self.system, method, self.settings, threads)
        return None

    @lazy
    def _grounded(self) -> "Driver | None":
        system, threads = self.system, thread_count(self.settings.workers)
        is_plain = system.graph is system.stored.graph and system.null_space.dimension
        may_hand_over = METHODS[self.settings.method].may_hand_over
        if not (is_plain and may_hand_over and has_extreme_contrast(system)):
            return None
        method = factor_that_fits(system := grounded_at_roots(system), threads)
        return Driver(system, method, self.settings, threads) if method else None

    @quiet_arithmetic
    def _ground(
        self, job: Job, b: NDArray[Any], _: object, earlier: list[Outcome]
    ) -> Found | None:
        if not (job.limits.must_be_right and (grounded := self._grounded)):
            return None
        supplies, nulls = np.array(b, float, order="F"), self.system.null_space
        for supply, old in zip(columns_of(supplies), earlier, strict=True):
            if old.imbalance:
                nulls.remove(supply)
        x, found = grounded._attempt_all(
            supplies, None, grounded._limits, None, FLOAT64
        )
        outcomes = []
        for supply, column, new, old in zip(
            columns_of(b), columns_of(x), found, earlier, strict=True
        ):
            nulls.remove(column)
            new.imbalance = old.imbalance
            outcomes.append(judge_again(job, supply, column, new))
        return x, outcomes

    @quiet_arithmetic
    def _settle(
        self, job: Job, b: NDArray[Any], x: Floats, old: list[Outcome]
    ) -> Found:
        outcomes, columns = [], zip(columns_of(b), columns_of(x), old, strict=True)
        with self.method.workspace(job.threads) as own, explain_indefinite():
            for supply, column, outcome in columns:
                new = settle_small_entries(
                    job, self._adapt(own), supply, column, outcome
                )
                outcomes.append(judge_again(job, supply, column, new))
        return x, outcomes


LATER_ATTEMPTS: list[tuple[Need, Callable[..., Found | None]]] = [
    (Need.REFINEMENT, Driver._refine),
    (Need.ANOTHER_METHOD, Driver._ground),
    (Need.ANOTHER_METHOD, Driver._hand_over),
    (Need.SMALL_ENTRIES, Driver._hand_over),
    (Need.SMALL_ENTRIES, Driver._settle),
    (Need.A_FACTOR, Driver._hand_over),
]


def _merge(
    x: Floats,
    outcomes: list[Outcome],
    left: list[int],
    new_x: Floats,
    new: list[Outcome],
) -> None:
    """A column that has only small entries to mend keeps its answer over a failure."""
    targets = columns_of(x)
    for k, column, outcome in zip(left, columns_of(new_x), new, strict=True):
        old = outcomes[k]
        if not (old.need is Need.SMALL_ENTRIES and outcome.need is Need.ANOTHER_METHOD):
            outcome.iterations += old.iterations
            outcome.residuals[:0] = old.residuals[:-1]
            targets[k][:], outcomes[k] = column, outcome


@quiet_arithmetic
def _in_callers_type(
    job: Job,
    b: NDArray[Any],
    x: Floats,
    outcomes: list[Outcome],
    shape: tuple[int, ...],
) -> tuple[NDArray[Any], list[Outcome]]:
    """An answer that loses range or digits on the way is judged again."""
    b, x = (each[:, None] if each.ndim == 1 else each for each in (b, x))
    rounded = x.astype(np.finfo(job.dtype).dtype, copy=False)
    for k in np.flatnonzero((rounded != x).any(axis=0)) if rounded.itemsize < 8 else ():
        largest = float(np.abs(x[:, k]).max())
        if cause := out_of_range(largest, not largest, rounded.dtype):
            outcomes[k].shortfall, outcomes[k].residuals[-1] = cause, math.inf
        else:
            outcomes[k] = judge_again(job, b[:, k], rounded[:, k], outcomes[k])
    return complex_block(rounded, job.dtype, shape), outcomes


def _in_this_error_state(callback: Callback) -> Callback:
    """Our own arithmetic ignores floating-point errors, but the caller's must not."""
    if not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}")
    state = np.geterr()

    def restored(x: NDArray[Any]) -> None:
        with np.errstate(**state):
            callback(x)

    return restored
