"""Gather the evidence on a finished refinement, and put it to `accept`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.errors import UnsupportedMatrixError, not_semidefinite, refusal
from .._core.method import Method
from .._core.scaling import EPS, TINY, ldexp, rescale
from .._core.types import Floats
from .._ext.solve.acceptance import Evidence
from .._system.consistency import Doubt, find_doubt
from .._system.sensitivity import Sensitivity
from .._system.stored import SAFE_EXPONENT
from .._system.supply import Supply
from .._system.system import ResidualNorms
from .acceptance import OUT_OF_RANGE, UNVERIFIED, Need, Outcome, accept, backward_error
from .refinement import Job, Refinement
from .small_entries import has_small_entries
from .stopping import (
    NEGATIVE_ENERGY,
    Next,
    is_at_floor,
    is_backward_stable,
    looks_direct,
)

# With no rtol, no imbalance that leaves a larger residual passes as rounding.
SILENT_IMBALANCE = 1e-8
QUICK_STALL = 100  # iterations
NOWHERE = np.empty(0)
BREAKDOWN = "the iteration broke down on A's negative weights and light edges"
CAUSES = {
    Next.OUT_OF_ITERATIONS: "maxiter = {:,} was reached",
    Next.AT_FLOOR: "the rounding floor was reached",
    Next.STALLED: "it stalled",
    Next.INDEFINITE: "A is not positive semidefinite",
}


def conclude(ended: Refinement, sensitivity: Sensitivity, method: Method) -> Outcome:
    """Judge a refinement, and say what it needs next. Its potentials become the
    caller's x, in place."""
    job, system, supply, target = ended.job, ended.system, ended.supply, ended.target
    is_huge = (
        system.may_hide_null_vectors and not ended.measures.norm <= supply.norm / 2
    )
    if ended.next is not Next.CONVERGED or is_huge:
        ended.go_back_to_best()
    if supply.unit < -SAFE_EXPONENT:
        _lose_what_underflows(ended)
    is_whole_met = bool(supply.imbalance.complaint) and _meets_the_whole_b(ended)
    now, x, complaint = ended.measures, ended.potentials, supply.imbalance.complaint
    cause, doubt = None if is_whole_met else _cause(ended), _doubt(ended, sensitivity)
    # Least squares would rest on a guess that b itself speaks against.
    if doubt and doubt.is_singular and complaint:
        cause = cause or "rounding leaves it open whether A is singular"

    found = _evidence(job, supply, now, ended.norms[-1])
    if target.is_default_accuracy and not cause:
        if (
            system.may_hide_null_vectors
            and _is_a_null_vector(ended)
            and not is_whole_met
        ):
            found["backward_error"] = math.inf
        elif not (is_whole_met or now.norm < target.consistent_norm):
            found["backward_error"] = backward_error(system, supply.values, x, now)
        if doubt and doubt.size is None and sensitivity.has_scaled_a_drift:
            found["error"] = math.inf
        elif ended.iterations and not (
            ended.is_one_pass or now.norm <= target.tolerance
        ):
            hidden = job.prover.hidden_error(ended.residual, x)
            found["error"] = hidden / (now.largest_potential or 1)
    shortfall = accept(found, target.allowed / (supply.norm or 1), job.limits)
    is_out_of_range = OUT_OF_RANGE in (shortfall or "")
    shortfall = shortfall if is_out_of_range else cause or shortfall

    residuals = list(map(supply.relative, ended.norms))
    outcome = Outcome(ended.iterations, residuals, shortfall, None, complaint, doubt)
    if complaint and residuals[-1] * supply.norm <= target.allowed:
        outcome.imbalance = complaint._replace(is_decisive=False)
    if is_out_of_range:  # and no method can do better
        residuals[-1] = math.inf
    elif shortfall and (shortfall == UNVERIFIED or _has_failed(ended)):
        outcome.need, outcome.refusal = Need.ANOTHER_METHOD, _refusal(ended, shortfall)
    elif not shortfall and _rests_on_a_null_vector(ended):
        is_quick = not method.is_exact and ended.iterations <= QUICK_STALL
        outcome.need = Need.CHEAP_SECOND_OPINION if is_quick else Need.SECOND_OPINION
    elif method.keeps_small_entries and not shortfall and has_small_entries(ended):
        outcome.need = Need.SMALL_ENTRIES
    if supply.unit:
        rescale(x, supply.unit, x)
    is_rounded = job.limits.is_single and not is_out_of_range
    return judge_again(job, supply.b, x, outcome) if is_rounded else outcome


def _evidence(job: Job, supply: Supply, now: ResidualNorms, unmet: float) -> Evidence:
    """With no sign of an error yet. `unmet` is the norm of the residual."""
    residual = math.hypot(unmet, supply.rounding) / (supply.norm or 1)
    largest = now.largest_potential and max(
        ldexp(now.largest_potential, supply.unit), 5e-324
    )
    may_be_singular = not residual <= 0.5 and job.prover.may_be_singular()
    return Evidence(
        residual=residual,
        backward_error=0.0,
        error=0.0,
        largest=largest,
        may_be_singular=may_be_singular,
    )


def judge_again(job: Job, b: NDArray[Any], x: Floats, old: Outcome) -> Outcome:
    """For an answer that has changed since refinement, or that will become float32."""
    system, limits = job.system, job.limits
    supply = Supply(system, b, limits.rtol is not None)
    if supply.imbalance.complaint and not old.imbalance:
        supply.keep_imbalance()
    kept = x.astype(np.float32) if limits.is_single else x
    potentials: Floats = rescale(kept, -supply.unit, np.empty(len(x)))
    now = system.measure(supply.values, potentials, NOWHERE, True, job.threads)
    residuals = [*old.residuals[:-1], supply.relative(now.whole_norm)]
    if limits.is_single and limits.rtol is None:  # it was judged before its rounding
        return replace(old, residuals=residuals)
    found = _evidence(job, supply, now, now.whole_norm)
    if limits.rtol is None:
        found["backward_error"] = backward_error(system, supply.values, potentials, now)
    shortfall = accept(found, job.allowed(supply) / (supply.norm or 1), limits)
    if shortfall and limits.is_single:
        shortfall = "the rounding floor of float32 was reached"
    return replace(old, residuals=residuals, shortfall=old.shortfall or shortfall)


def _rests_on_a_null_vector(ended: Refinement) -> bool:
    target, last = ended.target, ended.last
    is_excused = (
        target.is_default_accuracy and target.consistent_norm and last.has_stalled
    )
    return bool(is_excused) and not looks_direct(ended.measures, last)


def _is_a_null_vector(ended: Refinement) -> bool:
    """Whether x leaves a residual, and has less energy than rounding could give it.

    Rounding in so large an x would explain any residual, even that of a b with no
    solution.
    """
    if not ended.measures.norm > SILENT_IMBALANCE * ended.supply.norm:
        return False
    x, system = ended.potentials, ended.system
    left, right = system.mapping.scalings(system.size)
    weighted = x * left / right  # the energy is the graph's, if A's rows are scaled
    rounding = EPS * np.abs(system.stored.diagonal * weighted) @ np.abs(x)
    return bool(abs(weighted @ ended.supply.values) < rounding)


def _lose_what_underflows(ended: Refinement) -> None:
    """Judge x as the caller will hold it. If all of it is lost, that is the cause."""
    x, unit, b = ended.potentials, ended.supply.unit, ended.supply.values
    if ldexp(ended.measures.largest_potential, unit) >= TINY:
        rescale(rescale(x, unit, x), -unit, x)
        ended.measures = ended.system.measure(b, x, ended.residual, True, 1)
        ended.norms[-1] = ended.measures.whole_norm


def _meets_the_whole_b(ended: Refinement) -> bool:
    """Whether x solves the caller's b, although b was flagged as inconsistent.

    If it does, this clears the flag, and records the residual against the whole b.
    """
    supply, job, x = ended.supply, ended.job, ended.potentials
    if not supply.may_be_consistent(ended.measures):
        return False
    found = job.system.measure(supply.whole(), x, NOWHERE, True, job.threads)
    allowed = (job.limits.rtol or SILENT_IMBALANCE) * supply.norm
    is_over = ended.next is Next.CONVERGED or job.system.mapping.is_skewed
    is_accurate = is_at_floor(found) or not ended.target.is_default_accuracy
    if is_met := is_over and is_accurate and found.whole_norm <= allowed:
        supply.keep_imbalance()
        ended.norms[-1] = found.whole_norm
    return is_met


def _cause(ended: Refinement) -> str | None:
    """Why the refinement itself gave up, if it did."""
    target = ended.target
    if ended.supply.rounding > target.allowed and not target.is_default_accuracy:
        return "the rounding floor of b was reached"
    if ended.next is Next.STALLED and ended.system.components.is_float32:
        return "A's float32 rounding outweighs its lightest edges"
    cause = BREAKDOWN if _is_breakdown(ended) else CAUSES.get(ended.next)
    return cause and cause.format(ended.job.maxiter)


def _is_breakdown(ended: Refinement) -> bool:
    """Whether negative energy may be the cycle's own fault. It reads weights to six
    digits, and where they cancel, that error can outweigh a light edge."""
    system, is_suspect = ended.system, ended.last.indefinite == NEGATIVE_ENERGY
    return (
        is_suspect and system.may_hide_null_vectors and system.may_hang_on_light_edges
    )


def _has_failed(ended: Refinement) -> bool:
    """Reaching the caller's maxiter, or a rounding floor, is no failure of the method."""
    system, limits = ended.system, ended.job.limits
    if limits.must_be_right or ended.next is Next.INDEFINITE:
        return True
    if ended.next is Next.CONVERGED:
        is_sound = (
            is_backward_stable(ended.measures) and not system.may_hide_null_vectors
        )
        has_failed = ended.target.is_default_accuracy and not is_sound
    else:
        has_run_out = ended.next is Next.OUT_OF_ITERATIONS and limits.maxiter is None
        has_failed = has_run_out or ended.next is Next.STALLED
    return has_failed and not system.components.is_float32


def _refusal(ended: Refinement, shortfall: str) -> UnsupportedMatrixError | None:
    """For a singular matrix, our best answer is better than a direct solver's."""
    system = ended.system
    if finding := ended.last.indefinite:
        cause = not_semidefinite(system.mapping.is_symmetric)
        return refusal(BREAKDOWN if _is_breakdown(ended) else cause, finding)
    if not system.may_be_out_of_reach or system.null_space.dimension:
        return None
    return refusal(
        "A is too far from a Laplacian, or too close to singular",
        f"{shortfall} after {ended.iterations:,} iterations",
    )


def _doubt(ended: Refinement, sensitivity: Sensitivity) -> Doubt | None:
    system, supply = ended.system, ended.supply
    doubt = find_doubt(system, supply.values, ended.potentials)
    if doubt or not ended.target.is_default_accuracy:
        return doubt
    typical = supply.norm / math.sqrt(system.size or 1)
    if (
        sensitivity.gain * ended.measures.largest_potential > typical
        and sensitivity.can_decide
    ):
        return sensitivity.find_doubt(ended.potentials)
    return None
