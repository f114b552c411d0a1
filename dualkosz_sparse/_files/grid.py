"""Text that holds a whole matrix: as many rows as columns, perhaps with labels."""

from itertools import product

import numpy as np

from .._core.types import Floats
from .edge_columns import named_ends
from .labels import Labels, tidied, unpadded
from .numerals import is_integer, is_number
from .table import Table

EDGE_COLUMNS = 3  # a table that is no wider may as well be an edge list


def read_grid(table: Table, read_as: str | None) -> tuple[Floats, Labels] | None:
    """None if it is not one, and the table is then as it was."""
    if read_as == "edges" or table.options.columns is not None:
        return None
    rows, width = table.rows, table.usual_width()
    if not width <= len(rows) + 1 <= width + 30:  # a few may be titles
        return None
    for has_header, has_labels in product((True, False), repeat=2):
        size = width - has_labels
        if len(rows) < size + has_header or size < 2:
            continue
        top = table.row(len(rows) - size - 1) if has_header else []
        has_titles = len(rows) > size + has_header
        if (named_ends(top) and top[-1] != f"V{size}") or (
            has_titles and not has_header
        ):
            continue
        table.rows = rows[-size:]
        names = [table.row(k)[0] for k in range(size)] if has_labels else top
        if (table.widths == width).all() and _fits(table, top, names, read_as):
            columns = range(has_labels, width)
            matrix = np.column_stack([table.numbers(column) for column in columns])
            is_named = has_labels and names == top[-size:] != _counted(size)
            if read_as or is_named or _is_surely_a_matrix(table, matrix):
                if has_titles:
                    table.source.notes.append("what is above its header is skipped")
                return matrix, _labels(table, names, size)
        table.rows = rows
    return None


def _counted(size: int) -> list[str]:
    """What pandas calls columns that have no names."""
    return [str(k) for k in range(size)]


def _fits(table: Table, top: list[str], names: list[str], asked: str | None) -> bool:
    """Whether the header and the rows' labels, where there are any, are a matrix's."""
    size, row = len(table.rows), table.row(0)
    has_labels = len(row) > size
    if has_labels and top:
        header = [name.casefold() for name in top[-size:]]
        by_r = [f"v{k + 1}" for k in range(size)]
        is_corner = len(top) == size or not is_number(top[0])
        if is_corner and header == [name.casefold() for name in names]:
            return True
        if not (is_corner and header == by_r and (asked or size > EDGE_COLUMNS)):
            return False
    elif has_labels and not (asked and size >= EDGE_COLUMNS):
        return False
    elif top:
        are_words = len(top) == size and not any(map(is_number, top))
        if not (
            (top == _counted(size) or are_words) and (asked or size > EDGE_COLUMNS)
        ):
            return False
    return all(map(is_number, row[has_labels:] + table.row(size - 1)[has_labels:]))


def _is_surely_a_matrix(table: Table, matrix: Floats) -> bool:
    is_symmetric = np.array_equal(matrix, matrix.T)
    if len(matrix) > EDGE_COLUMNS:
        return is_symmetric or not matrix.diagonal().any()
    if len(matrix) == EDGE_COLUMNS and (
        not matrix.diagonal().any() or (is_symmetric and matrix.min() < 0)
    ):
        raise table.source.fault(
            "it could be a matrix or three edges; pass --as adjacency, system or edges"
        )
    return False


def _labels(table: Table, header: list[str], size: int) -> Labels:
    if not header:
        return Labels(range(size), are_numbers=True)
    names = [unpadded(tidied(name)) for name in header]
    if len(set(names)) < size:
        raise table.source.fault("two of the matrix's columns have the same label")
    numbers = [int(name) for name in names if is_integer(name)]
    return Labels(names, len(numbers) == size and numbers == sorted(numbers))
