"""The one rule that every answer must pass, on the caller's own A and b."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .._core.scaling import EPS, norm
from .._core.types import Floats
from .._ext.system.residual import exact_residual
from .._system.system import System
from .stopping import DIRECT_CORRECTION, DIRECT_RESIDUAL

# Rounding in A itself excuses no residual over this share of b: the matrix as stored
# and the one that was meant then have different answers.
LARGEST_EXCUSED = 1e-2
# With no tolerance, no residual over this fraction of b passes, whatever explains it.
# A system with no solution has a huge x whose rounding explains any residual.
LARGEST_RESIDUAL = 0.5


def find_shortfall(
    residual: float, size: float, tolerance: float, rows_are_right: Callable[[], bool]
) -> str | None:
    """Why an answer fails, from the norms of its residual and of b. None if it passes.

    `rows_are_right` says whether rounding explains the residual in every row. A caller
    who gave `rtol` is not content with that, so it then returns False.
    """
    if residual <= tolerance and tolerance:
        return None
    if not residual <= LARGEST_RESIDUAL * size:
        return "its residual is as large as b: A is nearly singular or badly scaled"
    return None if rows_are_right() else "its residual is too large to be rounding"


def is_rounding(system: System, supply: Floats, potentials: Floats) -> bool:
    """Whether rounding explains supply - A potentials, in norm and row by row."""
    stored = system.stored
    starts, neighbours, weights, _ = stored.graph.arrays()
    unmet = exact_residual(stored.graph, stored.diagonal, supply, potentials)
    sizes, diagonal = np.abs(potentials), np.abs(stored.diagonal)
    scales = np.abs(system.row_scales)
    pulls = sp.csr_array((np.abs(weights), neighbours, starts), (len(sizes),) * 2)
    terms = np.abs(supply) + diagonal * sizes + pulls @ sizes
    # Each entry of A was rounded, and the diagonal is often a sum of its row.
    shares = stored.precision()[0] * (DIRECT_RESIDUAL / EPS + np.diff(starts))
    excused = min(norm(shares * terms), LARGEST_EXCUSED * norm(supply))
    if not norm(unmet) <= max(DIRECT_RESIDUAL * norm(terms), excused):
        return False
    allowed = (shares + DIRECT_CORRECTION) * (terms + scales * sizes.max(initial=0))
    if system.null_space.dimension:  # least squares spreads rounding over all rows
        allowed += system.floating_rows * norm(shares * terms) / math.sqrt(system.size)
    return bool((np.abs(unmet) <= allowed).all())
