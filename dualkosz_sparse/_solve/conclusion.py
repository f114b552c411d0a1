"""Gather the evidence on a finished answer, and put it to the verdict."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.errors import UnsupportedMatrixError, not_semidefinite, refusal
from .._core.scaling import EPS, ldexp, rescale
from .._core.types import Floats
from .._system.consistency import Doubt, find_doubt
from .._system.sensitivity import Sensitivity
from .._system.stored import SAFE_EXPONENT
from .._system.supply import Supply
from .certificate import Prover
from .refinement import Job, Refinement
from .small_entries import has_small_entries
from .stopping import (
    NEGATIVE_ENERGY,
    Next,
    is_at_floor,
    is_backward_stable,
    looks_direct,
)
from .verdict import (
    LARGEST_RESIDUAL,
    Need,
    Outcome,
    ceiling_of,
    is_rounding,
    out_of_range,
    verdict,
)

# With no rtol, no imbalance that leaves a larger residual passes as rounding.
SILENT_IMBALANCE = 1e-8
FLOAT64, NOWHERE = np.dtype(np.float64), np.empty(0)
BREAKDOWN = "the iteration broke down on A's negative weights and weak ties"
CAUSES = {
    Next.OUT_OF_ITERATIONS: "maxiter = {:,} was reached",
    Next.AT_FLOOR: "the rounding floor was reached",
    Next.STALLED: "it stalled",
    Next.INDEFINITE: "A is not positive semidefinite",
}


def conclude(
    ended: Refinement, sensitivity: Sensitivity, prover: Prover, keeps_small: bool
) -> Outcome:
    """Judge a finished refinement, and say which attempt it needs next.

    Its potentials become the caller's x, in place.
    """
    system, supply, target = ended.system, ended.supply, ended.target
    is_huge = not ended.measures.norm <= LARGEST_RESIDUAL * supply.norm
    if ended.next is not Next.CONVERGED or (is_huge and system.may_hide_null_vectors):
        ended.go_back_to_best()
    if supply.unit < -SAFE_EXPONENT and ended.measures.largest_potential:
        _lose_what_underflows(ended)
    is_whole_met = supply.imbalance.complaint and _meets_the_whole_b(ended)
    now, x = ended.measures, ended.potentials
    largest = ldexp(now.largest_potential, supply.unit)
    overflow = out_of_range(largest, not now.largest_potential, FLOAT64)

    cause = overflow or (None if is_whole_met else _cause(ended))
    doubt = _doubt(ended, sensitivity)
    is_ours = doubt and doubt.size is None and sensitivity.has_scaled_a_drift
    if is_unverified := not cause and (is_ours or _may_hide_error(ended, prover)):
        cause = "A is too ill-conditioned for the answer to be verified"
    # Least squares would rest on a guess that b itself speaks against.
    if doubt and doubt.floats and supply.imbalance.complaint:
        cause = cause or "rounding leaves it open whether A is singular"

    def rows_are_right() -> bool:
        if is_whole_met or now.norm < target.consistent_norm:
            return True
        if system.may_hide_null_vectors and _is_a_null_vector(ended):
            return False
        return is_backward_stable(now) or is_rounding(system, supply.values, x)

    unmet = math.hypot(ended.norms[-1], supply.rounding)
    shortfall = verdict(
        unmet,
        ceiling_of(system, supply.norm, unmet),
        target.allowed,
        rows_are_right if target.is_default_accuracy else None,
        cause,
    )
    residuals = list(map(supply.relative, ended.norms))
    outcome = Outcome(ended.iterations, residuals, shortfall)
    outcome.imbalance, outcome.doubt = supply.imbalance.complaint, doubt
    if outcome.imbalance and residuals[-1] * supply.norm <= target.allowed:
        outcome.imbalance = outcome.imbalance._replace(is_decisive=False)
    if overflow:
        residuals[-1] = math.inf
    elif shortfall and (is_unverified or _has_failed(ended)):
        outcome.need, outcome.refusal = Need.ANOTHER_METHOD, _refusal(ended, shortfall)
    elif not shortfall and _rests_on_a_null_vector(ended):
        outcome.need = Need.SECOND_OPINION
    elif keeps_small and not shortfall and has_small_entries(ended):
        outcome.need = Need.SMALL_ENTRIES
    if supply.unit:
        rescale(x, supply.unit, x)
    return outcome


def _rests_on_a_null_vector(ended: Refinement) -> bool:
    target, last = ended.target, ended.last
    is_excused = (
        target.is_default_accuracy and target.consistent_norm and last.has_stalled
    )
    return bool(is_excused) and not looks_direct(ended.measures, last)


def _may_hide_error(ended: Refinement, prover: Prover) -> bool:
    target = ended.target
    if not target.is_default_accuracy or ended.is_one_pass or not ended.iterations:
        return False
    is_met = ended.measures.norm <= target.tolerance
    return not is_met and prover.may_hide_error(ended.residual, ended.potentials)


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
    x, unit = ended.potentials, ended.supply.unit
    if ldexp(ended.measures.largest_potential, unit) >= np.finfo(np.float64).tiny:
        rescale(rescale(x, unit, x), -unit, x)
        ended.measures = ended.system.measure(
            ended.supply.values, x, ended.residual, True, 1
        )
        ended.norms[-1] = ended.measures.whole_norm


def _meets_the_whole_b(ended: Refinement) -> bool:
    """Whether x solves the caller's b, although b was flagged as inconsistent.

    If it does, this clears the flag, and records the residual against the whole b.
    """
    supply, job = ended.supply, ended.job
    if not supply.may_be_consistent(ended.measures):
        return False
    found = job.system.measure(
        supply.whole(), ended.potentials, NOWHERE, True, job.threads
    )
    allowed = (job.limits.rtol or SILENT_IMBALANCE) * supply.norm
    is_over = ended.next is Next.CONVERGED or job.system.mapping.is_skewed
    is_accurate = is_at_floor(found) or not ended.target.is_default_accuracy
    if is_met := is_over and is_accurate and found.whole_norm <= allowed:
        supply.keep_imbalance()
        ended.norms[-1] = found.whole_norm
    return is_met


def _cause(ended: Refinement) -> str | None:
    if (
        ended.supply.rounding > ended.target.allowed
        and not ended.target.is_default_accuracy
    ):
        return "the rounding floor of b was reached"
    if ended.next is Next.STALLED and ended.system.is_rough:
        return "A's float32 rounding outweighs its weakest ties"
    if _is_breakdown(ended):
        return BREAKDOWN
    cause = CAUSES.get(ended.next)
    return cause and cause.format(ended.job.limits.maxiter)


def _is_breakdown(ended: Refinement) -> bool:
    """Whether negative energy may be the cycle's own fault. It reads weights to six
    digits, and where they cancel, that error can outweigh a weak tie."""
    system = ended.system
    is_suspect = ended.last.indefinite == NEGATIVE_ENERGY
    return is_suspect and system.may_hide_null_vectors and system.has_weak_ties


def _has_failed(ended: Refinement) -> bool:
    """Whether the method itself failed.

    Reaching the caller's maxiter, or the rounding floor, does not count.
    """
    system = ended.system
    if ended.job.limits.must_be_right:
        return True
    if ended.next is Next.CONVERGED:
        is_sound = (
            is_backward_stable(ended.measures) and not system.may_hide_null_vectors
        )
        return ended.target.is_default_accuracy and not (is_sound or system.is_rough)
    if ended.next is Next.OUT_OF_ITERATIONS:
        return ended.job.limits.maxiter_is_ours and not system.is_rough
    is_stalled = ended.next is Next.STALLED and not system.is_rough
    return is_stalled or ended.next is Next.INDEFINITE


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
    if sensitivity.may_decide(ended.measures.largest_potential, typical):
        return sensitivity.find_doubt(ended.potentials)
    return None


def judge_again(job: Job, b: NDArray[Any], x: NDArray[Any], old: Outcome) -> Outcome:
    """For an answer that was since rounded to float32, or had small entries set."""
    system, limits = job.system, job.limits
    supply = Supply(system, b, limits.rtol is not None)
    if supply.imbalance.complaint and not old.imbalance:
        supply.keep_imbalance()
    potentials: Floats = rescale(x, -supply.unit, np.empty(len(x)))
    now = system.measure(supply.values, potentials, NOWHERE, True, job.threads)

    residuals = [*old.residuals[:-1], supply.relative(now.whole_norm)]
    if x.dtype != FLOAT64 and limits.rtol is None:  # it was judged before its rounding
        return replace(old, residuals=residuals)

    def rows_are_right() -> bool:
        return is_backward_stable(now) or is_rounding(system, supply.values, potentials)

    unmet = math.hypot(now.whole_norm, supply.rounding)
    shortfall = verdict(
        unmet,
        ceiling_of(system, supply.norm, unmet),
        limits.allowed(supply),
        rows_are_right if limits.rtol is None else None,
    )
    if shortfall and x.dtype != FLOAT64:
        shortfall = f"the rounding floor of {x.dtype} was reached"
    return replace(old, residuals=residuals, shortfall=old.shortfall or shortfall)
