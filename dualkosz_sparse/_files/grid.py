"""Text that holds a whole matrix: as many rows as columns, perhaps with labels."""

import re

import numpy as np

from .._core.types import Floats
from .edge_columns import KNOWN, OTHER_MEANINGS, named_ends
from .heading import MOST_TITLES, is_numbering, matching
from .numerals import is_number
from .table import Table

EDGE_COLUMNS = 3  # a table that is no wider may as well be an edge list
AS = "--as adjacency, --as system or --as edges"


def read_grid(table: Table) -> tuple[Floats, list[str]] | None:
    """(the matrix, its labels or []). None leaves the table as it was."""
    rows, width, asked = table.rows, table.width, table.options.read_as
    for size in (width, width - 1):  # without and with labels beside the rows
        is_even = (table.widths[-size:] == width).all()
        if not (is_even and 2 <= size <= len(rows) <= size + MOST_TITLES):
            continue
        titles = list(map(table.row, range(len(rows) - size)))
        top = titles.pop() if titles and len(titles[-1]) >= size else []
        side = table.texts(table.cells([0])[-size:]) if size < width else []
        corner, names = top[:-size], [name.casefold() for name in top[-size:]]
        # The header repeats the rows' labels, or counts as pandas or R does ("V1"), or
        # has words that no edge list has.
        is_named = names == [name.casefold() for name in side] != []
        count = ["0"] * (names[:1] != ["0"]) + [name.lstrip("v") for name in names]
        may_count = "v1" in names if side else top and (asked or size > 2)
        is_counted = may_count and is_numbering(count)
        is_known = any(map(named_ends, [top, *titles])) or matching(KNOWN, top)
        is_plain = asked and size > 2 > len(top) if side else not (is_known or corner)
        words = sum(titles, corner if is_named or is_counted else top)
        body = [cell for k in (-size, -2, -1) for cell in table.row(k)[-size:]]
        fits = all(map(is_number, body)) and not any(map(is_number, words))
        if fits and (is_named or is_counted or is_plain):
            table.keep(rows[-size:])
            matrix = table.numbers(range(width - size, width), "--as edges, or mend it")
            is_open = not (table.options.weights or matrix.diagonal().any())
            if is_open and re.search(OTHER_MEANINGS, " ".join(words).encode()):
                raise table.source.fault("its title names other weights", "--weights")
            if is_named or asked or size > EDGE_COLUMNS:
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
    is_plain = diagonal.any() and (diagonal < matrix.max(axis=1)).any()
    is_plain &= matrix.min() >= 0 and not np.allclose(matrix.sum(1), matrix[0].sum())
    return is_graph and bool(is_plain and (size == 2 or (matrix != matrix.T).any()))
