"""Blocks and complex vectors, seen as real columns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._ext.core import arena

# Rows that are transposed at a time, so that both sides stay in the cache.
TILE_ROWS = 4096


def columns_of(block: NDArray[Any]) -> list[NDArray[Any]]:
    return list(block.T) if block.ndim == 2 else [block]


def real_block(block: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """If `dtype` is complex, each column becomes its real and its imaginary part."""
    if dtype.kind != "c":
        return block
    parts = np.stack([block.real, block.imag], axis=-1)
    return parts.reshape(len(block), 2 * len(columns_of(block)))


def complex_block(
    x: NDArray[Any], dtype: np.dtype[Any], shape: tuple[int, ...]
) -> NDArray[Any]:
    """Undoes `real_block`, and rounds to `dtype`."""
    if dtype.kind != "c":
        return x.astype(dtype, copy=False).reshape(shape)
    result = np.empty(shape, dtype, order="F")
    result.real, result.imag = (x[:, part::2].reshape(shape) for part in (0, 1))
    return result


def real_columns(block: NDArray[Any], is_complex: bool) -> list[NDArray[Any]]:
    """Views of each column, or of its real and then its imaginary part."""
    columns = columns_of(block)
    if is_complex:
        return [part for column in columns for part in (column.real, column.imag)]
    return columns


def gathered(columns: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """Contiguous columns. Those of a C-ordered block are read together, just once."""
    if len(columns) == 1 or columns[0].flags.contiguous:
        return columns
    count, size = len(columns), len(columns[0])
    block = arena.empty(count * size, columns[0].dtype).reshape(count, size)
    for first in range(0, size, TILE_ROWS):
        rows = slice(first, first + TILE_ROWS)
        for target, column in zip(block, columns, strict=True):
            target[rows] = column[rows]
    return list(block)
