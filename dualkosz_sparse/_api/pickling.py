"""What a pickled solver holds: plain arrays and options, from which it is rebuilt.

No class of ours but `DualKOSZ` is named in a pickle, so all others are free to change.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.errors import quiet_arithmetic
from .._core.types import Matrix
from .._solve.path import set_up, updated
from .._solve.plan import Plan
from .._solve.settings import Settings
from .._solve.solver import Solver
from .._system.stored import StoredMatrix
from .._system.validation import as_matrix

FORMAT_VERSION = 1
ORDERINGS = {
    "factor": Plan.graph_factor_that_fits,
    "directed factor": Plan.graph_factor_that_fits,
    "general factor": Plan.general_factor_that_fits,
}


@quiet_arithmetic
def pack(solver: Solver) -> dict[str, Any]:
    """`basis` is the matrix whose structure an update has kept, or None."""
    return {
        "format_version": FORMAT_VERSION,
        "matrix": _pack_matrix(solver.stored),
        "basis": solver.plan.basis and _pack_matrix(solver.plan.basis),
        "algorithm": solver.method.name,
        **solver.settings._asdict(),
    }


def unpack(state: dict[str, Any]) -> Solver:
    version = state.get("format_version")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"this solver was pickled in format {version}, but this release reads "
            f"formats up to {FORMAT_VERSION}; upgrade dualkosz-sparse"
        )
    settings = Settings(*(state[field] for field in Settings._fields))
    matrix, dtype = _unpack_matrix(state["basis"] or state["matrix"])
    solver = set_up(matrix, settings, dtype=dtype)
    if not state["basis"]:
        return solver
    # An update keeps any ordering that an earlier matrix or solve has needed.
    if (
        build := ORDERINGS.get(state.get("algorithm", ""))
    ) and not solver.method.is_exact:
        solver.plan.get(build)
    return updated(solver, *_unpack_matrix(state["matrix"]))


def _pack_matrix(stored: StoredMatrix) -> dict[str, Any]:
    matrix = stored.matrix()
    return {
        "indptr": matrix.indptr,
        "indices": matrix.indices,
        "data": matrix.data,
        "dtype": stored.dtype.char,
    }


def _unpack_matrix(packed: dict[str, Any]) -> tuple[Matrix, np.dtype[Any]]:
    size = len(packed["indptr"]) - 1
    matrix = sp.csr_array((size, size))  # filled in unchecked, for our own checks
    matrix.indptr, matrix.indices = packed["indptr"], packed["indices"]
    matrix.data = packed["data"]
    return as_matrix(matrix), np.dtype(packed["dtype"])
