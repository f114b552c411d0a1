"""Entries far below the largest, made right relative to themselves, scale by scale.

An iteration leaves an error of one size everywhere. Rows for which that is rounding
are settled, and their residual is dropped. Solving for the rest lowers the error by
some twelve decades, and disturbs nothing that was settled.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from .._core.method import Correction, Goal, Workspace
from .._core.scaling import TINY, exponent_of, ldexp, norm, rescale
from .._core.types import Array, Floats, Mask
from .._ext.core.vectors import largest_magnitude
from .._ext.solve.unsettled import keep_unsettled
from .._system.system import System
from .acceptance import Need, Outcome
from .refinement import Job, Refinement
from .stopping import DIRECT_CORRECTION

# Componentwise backward errors: a row is left alone under the first, and the answer is
# good under the second.
SETTLED, GOOD = 1e-13, 1e-10
# Each step aims to shrink the residual by the first, and must by the second.
DEPTH, LEAST_GAIN = 1e-12, 0.01
# Subnormal numbers have lost digits, so potentials count as at least this many `tiny`.
UNDERFLOW_MARGIN = 1e3
# Terms up to this power of two can be added up without overflow.
LARGEST_EXPONENT = 1000
# Small entries may take this many times our own limit on iterations.
SCALES = 4


def has_small_entries(ended: Refinement) -> bool:
    """Whether some entries of x are far below the largest and still inaccurate.

    Always false if the caller gave rtol or atol. A singular block has no small
    entries to keep, since its mean is removed.
    """
    job, system, supply, x = ended.job, ended.system, ended.supply, ended.potentials
    if job.request.rtol is not None or job.request.atol:
        return False
    if system.is_wholly_singular or not (system.keeps_small_entries and x.any()):
        return False
    if supply.unit <= 0:
        return _keep_unsettled(job, supply.values, x, ended.residual, supply.unit)
    return _measure(job, *_widened(job, supply.b, x, supply.unit))


def _widened(
    job: Job, b: Array, x: Floats, unit: int
) -> tuple[Floats, Floats, Floats, int]:
    """(supply, potentials, room for the residual, their unit), from x * 2**unit.

    The largest terms come near overflow, so that the smallest are far from underflow.
    """
    system = job.system
    largest = exponent_of(x) + max(exponent_of(system.row_scales), 0)
    wide = unit + largest - LARGEST_EXPONENT
    supply = rescale(b, -wide - system.exponent, np.empty(len(x)))
    return supply, rescale(x, unit - wide, np.empty(len(x))), np.empty(len(x)), wide


def _measure(job: Job, supply: Floats, x: Floats, residual: Floats, unit: int) -> bool:
    job.system.solve_dirichlet_rows(supply, x, residual, True, job.threads)
    return _keep_unsettled(job, supply, x, residual, unit)


def _keep_unsettled(
    job: Job, supply: Floats, x: Floats, residual: Floats, unit: int
) -> bool:
    """Clear the residual of the rows that have settled, and say if any is left."""
    system, stored = job.system, job.system.stored
    if system.null_space.dimension:
        residual[system.singular_rows] = 0
    tiny = ldexp(max(float(np.finfo(job.request.dtype).tiny), TINY), -unit)
    limits = SETTLED, UNDERFLOW_MARGIN * max(tiny, TINY)
    worst = keep_unsettled(stored.graph, stored.diagonal, supply, x, residual, *limits)
    return worst > GOOD


def settle_small_entries(
    job: Job, workspace: Workspace, b: Array, x: Floats, old: Outcome
) -> Outcome:
    """Improves x in place. The outcome counts these iterations alone."""
    x[_out_of_reach(job.system, b)] = 0
    supply, potentials, residual, unit = wide = _widened(job, b, x, 0)
    most = job.maxiter * (SCALES if job.request.maxiter is None else 1)
    left, last_size, correction = most - old.iterations, math.inf, np.empty(len(x))
    largest_allowed = DIRECT_CORRECTION * largest_magnitude(potentials)

    def report(exponent: int) -> None:
        assert job.request.callback is not None
        current = potentials + rescale(correction, exponent, np.empty(len(x)))
        job.request.callback(rescale(current, unit, current))

    while (is_unsettled := _measure(job, *wide)) and left > 0:
        size, exponent = norm(residual), exponent_of(residual)
        if not size < LEAST_GAIN * last_size:
            break
        goal = Goal(DEPTH * norm(rescale(residual, -exponent, residual)), 0.0, left)
        observe = partial(report, exponent) if job.request.callback else None
        wanted = Correction(residual, goal, correction, observe)
        left, last_size = left - workspace.correct([wanted])[0].iterations, size
        # Near singularity, the residual that was dropped mattered to all entries.
        rescale(correction, exponent, correction)
        if not largest_magnitude(correction) <= largest_allowed:
            break
        potentials += correction
    rescale(potentials, unit, x)
    is_unsettled &= not (left > 0 and _may_cancel(job.system, supply))
    spent, cause = most - old.iterations - left, "its smallest entries did not settle"
    new = replace(old, iterations=spent, residuals=old.residuals[-1:] * (spent + 1))
    new.shortfall = cause if is_unsettled else None
    new.need = Need.ANY_METHOD if is_unsettled and job.request.must_be_right else None
    return new


def _out_of_reach(system: System, b: Array) -> Mask:
    """The unknowns that are exactly 0, since no path leads from them to a supply."""
    size, is_zero = system.size, np.full(system.size + 1, not system.interior)
    starts, heads, _, _ = system.stored.graph.arrays()
    # Read by columns, the edges are reversed. One more vertex leads to each supply.
    edges = sp.csc_array((np.ones(len(heads)), heads, starts), (size, size))
    supplies = sp.csc_array((b != 0)[None], dtype=float)
    whole = sp.bmat([[edges, None], [supplies, sp.csc_array((1, 1))]], "csr")
    is_zero[breadth_first_order(whole, size, return_predecessors=False)] = False
    return is_zero[:size]


def _may_cancel(system: System, supply: Floats) -> bool:
    """Entries that are small, or 0, because terms cancel are lost to any solver."""
    if system.may_hide_null_vectors or system.graph.arrays()[2].min(initial=0) < 0:
        return True
    on_graph = system.mapping.scalings(system.size)[0] * supply
    return bool(len(system.mapping.twins) or on_graph.min() < 0 < on_graph.max())
