"""The compiled path of every factor: substitute, take the residual, and accept."""

import math

import numpy as np

from .._core.errors import quiet_arithmetic
from .._core.pool import Pool
from .._core.scaling import EPS, uneven_vector
from .._core.threads import thread_count
from .._core.types import Array, Floats
from .._core.variants import chosen_variant
from .._direct.low_degree import SMALL_SIZE
from .._direct.method import BLOCK, SMALLEST_BLOCK, Factored
from .._ext.core.vectors import largest_magnitude
from .._ext.solve import checked
from .._ext.solve.checked import CheckedSolve, describe_rows
from .._system.system import DIRECT_RESIDUAL, Kind, System

Kernel, Trust = chosen_variant(CheckedSolve), chosen_variant(checked.Trust)
# With subtraction, eps times the condition number must be under this.
SIGNED_ERROR = 1e-8


class CheckedSolver:
    """For any number of columns and of callers. The set-up fills in `trust`."""

    def __init__(self, system: System, method: Factored, workers: int | None) -> None:
        self.system, self.method, self.trust = system, method, Trust()
        self.workers = 1 if system.size <= SMALL_SIZE else workers
        self.trust.keeps_small_entries = system.keeps_small_entries
        stored, mapping = system.stored, system.mapping
        sums = stored.sums if system.is_plain else stored.diagonal
        self._rows, self._scalings = describe_rows(system.row_scales, sums), None
        if not mapping.is_identity:
            left, right = map(np.ascontiguousarray, mapping.scalings(system.size))
            self._scalings = left, right
        self._idle: tuple[Pool[CheckedSolve], Pool[CheckedSolve]] = Pool(), Pool()
        self._block_workers = workers

    @staticmethod
    def suits(system: System) -> bool:
        mapping = system.mapping  # a mean of unlike mirror entries spoils small ones
        is_odd = system.has_doubts or system.exponent or mapping.has_unequal_mirrors
        return mapping.is_diagonal and system.size > 0 and not is_odd

    def take(self, is_block: bool = False) -> tuple[CheckedSolve, int]:
        """A kernel and its threads, which go back by `give_back`."""
        threads = thread_count(self._block_workers if is_block else self.workers)
        if kernel := self._idle[is_block].take(threads):
            return kernel, threads
        system, exact = self.system, self.method.solver(is_block, threads)
        nulls = system.left_null_space, system.null_space
        parts = system.stored.graph, self._rows, self._scalings, nulls, system.is_plain
        return Kernel(exact, self.trust, *parts, threads), threads

    def give_back(self, kernel: CheckedSolve, threads: int) -> None:
        self._idle[kernel.exact.width > 1].give_back(threads, kernel)

    def at_once(self, b: object) -> Floats | None:
        kernel, threads = self.take()
        x = kernel.at_once(b)
        self._idle[0].give_back(threads, kernel)
        return x

    def solve(self, b: Array, rtol: float, is_single: bool) -> tuple[Floats, Floats]:
        """(x in float64, each column's relative residual or NaN if not accepted)."""
        if b.dtype.char != "d" or not (b.flags.aligned and b.dtype.isnative):
            b = b.astype(np.float64)
        x, residuals = np.empty(b.shape, order="F"), np.empty(count := b.shape[1])
        in_blocks = count if count % BLOCK >= SMALLEST_BLOCK else count - count % BLOCK
        for is_block, part in enumerate([slice(in_blocks, count), slice(0, in_blocks)]):
            if part.start < part.stop:
                kernel, threads = self.take(bool(is_block))
                kernel.solve(b[:, part], x[:, part], residuals[part], rtol, is_single)
                self.give_back(kernel, threads)
        return x, residuals

    @quiet_arithmetic
    def measure_a_graph(self, subtracts: bool) -> None:
        """A factor without subtraction errs by about eps A⁻¹|b|, whatever the condition
        number. So one solve for b = 1 gives a bound for every b."""
        system, scales = self.system, self.system.row_scales
        if not subtracts:
            self.trust.reach = self._reach(np.ones(len(scales)))
            return
        condition = self._reach(np.abs(scales))
        if system.may_hide_null_vectors:  # one of which may be orthogonal to that
            system.constants.remove(uneven := uneven_vector(len(scales)) * scales)
            condition += self._reach(uneven)
        self.trust.rounding = DIRECT_RESIDUAL * (system.kind is Kind.DIRECTED)
        if not EPS * condition <= SIGNED_ERROR:
            self.trust.reach = math.inf
        elif system.null_space.dimension:  # projecting b loads the light rows too
            self.trust.reach = self._reach(np.ones(len(scales))) / 100

    def _reach(self, b: Floats) -> float:
        """The largest entry of the solution, which overwrites b."""
        (kernel, threads), scalings = self.take(), self._scalings
        kernel.exact.apply([b * abs(scalings[0]) if scalings else b], [b])
        self.give_back(kernel, threads)
        return largest_magnitude(b * scalings[1] if scalings else b)
