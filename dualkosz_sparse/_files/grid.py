"""Text that holds a whole matrix: as many rows as columns, perhaps with labels."""

import numpy as np

from .._core.types import Floats
from .edge_columns import KNOWN, named_ends
from .heading import MOST_TITLES, is_numbering, matching
from .numerals import is_number
from .table import Table

EDGE_COLUMNS = 3  # a table that is no wider may as well be an edge list
AS = "--as adjacency, --as system or --as edges"


def read_grid(table: Table) -> tuple[Floats, list[str]] | None:
    """(the matrix, its labels or []). None leaves the table as it was."""
    rows, width, asked = table.rows, table.width, table.options.read_as
    for size in (width, width - 1):  # without and with labels beside the rows
        if not 2 <= size <= len(rows) <= size + MOST_TITLES:
            continue
        titles = list(map(table.row, range(len(rows) - size)))
        top = titles.pop() if titles and len(titles[-1]) >= size else []
        side = table.texts(table.cells([0])[-size:]) if size < width else []
        corner, names = top[:-size], [name.casefold() for name in top[-size:]]
        is_named = names == [name.casefold() for name in side] != []
        is_sure = is_named or asked or size > EDGE_COLUMNS
        is_counted = names == [f"v{k + 1}" for k in range(size)] or is_numbering(top)
        is_list = any(map(named_ends, [top, *titles])) or matching(KNOWN, top) or corner
        is_plain = asked and size > 2 > len(top) if side else not is_list
        words = sum(titles, corner if is_named or is_counted else top)
        fits = is_named or (is_sure if is_counted else is_plain)
        body = [cell for k in (-size, -2, -1) for cell in table.row(k)[-size:]]
        is_square = (table.widths[-size:] == width).all() and all(map(is_number, body))
        if fits and is_square and not any(map(is_number, words)):
            table.keep(rows[-size:])
            matrix = table.numbers(range(width - size, width), "--as edges, or mend it")
            if is_sure:
                return matrix, side or top[-size:]
            if not _are_plainly_edges(matrix):
                raise table.source.fault("it could be a matrix or a list of edges", AS)
            table.keep(rows)
    return None


def _are_plainly_edges(matrix: Floats) -> bool:
    """A path, star or triangle of numbered vertices, with no trait of a matrix."""
    ends, diagonal, size = matrix[:, :2], matrix.diagonal(), len(matrix)
    edges = {frozenset(pair) for pair in ends.tolist() if pair[0] != pair[1]}
    is_graph = len(edges) == size >= len(set(ends.flat)) - 1 and not (ends % 1).any()
    traits = [
        not diagonal.any() or (diagonal == matrix.max(axis=1)).all(),
        size == EDGE_COLUMNS and (matrix == matrix.T).all(),
        np.allclose(matrix.sum(axis=1), matrix[0].sum()) or matrix.min() < 0,
    ]
    return is_graph and not any(traits)
