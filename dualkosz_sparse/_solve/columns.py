"""Vectors and blocks of any type, seen as blocks of real columns."""

from typing import Any

import numpy as np

from .._core.types import Array
from .._ext.core import arena
from .._system.stored import StoredMatrix

# Rows that are transposed at a time, so that both sides stay in the cache.
TILE_ROWS = 4096


def as_real(stored: StoredMatrix, b: Array, dtype: np.dtype[Any]) -> Array:
    """If only `dtype` is complex, a column's two parts become two columns. If A is too,
    they become the two rows of its real form."""
    block = b[:, None] if b.ndim == 1 else b
    if dtype.kind != "c":
        return block
    if stored.complex_matrix is not None:
        return np.ascontiguousarray(block.T, complex).view(float).T
    parts = np.stack([block.real, block.imag], axis=-1)
    return parts.reshape(len(block), 2 * block.shape[1])


def as_callers(
    stored: StoredMatrix, x: Array, dtype: np.dtype[Any], shape: tuple[int, ...]
) -> Array:
    """Undoes `as_real` for a float64 block in Fortran order, and rounds to `dtype`."""
    if dtype.char == "d":
        return x.reshape(shape)
    with np.errstate(all="ignore"):
        if stored.complex_matrix is not None:
            x = x.T.view(complex).T
        elif dtype.kind == "c":
            parts, x = x, np.empty((len(x), x.shape[1] // 2), dtype, order="F")
            x.real, x.imag = parts[:, ::2], parts[:, 1::2]
        return x.astype(dtype, copy=False).reshape(shape)


def gathered(block: Array) -> list[Array]:
    """Contiguous columns. Those of a C-ordered block are read together, just once."""
    if block.shape[1] == 1 or block.flags.f_contiguous:
        return list(block.T)
    copy = arena.empty(block.size, block.dtype).reshape(block.shape[::-1])
    for first in range(0, len(block), TILE_ROWS):
        rows = slice(first, first + TILE_ROWS)
        copy[:, rows] = block[rows].T
    return list(copy)
