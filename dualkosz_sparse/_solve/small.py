"""A short cut for one small, ordinary system, where Python's own time would dominate.

It takes the steps that `DualKOSZ` would take, and gives the same bits. At the first
sign of anything unusual it gives up, and leaves the judgement to the full path.
"""

import numpy as np

from .._core.errors import UnsupportedMatrixError, quiet_arithmetic
from .._core.scaling import EPS, norm
from .._core.types import Floats, Matrix
from .._ext.core.graph import Indefinite
from .._ext.core.vectors import largest_magnitude
from .._multilevel.coarsening import SMALL_SIZE, factor_whole
from .._system.consistency import is_unmeasurable, remove_imbalance
from .._system.reduction import as_it_stands
from .._system.stored import read_matrix
from .stopping import LastRound, looks_direct

# A supply within this range needs no change of unit.
SUPPLY_RANGE = (1e-50, 1e50)


def is_small(A: Matrix, b: Matrix) -> bool:
    """A comes from `as_matrix`."""
    return (
        type(b) is np.ndarray
        and b.size <= SMALL_SIZE
        and b.shape == A.shape[:1]
        and b.dtype == np.float64
        and b.flags.contiguous
        and A.dtype.kind != "c"
    )


@quiet_arithmetic
def solve_small(A: Matrix, b: Floats) -> Floats | None:
    if not SUPPLY_RANGE[0] < largest_magnitude(b) < SUPPLY_RANGE[1]:
        return None
    try:
        stored = read_matrix(A, 1)
        is_ordinary = not (stored.traits or stored.exponent)
        system = as_it_stands(stored, 1) if is_ordinary else None
        factor = None if system is None else factor_whole(system.graph)
    except (Indefinite, UnsupportedMatrixError):
        return None
    if system is None or factor is None or system.has_doubts:
        return None
    nulls, residual = system.null_space, np.empty(len(b))
    balanced = b
    if nulls.dimension:
        balanced = b.copy()
        imbalance = remove_imbalance(system, balanced, EPS, 0)
        if imbalance.complaint:
            return None
        b = b if is_unmeasurable(imbalance, norm(b)) else balanced
    x = factor.potentials(balanced)
    if nulls.dimension:
        nulls.remove(x)
    system.measure(b, x, residual, True, 1)
    if nulls.dimension:
        nulls.remove(residual)
    correction = factor.potentials(residual)
    if nulls.dimension:
        nulls.remove(correction, -nulls.means(x))
    x += correction
    measures = system.measure(b, x, residual, True, 1)
    is_done = looks_direct(measures, LastRound(largest_magnitude(correction)))
    return x if is_done else None
