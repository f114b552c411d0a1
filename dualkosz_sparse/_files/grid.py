"""Text that holds a whole matrix: as many rows as columns, perhaps with labels."""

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
    for has_header, has_labels in ((True, True), (True, False), (False, False)):
        size = width - has_labels
        if len(rows) < size + has_header or size < 2:
            continue
        top = table.row(len(rows) - size - 1) if has_header else []
        if named_ends(top) or (len(top) > size and is_number(top[0])):
            continue
        header = top[-size:] if has_labels else top
        table.rows = rows[-size:]
        if _fits(table, header, has_labels, len(rows) > size, read_as):
            columns = range(has_labels, width)
            matrix = np.column_stack([table.numbers(column) for column in columns])
            is_named = has_labels and header != [str(k) for k in range(size)]
            if read_as or is_named or _is_surely_a_matrix(table, matrix):
                if titles := len(rows) - size - has_header:
                    table.source.notes.append(f"rows skipped as titles: {titles}")
                return matrix, _labels(table, header, size)
        table.rows = rows
    return None


def _fits(
    table: Table, header: list[str], has_labels: bool, has_top: bool, asked: str | None
) -> bool:
    size = len(table.rows)
    if (table.widths != size + has_labels).any():
        return False
    if has_labels:
        return [table.row(k)[0] for k in range(size)] == header
    if not all(is_number(cell) for k in (0, size - 1) for cell in table.row(k)):
        return False
    if not header:
        return not has_top
    are_counted = header == [str(k) for k in range(size)]  # by pandas
    are_words = len(header) == size and not any(map(is_number, header))
    return (are_counted or are_words) and (bool(asked) or size > EDGE_COLUMNS)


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
