"""Solves with a factor whose first answer is checked, and so needs no refinement."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.errors import quiet_arithmetic
from .._core.pool import Pool
from .._core.scaling import EPS, uneven_vector
from .._core.types import Floats, Vertices
from .._core.variants import chosen_variant
from .._direct.method import BLOCK, SMALLEST_BLOCK, Factored
from .._ext.core.graph import Graph
from .._ext.core.vectors import largest_magnitude
from .._ext.direct.exact import Substitution
from .._ext.solve.checked import CheckedSolve, describe_rows
from .._system.consistency import BALANCE_ROUNDINGS
from .._system.mapping import NullVectors
from .._system.sensitivity import Sensitivity
from .._system.system import System
from .stopping import DIRECT_CORRECTION, DIRECT_RESIDUAL
from .verdict import Need, Outcome, ceiling_of, verdict

Report = tuple[float, bool, float, float, float]
Kernel = chosen_variant(CheckedSolve)

# With negative weights, eps times the condition number must be under this.
SIGNED_ERROR = 1e-8
# A multiplier under 1e-308 underflows. Up to this largest entry of x, that harms no
# entry over SMALLEST_KEPT.
HARMLESS_LARGEST, SMALLEST_KEPT = 1e8, 1e-300
SINGLE_TINY, SINGLE_LARGEST = 2.0**-126, 2.0**127  # within the range of float32


class CheckedKernels:
    """Substitution and its residual, for any number of columns and of callers."""

    def __init__(
        self,
        substitution: Callable[[bool, int], Substitution],
        graph: Graph,
        rows: Floats,
        scalings: tuple[Floats, ...] | None,
        nulls: tuple[Vertices, Floats],
        by_drops: bool,
    ) -> None:
        """`substitution` takes (is_block, threads). The rest is for `CheckedSolve`."""
        self._substitution = substitution
        self._parts = graph, rows, scalings, nulls, by_drops
        # On an answer that needs no more work: see `Limits` in checked.pyx.
        self.limits = 0.0, 0.0, 0.0, 0.0
        self._idle: tuple[Pool[CheckedSolve], Pool[CheckedSolve]] = Pool(), Pool()

    def solve(
        self, b: NDArray[Any], rounds: bool, threads: int
    ) -> tuple[Floats, list[Report]]:
        """x is float64. With `rounds`, the residuals are those of x in float32."""
        if b.dtype.char != "d" or not (b.flags.aligned and b.dtype.isnative):
            b = b.astype(np.float64)
        x = np.empty(b.shape, order="F")
        if b.ndim == 1:
            return x, [self._solve_one(b, x, rounds, threads)]
        reports: list[Report] = []
        for first in range(0, b.shape[1], BLOCK):
            block, out = b[:, first : first + BLOCK], x[:, first : first + BLOCK]
            if block.shape[1] < SMALLEST_BLOCK:
                for column, target in zip(block.T, out.T, strict=True):
                    reports.append(self._solve_one(column, target, rounds, threads))
            else:
                kernel = self._idle[True].take(threads) or self._kernel(True, threads)
                reports += kernel.solve_block(block, out, rounds, self.limits)
                self._idle[True].give_back(threads, kernel)
        return x, reports

    def _solve_one(self, b: Floats, x: Floats, rounds: bool, threads: int) -> Report:
        kernel = self._idle[False].take(threads) or self._kernel(False, threads)
        report = kernel.solve_one(b, x, rounds, self.limits)
        self._idle[False].give_back(threads, kernel)
        return report

    def _kernel(self, is_block: bool, threads: int) -> CheckedSolve:
        return Kernel(self._substitution(is_block, threads), *self._parts, threads)

    def first_substitution(self, threads: int) -> Substitution:
        """For probes at set-up, in the memory that the first solve will use."""
        kernel = self._kernel(False, threads)
        self._idle[False].give_back(threads, kernel)
        return kernel.exact


class CheckedSolver:
    """An answer passes if its residual is rounding in every row, and its error small.

    A factor without subtraction errs by about eps A⁻¹|b|, whatever the condition
    number. So one solve for b = 1 gives a bound for every b.
    """

    @staticmethod
    def suits(system: System) -> bool:
        is_plain = not (system.has_doubts or system.exponent)
        is_plain &= not system.mapping.has_lopsided_edges  # they spoil small entries
        return is_plain and system.mapping.is_diagonal and system.size > 0

    def __init__(
        self, system: System, method: Factored, sensitivity: Sensitivity, threads: int
    ) -> None:
        self.system, stored = system, system.stored
        self._sensitivity, is_identity = sensitivity, system.mapping.is_identity
        ground = (
            stored.sums if system.graph is stored.graph else system.graph.arrays()[3]
        )
        sums = (stored.sums, system.leaks) if is_identity else (stored.diagonal, None)
        rows, has_deficit = describe_rows(system.row_scales, *sums, ground)
        rounding = scaled_rounding(system.size)
        if system.mapping.subtracts is not None:
            has_deficit = system.mapping.subtracts
            rounding = DIRECT_RESIDUAL if has_deficit else rounding
        self._scalings = None
        if not is_identity:
            sides = system.left_null_space, system.null_space
            nulls = [_null_vector(side, system.size) for side in sides]
            left, right = map(
                np.ascontiguousarray, system.mapping.scalings(system.size)
            )
            self._scalings = left, right, *nulls
        blocks = system.constants.spans(), system.constants.sizes
        self._kernels = CheckedKernels(
            method.solver, stored.graph, rows, self._scalings, blocks, is_identity
        )
        exact = self._kernels.first_substitution(threads)
        # What averaging dropped from A acts on x as a subtraction's rounding would.
        subtracts = has_deficit or system.may_hide_null_vectors or system.is_symmetrised
        gain = self._error_gain(exact, subtracts)
        self._kernels.limits = BALANCE_ROUNDINGS * EPS, rounding, gain, 0.0

    def _error_gain(self, exact: Substitution, subtracts: bool) -> float:
        """The error for a b of size 1, over the fraction of x that it may be."""
        scales = self.system.row_scales
        if not subtracts:
            return self._error(exact, np.ones(len(scales))) / DIRECT_CORRECTION
        error = self._error(exact, np.abs(scales))
        if self.system.may_hide_null_vectors:  # one of which may be orthogonal to that
            uneven = uneven_vector(len(scales)) * scales
            self.system.constants.remove(uneven)
            error += self._error(exact, uneven)
        if not error <= SIGNED_ERROR:
            return math.inf
        if self.system.null_space.dimension:  # projecting b loads the light rows too
            return self._error(exact, np.ones(len(scales))) / SIGNED_ERROR
        return 0.0

    def _error(self, exact: Substitution, response: Floats) -> float:
        """What errors of eps times `response` in the rows do to x. Overwrites it."""
        if self._scalings:
            with np.errstate(all="ignore"):
                exact.apply([response * np.abs(self._scalings[0])], [response])
                response *= self._scalings[1]
        else:
            exact.apply([response], [response])
        return EPS * largest_magnitude(response)

    def solve(
        self, b: NDArray[Any], rtol: float | None, dtype: np.dtype[Any], threads: int
    ) -> tuple[Floats, list[Outcome]]:
        """x is float64, but is judged and returned as `dtype` would round it."""
        rounds = dtype.char in "fF"
        x, reports = self._kernels.solve(b, rounds, threads)
        if b.ndim == 1:
            return x, [self._judge(reports[0], x, rtol, rounds)]
        return x, [
            self._judge(report, column, rtol, rounds)
            for report, column in zip(reports, x.T, strict=True)
        ]

    def _judge(
        self, report: Report, x: Floats, rtol: float | None, rounds: bool
    ) -> Outcome:
        residual, is_accurate, largest, largest_supply, _ = report
        if not largest_supply:
            return Outcome(0, [0.0])
        if rounds and not SINGLE_TINY <= largest <= SINGLE_LARGEST:
            is_accurate = False
        if is_accurate and has_lost_small_entries(x, largest):
            is_accurate = False
        if is_accurate and self._sensitivity.gain * largest > largest_supply:
            is_accurate = not self._sensitivity.may_decide(largest, largest_supply)
        cause = None if is_accurate else "it needs refinement"
        ceiling = ceiling_of(self.system, 1.0, residual)
        shortfall = verdict(
            residual, ceiling, rtol or 0.0, True if rtol is None else None, cause
        )
        if not shortfall:
            return Outcome(1, [1.0, residual])
        np.nan_to_num(x, False, 0, 0, 0)  # it is the first guess now
        return Outcome(1, [1.0, residual], shortfall, Need.REFINEMENT)


def scaled_rounding(size: int) -> float:
    """The most that a row's residual may be, over its scale and x's largest entry.

    The last row of a singular block gathers the rounding of all the others.
    """
    return DIRECT_RESIDUAL + 2 * EPS * math.sqrt(size)


def has_lost_small_entries(x: Floats, largest: float) -> bool:
    return largest > HARMLESS_LARGEST and not np.abs(x).min() > SMALLEST_KEPT * largest


@quiet_arithmetic
def _null_vector(nulls: NullVectors, size: int) -> Floats:
    vector = np.zeros(size)
    nulls.remove(vector, np.ones(nulls.dimension))
    return vector
