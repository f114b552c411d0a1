"""Gather the evidence on a finished refinement, and put it to `accept`."""

import math
from dataclasses import replace

import numpy as np

from .._core.errors import not_semidefinite
from .._core.method import Method
from .._core.scaling import EPS, TINY, ldexp, rescale
from .._core.types import Array, Floats
from .._ext.solve.acceptance import Evidence
from .._system.consistency import Doubt, Supply, find_doubt
from .._system.sensitivity import Sensitivity
from .._system.stored import SAFE_EXPONENT
from .._system.system import ResidualNorms
from .acceptance import OUT_OF_RANGE, UNVERIFIED, Need, Outcome, accept, backward_error
from .refinement import Job, Refinement
from .small_entries import has_small_entries
from .stopping import NEGATIVE_ENERGY, Next

# With no rtol, no imbalance that leaves a larger residual passes as rounding.
SILENT_IMBALANCE = 1e-8
QUICK_STALL = 100  # iterations
NOWHERE = np.empty(0)
BREAKDOWN = "the iteration broke down on A's negative weights and light edges"
CAUSES = {
    Next.OUT_OF_ITERATIONS: "maxiter = {:,} was reached",
    Next.AT_FLOOR: "the rounding floor was reached",
    Next.STALLED: "it stalled",
}


def conclude(ended: Refinement, sensitivity: Sensitivity, method: Method) -> Outcome:
    """Judge a refinement, and say what it needs next. Its potentials become the
    caller's x, in place."""
    job, system, supply, target = ended.job, ended.system, ended.supply, ended.target
    is_huge = not ended.measures.norm <= supply.norm / 2
    if ended.next is not Next.CONVERGED or (is_huge and system.may_hide_null_vectors):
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
        is_excused = is_whole_met or now.norm < target.consistent_norm
        if system.may_hide_null_vectors and not is_excused and _is_a_null_vector(ended):
            found["backward_error"] = math.inf
        elif not (is_excused or now.is_backward_stable):
            found["backward_error"] = backward_error(system, supply.values, x)
        is_sure = ended.is_one_pass or now.norm <= target.tolerance
        if doubt and doubt.size is None and sensitivity.has_scaled_a_drift:
            found["error"] = math.inf
        elif ended.iterations and not is_sure:
            hidden = job.prover.hidden_error(ended.residual, x)
            found["error"] = hidden / (now.largest_potential or 1)
    shortfall = accept(found, target.allowed / (supply.norm or 1), job.request)
    is_out_of_range = OUT_OF_RANGE in (shortfall or "")
    shortfall = shortfall if is_out_of_range else cause or shortfall

    residuals = list(map(supply.relative, ended.norms))
    outcome = Outcome(ended.iterations, residuals, shortfall, None, complaint, doubt)
    if complaint and residuals[-1] * supply.norm <= target.allowed:
        outcome.imbalance = complaint._replace(is_decisive=False)
    # A stall on a tiny residual gives a solution only if A hides a null vector.
    has_stalled = target.consistent_norm and ended.last.has_stalled
    has_stalled = has_stalled and target.is_default_accuracy
    if is_out_of_range:  # and no method can do better
        residuals[-1] = math.inf
    elif shortfall and (shortfall == UNVERIFIED or _has_failed(ended)):
        is_refused = job.request.must_be_right or system.may_suit_another_solver
        is_refused |= ended.last.indefinite is not None
        outcome.need = Need.ANY_METHOD if is_refused else Need.A_FACTOR
    elif not shortfall and has_stalled and not ended.last.looks_direct(now):
        is_quick = not method.is_exact and ended.iterations <= QUICK_STALL
        outcome.need = Need.CHEAP_SECOND_OPINION if is_quick else Need.SECOND_OPINION
    elif method.keeps_small_entries and not shortfall and has_small_entries(ended):
        outcome.need = Need.SMALL_ENTRIES
    if supply.unit:
        rescale(x, supply.unit, x)
    is_rounded = job.request.is_single and not is_out_of_range
    return judge_again(job, supply.b, x, outcome) if is_rounded else outcome


def _evidence(job: Job, supply: Supply, now: ResidualNorms, unmet: float) -> Evidence:
    """With no sign of an error yet. `unmet` is the norm of the residual."""
    residual = math.hypot(unmet, supply.rounding) / (supply.norm or 1)
    top = now.largest_potential and (
        ldexp(now.largest_potential, supply.unit) or 5e-324
    )
    is_open = not residual <= 0.5 and job.prover.may_be_singular()
    return Evidence(
        residual=residual,
        backward_error=0,
        error=0,
        largest=top,
        may_be_singular=is_open,
    )


def judge_again(job: Job, b: Array, x: Floats, old: Outcome) -> Outcome:
    """For an answer that has changed since refinement, or that will become float32."""
    system, asked = job.system, job.request
    supply = Supply(system, b, asked.rtol is not None)
    if supply.imbalance.complaint and not old.imbalance:
        supply.keep_imbalance()
    kept = x.astype(np.float32) if asked.is_single else x
    potentials: Floats = rescale(kept, -supply.unit, np.empty(len(x)))
    now = system.measure(supply.values, potentials, NOWHERE, True, job.threads)
    residuals = [*old.residuals[:-1], supply.relative(now.whole_norm)]
    if asked.is_single and asked.rtol is None:  # it was judged before its rounding
        return replace(old, residuals=residuals)
    found = _evidence(job, supply, now, now.whole_norm)
    if asked.rtol is None and not now.is_backward_stable:
        found["backward_error"] = backward_error(system, supply.values, potentials)
    shortfall = accept(found, job.allowed(supply) / (supply.norm or 1), asked)
    if shortfall and asked.is_single:
        shortfall = "the rounding floor of float32 was reached"
    return replace(old, residuals=residuals, shortfall=old.shortfall or shortfall)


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
    allowed = (job.request.rtol or SILENT_IMBALANCE) * supply.norm
    is_over = ended.next is Next.CONVERGED or job.system.mapping.is_skewed
    is_accurate = found.is_at_floor or not ended.target.is_default_accuracy
    if is_met := is_over and is_accurate and found.whole_norm <= allowed:
        supply.keep_imbalance()
        ended.norms[-1] = found.whole_norm
    return is_met


def _cause(ended: Refinement) -> str | None:
    """Why the refinement itself gave up, if it did."""
    system, target = ended.system, ended.target
    if ended.supply.rounding > target.allowed and not target.is_default_accuracy:
        return "the rounding floor of b was reached"
    if ended.next is Next.STALLED and system.components.is_float32:
        return "A's float32 rounding outweighs its lightest edges"
    if finding := ended.last.indefinite:
        # The cycle reads weights to six digits. Where they cancel, that error can
        # outweigh a light edge, and negative energy is then the cycle's own fault.
        is_suspect = finding == NEGATIVE_ENERGY and system.may_hide_null_vectors
        if is_suspect and system.may_hang_on_light_edges:
            return BREAKDOWN
        return f"{not_semidefinite(system.mapping.is_symmetric)}: {finding}"
    return CAUSES.get(ended.next, "").format(ended.job.maxiter) or None


def _has_failed(ended: Refinement) -> bool:
    """Reaching the caller's maxiter, or a rounding floor, is no failure."""
    system, asked = ended.system, ended.job.request
    if asked.must_be_right or ended.next is Next.INDEFINITE:
        return True
    if ended.next is Next.CONVERGED:
        is_stable = ended.measures.is_backward_stable
        is_sound = is_stable and not system.may_hide_null_vectors
        has_failed = ended.target.is_default_accuracy and not is_sound
    else:
        has_run_out = ended.next is Next.OUT_OF_ITERATIONS and asked.maxiter is None
        has_failed = has_run_out or ended.next is Next.STALLED
    return has_failed and not system.components.is_float32


def _doubt(ended: Refinement, sensitivity: Sensitivity) -> Doubt | None:
    system, supply = ended.system, ended.supply
    doubt = find_doubt(system, supply.values, ended.potentials)
    if doubt or not ended.target.is_default_accuracy:
        return doubt
    typical = supply.norm / math.sqrt(system.size or 1)
    is_large = sensitivity.gain * ended.measures.largest_potential > typical
    if is_large and sensitivity.can_decide:
        return sensitivity.find_doubt(ended.potentials)
    return None
