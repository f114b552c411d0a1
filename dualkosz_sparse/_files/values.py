"""Values at vertices, such as right-hand sides or fixed potentials.

A file has a row for each vertex in order, or rows that begin with a vertex's label.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.container import usable_memory
from .._core.types import Floats, Indices, Matrix
from .._system.validation import check_indices
from .edge_columns import INDEX
from .graph import GraphFile
from .heading import cut_heading, matching, require_clear_comments
from .labels import unpadded
from .matrices import read_stored
from .numerals import is_integer, is_number
from .source import FileError, FileOptions, Source, counted, quoted
from .table import SAMPLE_ROWS, Table

VERTEX = "(vertex|node|label|name|bus)(id|name|label)?"
VALUE = "b|rhs|supply|value|current|injection"
DEMAND = ".*(demand|load|consumption|withdrawal).*"


class Values(NamedTuple):
    vertices: Indices
    columns: Floats  # with a row for each of those vertices
    titles: list[str]  # of the columns

    def spread(self, size: int) -> Floats:
        """With 0 at all other vertices. A single column becomes a vector."""
        whole = np.zeros((size, len(self.titles)))
        whole[self.vertices] = self.columns
        return whole if len(self.titles) > 1 else whole[:, 0]


def read_values(
    path: str, options: FileOptions, graph: GraphFile
) -> tuple[Values, list[str]]:
    """The values, and notes on how they were read."""
    source = Source.open(path, options)
    stored = read_stored(source)
    if stored is None:
        return _read_text(source, graph), source.notes
    return _in_order(
        source, _columns_of(source, stored.matrix, graph), graph
    ), source.notes


def _columns_of(source: Source, array: Matrix, graph: GraphFile) -> Floats:
    is_vector = sum(n != 1 for n in array.shape) <= 1
    is_block = array.ndim == 2 and array.shape[0] == len(graph.labels)
    if array.dtype.kind not in "biuf" or not (is_vector or is_block):
        raise source.fault(
            f"it must hold real numbers, in a row for each of {len(graph.labels):,} "
            f"vertices, but is {array.dtype} of shape {array.shape}"
        )
    if not 0 < math.prod(array.shape) <= usable_memory() / 32:
        raise source.fault(f"an array of shape {array.shape} is empty or too large")
    if sp.issparse(array):
        check_indices(array, source.name)
        array = array.toarray()
    return np.asarray(array, np.float64).reshape(array.shape if is_block else (-1, 1))


def _in_order(
    source: Source, values: Floats, graph: GraphFile, titles: list[str] | None = None
) -> Values:
    labels = graph.labels
    if not labels.are_numbers:
        raise source.fault(
            f"its values have no labels, and the vertices of {graph.name} have no "
            "order; write rows of label and value"
        )
    if len(values) != len(labels):
        raise source.fault(
            f"it holds {counted(len(values), 'value')} without labels, but "
            f"{graph.name} has {counted(len(labels), 'vertex', 'vertices')}"
        )
    source.notes.append(
        f"{_describe(values)} for the vertices {labels.names[0]} to "
        f"{labels.names[-1]}, in order"
    )
    titles = titles or [str(k + 1) for k in range(values.shape[1])]
    return Values(np.arange(len(labels)), values, titles)


def _describe(values: Floats) -> str:
    return f"{values.shape[1]:,} columns of values" if values.shape[1] > 1 else "values"


def _is_known(names: list[str]) -> bool:
    return bool(matching(VALUE, names)) and (
        len(names) == 1 or bool(matching(VERTEX, names))
    )


def _read_text(source: Source, graph: GraphFile) -> Values:
    table, size = Table(source, labels=1), len(graph.labels)
    cut_heading(table, _is_known)
    if _has_only_decimal_commas(table, size):
        source.notes[:] = [note for note in source.notes if "UTF-8" in note]
        source.notes.append("its commas are decimal marks")
        table = Table(source, labels=1, delimiter=";")
        cut_heading(table, _is_known)
    width = table.require_even_rows()
    if len(table.rows) == 1 and width == size > 2:
        values = np.concatenate([table.numbers(column) for column in range(width)])
        return _in_order(source, values[:, None], graph)
    label, valued = _choose_columns(table, width, graph)
    if not valued:
        raise source.fault("all of its cells are empty")
    if label is not None:
        require_clear_comments(table, width, lambda row: _names_vertex(row, graph))
        _require_no_skipped_vertex(table, label, graph)
    values, titles = _read_columns(table, valued), _titles(table, valued)
    if set(valued) & set(matching(DEMAND, table.names)):
        source.notes.append(
            "a positive value is a supply, so a demand must be negative"
        )
    if label is None:
        return _in_order(source, values, graph, titles)
    vertices = _find_vertices(table, label, graph)
    count = counted(len(vertices), "vertex", "vertices")
    source.notes.append(f"{_describe(values)} for {count}, by label")
    return Values(vertices, values, titles)


def _require_no_skipped_vertex(table: Table, label: int, graph: GraphFile) -> None:
    """A first row of data with a faulty value can pass for part of the heading."""
    for index, (line, row) in enumerate(table.skipped):
        may_be_header = not (index and any(map(is_number, row)))
        if _is_known(row) or (may_be_header and table.options.header is not None):
            continue
        if _names_vertex(row[label:], graph):
            advice = f", or pass {table.options.flag('header')} yes" * may_be_header
            raise table.source.fault(
                f"{quoted(' '.join(row))} names a vertex but lacks a value; "
                f"mend it{advice}",
                line,
            )


def _read_columns(table: Table, columns: list[int]) -> Floats:
    try:
        return np.column_stack([table.numbers(column) for column in columns])
    except FileError as error:
        if len(columns) == 1 or table.options.columns:
            raise
        flag = table.options.flag("columns")
        raise FileError(f"{error}; to leave a column out, pass {flag}") from None


def _titles(table: Table, columns: list[int]) -> list[str]:
    """The header's names, if they tell the columns apart, and otherwise numbers."""
    names = [table.names[column] for column in columns if column < len(table.names)]
    if len(set(filter(None, names))) == len(columns):
        return names
    return [str(k + 1) for k in range(len(columns))]


def _names_vertex(row: list[str], graph: GraphFile) -> bool:
    return bool(row) and graph.labels.find(row[0]) is not None


def _has_only_decimal_commas(table: Table, size: int) -> bool:
    """Whether rows such as "0,5" are values, and not a label and a value."""
    if table.delimiter not in ", " or table.options.delimiter or table.names[1:]:
        return False
    if table.delimiter == " " or table.options.decimal == ",":
        return table.delimiter == "," and table.widths.max() <= 2
    if table.options.decimal or len(table.rows) != size:
        return False
    rows = [table.row(position) for position in range(min(size, 1000))]
    if not all(is_number(",".join(row)) for row in rows):
        return False
    firsts = [row[0] for row in rows]
    return bool(table.names) or "-0" in firsts or len(set(firsts)) < len(firsts)


def _choose_columns(
    table: Table, width: int, graph: GraphFile
) -> tuple[int | None, list[int]]:
    """(the column of labels, if there is one; the columns of values)."""
    if table.options.columns is not None:
        chosen, flag = table.chosen_columns(width), table.options.flag("columns")
        if len(set(chosen)) < len(chosen):
            raise table.source.fault(f"{flag} must name different columns")
        return (chosen[0], chosen[1:]) if len(chosen) > 1 else (None, chosen)
    columns = [column for column in range(width) if not table.is_empty(column)]
    vertices, values = matching(VERTEX, table.names), matching(VALUE, table.names)
    if len(vertices) == len(values) == 1:
        for column in set(columns) - {*vertices, *values}:
            if table.names[column]:
                title, flag = table.title(column), table.options.flag("columns")
                table.source.notes.append(f"{title} is left out; {flag} can add it")
        return vertices[0], values
    if len(columns) > 1 and _is_index(table, columns, graph):
        table.source.notes.append(f"{table.title(columns[0])} only counts the rows")
        columns = columns[1:]
    if len(columns) < 2:
        return None, columns
    if len(vertices) == 1 and vertices[0] in columns:
        label = vertices[0]
    elif len(columns) == 2 and values == columns[:1]:
        label = columns[1]
    elif _has_no_labels(table, columns, graph):
        return None, columns
    else:
        label = columns[0]
    return label, [column for column in columns if column != label]


def _first_cells(table: Table, column: int) -> list[str]:
    return [table.cells.string(cell) for cell in table.column(column, SAMPLE_ROWS)]


def _holds_labels(table: Table, column: int, graph: GraphFile) -> bool:
    """Mostly, so that a slip in one label is reported."""
    cells = _first_cells(table, column)
    return 2 * len(set(map(graph.labels.find, cells)) - {None}) > len(cells)


def _has_no_labels(table: Table, columns: list[int], graph: GraphFile) -> bool:
    """Two columns of whole numbers are a label and a value, or else decimal commas."""
    if not graph.labels.are_numbers or len(table.rows) != len(graph.labels):
        return False
    cells = _first_cells(table, columns[0])
    has_fractions = any(is_number(c) and not is_integer(unpadded(c)) for c in cells)
    return (has_fractions or len(columns) > 2) and not _holds_labels(
        table, columns[0], graph
    )


def _is_index(table: Table, columns: list[int], graph: GraphFile) -> bool:
    """Whether the first column only numbers the rows, as pandas and R write it."""
    first, vertices = columns[0], matching(VERTEX, table.names)
    if len(columns) > 2 and vertices != [first]:
        has_labels = bool(vertices) or _holds_labels(table, columns[1], graph)
        has_labels |= len(columns) == 3 and matching(VALUE, table.names) == [columns[1]]
        if has_labels and (table.counts_rows(first) or table.names[:1] == [""]):
            return True
    names, size = graph.labels.names, len(graph.labels)
    if len(table.rows) != size or not table.counts_rows(first):
        return False
    # A column that calls itself the vertices must match them.
    is_nameless = not table.names or first in matching(INDEX, table.names)
    ends = [table.row(position)[first] for position in (0, size - 1)]
    return is_nameless and ends != [str(names[0]), str(names[-1])]


def _find_vertices(table: Table, column: int, graph: GraphFile) -> Indices:
    names, codes = table.labels([column])
    found = [graph.labels.find(name) for name in names]
    if None in found:
        code = found.index(None)
        hint = ""
        if table.delimiter == "," and is_number(",".join(table.row(0))):
            hint = f"; for decimal commas, pass {table.options.flag('decimal')} comma"
        elif code == codes[0, 0] and not table.names:
            hint = f"; if this is a header, pass {table.options.flag('header')} yes"
        raise table.fault(
            f"{graph.name} has no vertex {quoted(names[code])}; "
            f"{graph.labels.describe()}{hint}",
            int(np.argmax(codes == code)),
        )
    vertices: Indices = np.array(found)[codes[:, 0]]
    _, firsts = np.unique(vertices, return_index=True)
    for position in np.setdiff1d(np.arange(len(vertices)), firsts)[:1]:
        label = quoted(names[codes[position, 0]])
        raise table.fault(f"the vertex {label} has a value already", position)
    return vertices
