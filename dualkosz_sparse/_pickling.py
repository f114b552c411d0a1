"""What a pickled solver holds: plain arrays and options, from which it is rebuilt.

No class of ours but `DualKOSZ` is named in a pickle, so all others are free to change.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ._given import Given, read_given
from ._threads import thread_count

FORMAT_VERSION = 1


class Recipe(NamedTuple):
    """The choices that, with the matrix, fix a solver bit for bit."""

    method: str
    seed: int
    workers: int | None
    options: dict[str, Any]


def pack(given: Given, recipe: Recipe) -> dict[str, Any]:
    matrix = given.matrix()
    return {
        "format_version": FORMAT_VERSION,
        "indptr": matrix.indptr,
        "indices": matrix.indices,
        "data": matrix.data,
        "dtype": given.dtype.char,
        **recipe._asdict(),
    }


def unpack(state: dict[str, Any]) -> tuple[Given, Recipe]:
    version = state.get("format_version")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"this solver was pickled in format {version}, but this release reads "
            f"formats up to {FORMAT_VERSION}; upgrade dualkosz-sparse"
        )
    recipe = Recipe(*(state[field] for field in Recipe._fields))
    size = len(state["indptr"]) - 1
    matrix = sp.csr_array((size, size))  # filled in unchecked, for our own checks
    matrix.indptr, matrix.indices = state["indptr"], state["indices"]
    matrix.data = state["data"]
    threads = thread_count(recipe.workers)
    return read_given(matrix, threads, np.dtype(state["dtype"])), recipe
