"""What a pickled solver holds: plain arrays and options, from which it is rebuilt.

No class of ours but `DualKOSZ` is named in a pickle, so all others are free to change.
"""

import time
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._errors import quiet_arithmetic
from ._given import Given, read_given
from ._input import as_matrix
from ._methods import Recipe
from ._prepared import Prepared, prepare
from ._threads import thread_count

FORMAT_VERSION = 1


@quiet_arithmetic
def pack(prepared: Prepared) -> dict[str, Any]:
    """`basis` is the matrix whose structure an update has kept, or None."""
    return {
        "format_version": FORMAT_VERSION,
        "matrix": _pack_matrix(prepared.system.given),
        "basis": prepared.basis and _pack_matrix(prepared.basis.given),
        **prepared.recipe._asdict(),
    }


def unpack(state: dict[str, Any]) -> Prepared:
    started, version = time.perf_counter(), state.get("format_version")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"this solver was pickled in format {version}, but this release reads "
            f"formats up to {FORMAT_VERSION}; upgrade dualkosz-sparse"
        )
    recipe = Recipe(*(state[field] for field in Recipe._fields))
    threads = thread_count(recipe.workers)
    given = _unpack_matrix(state["matrix"], threads)
    if state["basis"] is None:
        return prepare(given, recipe, started)
    basis = prepare(_unpack_matrix(state["basis"], threads), recipe, started)
    return basis.updated(given, started)


def _pack_matrix(given: Given) -> dict[str, Any]:
    matrix = given.matrix()
    return {
        "indptr": matrix.indptr,
        "indices": matrix.indices,
        "data": matrix.data,
        "dtype": given.dtype.char,
    }


def _unpack_matrix(stored: dict[str, Any], threads: int) -> Given:
    size = len(stored["indptr"]) - 1
    matrix = sp.csr_array((size, size))  # filled in unchecked, for our own checks
    matrix.indptr, matrix.indices = stored["indptr"], stored["indices"]
    matrix.data = stored["data"]
    return read_given(as_matrix(matrix), threads, np.dtype(stored["dtype"]))
