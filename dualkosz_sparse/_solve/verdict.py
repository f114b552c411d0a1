"""The one rule that every answer must pass, on the caller's own A and b."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

import numpy as np
import scipy.sparse as sp

from .._core.errors import UnsupportedMatrixError, refusal
from .._core.scaling import EPS, norm
from .._core.types import Floats
from .._ext.system.residual import exact_residual
from .._system.consistency import Doubt, Unbalanced
from .._system.system import System
from .stopping import DIRECT_CORRECTION, DIRECT_RESIDUAL, Limits

# Rounding in A itself excuses no residual over this fraction of b: the matrix as stored
# and the one that was meant then have different answers.
LARGEST_EXCUSED = 1e-2
# If A may be singular, no residual over this fraction of b passes as rounding. A system
# with no solution has a huge x, whose rounding explains any residual.
LARGEST_RESIDUAL = 0.5
EXACTLY_SINGULAR = "SuperLU finds A exactly singular"
OUT_OF_RANGE = "the solution is outside the range of"


class Need(Enum):
    """What a further attempt could do for an answer."""

    REFINEMENT = auto()
    ANOTHER_METHOD = auto()
    SMALL_ENTRIES = auto()
    A_FACTOR = auto()  # since the iteration cannot settle the small entries
    # It stalled on a tiny residual. That is a solution only if A is singular.
    SECOND_OPINION = auto()


@dataclass(slots=True)
class Outcome:
    """How one right-hand side ended. Residuals are relative to it."""

    iterations: int
    residuals: list[float]
    shortfall: str | None = None  # the verdict, unless it passed
    need: Need | None = None
    imbalance: Unbalanced | None = None
    doubt: Doubt | None = None
    refusal: UnsupportedMatrixError | None = None  # if SuperLU may do better
    column: int | None = None

    def has_converged(self) -> bool:
        return not (self.shortfall or (self.imbalance and self.imbalance.is_decisive))


def verdict(
    residual_norm: float,
    ceiling: float,
    tolerance: float,
    rows_are_right: Callable[[], bool] | Literal[True] | None,
    cause: str | None = None,
) -> str | None:
    """Why an answer fails, or None if it passes.

    `rows_are_right` says whether rounding explains the residual in every row. Pass None
    to judge by `tolerance` alone. It explains no residual over `ceiling`. `cause` is
    why the attempt itself gave up, if it did.
    """
    if cause or (residual_norm <= tolerance and (tolerance or not rows_are_right)):
        return cause
    if rows_are_right is None:
        return "the rounding floor was reached"
    if not residual_norm <= ceiling:
        return "its residual is as large as b: A is nearly singular or badly scaled"
    if rows_are_right is True or rows_are_right():
        return None
    return "its residual is too large to be rounding"


def failure(shortfall: str) -> UnsupportedMatrixError:
    """The error in place of an answer that had to be right."""
    cause = f"the solve found no accurate answer ({shortfall})"
    return refusal(cause, "with rtol, it would return its best one")


def settle(
    outcomes: list[Outcome], parts: int, limits: Limits
) -> UnsupportedMatrixError | None:
    """Name each outcome's column, and return the first refusal. A column of b has
    `parts` outcomes, and 0 stands for a b of one dimension."""
    refused = None
    for index, outcome in enumerate(outcomes):
        outcome.column = index // parts if parts else None
        if outcome.shortfall and limits.must_be_right and not outcome.refusal:
            outcome.refusal = failure(outcome.shortfall)
        refused = refused or outcome.refusal
    return refused


def ceiling_of(system: System, b_norm: float, residual_norm: float) -> float:
    """For `verdict`. Rounding even an exact x can leave a residual larger than b."""
    usual = LARGEST_RESIDUAL * b_norm
    is_usual = residual_norm <= usual or system.may_be_singular
    return usual if is_usual else sys.float_info.max


def out_of_range(
    largest: float, is_zero: bool, dtype: np.dtype[np.generic]
) -> str | None:
    """A cause for `verdict`, if `dtype` cannot hold x's largest entry."""
    limits = np.finfo(dtype)  # type: ignore[type-var]
    if is_zero or float(limits.tiny) <= largest <= float(limits.max):
        return None
    return f"{OUT_OF_RANGE} {limits.dtype}"


def is_rounding(system: System, supply: Floats, potentials: Floats) -> bool:
    """Whether rounding explains supply - A potentials, in norm and row by row."""
    stored = system.stored
    starts, neighbours, weights, _ = stored.graph.arrays()
    residual = exact_residual(stored.graph, stored.diagonal, supply, potentials)
    sizes = np.abs(potentials)
    pulls = sp.csr_array((np.abs(weights), neighbours, starts), (len(sizes),) * 2)
    terms = np.abs(supply) + np.abs(stored.diagonal) * sizes + pulls @ sizes
    # Each entry of A was rounded, and the diagonal is often a sum of its row.
    errors = stored.precision()[0] * (DIRECT_RESIDUAL / EPS + np.diff(starts))
    excused = min(norm(errors * terms), LARGEST_EXCUSED * norm(supply))
    if not norm(residual) <= max(DIRECT_RESIDUAL * norm(terms), excused):
        return False
    reach = terms + np.abs(system.row_scales) * sizes.max(initial=0)
    allowed = (errors + DIRECT_CORRECTION) * reach
    if system.null_space.dimension:  # least squares spreads rounding over all rows
        allowed += system.floating_rows * norm(errors * terms) / math.sqrt(system.size)
    return bool((np.abs(residual) <= allowed).all())
