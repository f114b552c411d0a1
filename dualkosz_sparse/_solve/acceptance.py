"""How a right-hand side ended. The rule itself is in _ext/solve/acceptance.pxd."""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import scipy.sparse as sp

from .._core.errors import UnsupportedMatrixError, refusal
from .._core.scaling import EPS, norm
from .._core.types import Floats
from .._ext.solve.acceptance import Evidence, Verdict, verdict
from .._ext.system.residual import exact_residual
from .._system.consistency import Doubt, Unbalanced
from .._system.system import DIRECT_RESIDUAL, System
from .request import Request
from .stopping import DIRECT_CORRECTION

# Rounding in A itself excuses no residual over this fraction of b: the matrix as stored
# and the one that was meant then have different answers.
LARGEST_EXCUSED = 1e-2
EXACTLY_SINGULAR = "SuperLU finds A exactly singular"
OUT_OF_RANGE = "the solution is outside the range of"
UNVERIFIED = "A is too ill-conditioned for the answer to be verified"
SHORTFALLS = {
    Verdict.ABOVE_TOLERANCE: "the rounding floor was reached",
    Verdict.AS_LARGE_AS_B: "its residual is as large as b: A is nearly singular",
    Verdict.NOT_ROUNDING: "its residual is too large to be rounding",
    Verdict.UNVERIFIED: UNVERIFIED,
}


class Need(Enum):
    """What a further route could do for an answer."""

    A_START = auto()  # there is none yet
    A_FACTOR = auto()  # of the same graph, since the iteration has failed
    ANY_METHOD = auto()  # or else an error
    SMALL_ENTRIES = auto()
    # It stalled on a tiny residual, which is a solution only if A is singular. After a
    # quick stall, only a cheap factor need check that.
    SECOND_OPINION = auto()
    CHEAP_SECOND_OPINION = auto()


@dataclass(slots=True)
class Outcome:
    """Of one column of b. Without `column`, it is the worst of those that had no other.

    Residuals are relative to b.
    """

    iterations: int
    residuals: list[float]
    shortfall: str | None = None  # why it is not accepted
    need: Need | None = None
    imbalance: Unbalanced | None = None
    doubt: Doubt | None = None
    column: int | None = None

    def has_converged(self) -> bool:
        return not (self.shortfall or (self.imbalance and self.imbalance.is_decisive))

    def continue_with(self, later: "Outcome") -> None:
        self.iterations += later.iterations
        self.residuals[-1:] = later.residuals
        self.shortfall, self.need = later.shortfall, later.need
        # A later route may take as stored what this one had reason to doubt.
        kept = self.doubt and self.doubt._replace(is_singular=False)
        self.doubt, self.imbalance = later.doubt or kept, later.imbalance


def accept(found: Evidence, tolerance: float, request: Request) -> str | None:
    """Why an answer fails, or None if it passes. `tolerance` is relative to b."""
    result = verdict(found, tolerance, request.rtol is None, request.is_single)
    if result == Verdict.OUT_OF_RANGE:
        return f"{OUT_OF_RANGE} float{32 if request.is_single else 64}"
    return SHORTFALLS.get(result)


def failure(outcome: Outcome) -> UnsupportedMatrixError:
    """The error in place of an answer."""
    cause = f"the solve found no accurate answer ({outcome.shortfall})"
    return refusal(cause, f"it gave up after {outcome.iterations:,} iterations")


def backward_error(system: System, b: Floats, x: Floats) -> float:
    """b - A x, over the most that rounding explains, in norm or in the worst row."""
    stored, sizes = system.stored, np.abs(x)
    starts, neighbours, weights, _ = stored.graph.arrays()
    residual = exact_residual(stored.graph, stored.diagonal, b, x)
    pulls = sp.csr_array((np.abs(weights), neighbours, starts), (len(sizes),) * 2)
    terms = np.abs(b) + np.abs(stored.diagonal) * sizes + pulls @ sizes
    # Each entry of A was rounded, and the diagonal is often a sum of its row.
    errors = stored.precision[0] * (DIRECT_RESIDUAL / EPS + np.diff(starts))
    excused = min(norm(errors * terms), LARGEST_EXCUSED * norm(b))
    in_norm = norm(residual) / (max(DIRECT_RESIDUAL * norm(terms), excused) or 1.0)
    reach = terms + np.abs(system.row_scales) * sizes.max(initial=0)
    allowed = (errors + DIRECT_CORRECTION) * reach
    if system.null_space.dimension:  # least squares spreads rounding over all rows
        allowed += system.singular_rows * norm(errors * terms) / math.sqrt(system.size)
    in_rows = np.abs(residual) / np.where(residual == 0, 1, allowed)
    return float(in_rows.max(initial=in_norm))
