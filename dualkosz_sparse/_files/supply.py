"""Right-hand sides: a value for each vertex in order, or rows of label and value."""

import numpy as np
import scipy.sparse as sp

from .._core.types import Floats, Matrix
from .._system.validation import check_indices
from .edge_columns import INDEX
from .graph import GraphFile
from .heading import cut_heading, matching, require_clear_comments
from .matrices import read_stored
from .numerals import is_number
from .source import FileOptions, Source, counted, quoted
from .table import Table

VERTEX = "(vertex|node|label|name|bus)(id|name|label)?"
VALUE = "b|rhs|supply|value|current|injection"


def read_supply(
    path: str, options: FileOptions, graph: GraphFile
) -> tuple[Floats, list[str]]:
    """b, and notes on how it was read."""
    source = Source.open(path, options)
    stored = read_stored(source)
    if stored is None:
        return _read_text(source, graph), source.notes
    return _in_order(source, _vector_of(source, stored.matrix), graph), source.notes


def _vector_of(source: Source, array: Matrix) -> Floats:
    if array.dtype.kind not in "biuf" or sum(n != 1 for n in array.shape) > 1:
        raise source.fault(
            f"b must be one real vector, but is {array.dtype} of shape {array.shape}"
        )
    if sp.issparse(array):
        check_indices(array, source.name)
        array = array.toarray()
    return np.asarray(array, np.float64).ravel()


def _in_order(source: Source, values: Floats, graph: GraphFile) -> Floats:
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
        f"values for the vertices {labels.names[0]} to {labels.names[-1]}, in order"
    )
    return values


def _is_known(names: list[str]) -> bool:
    return bool(matching(VALUE, names)) and (
        len(names) == 1 or bool(matching(VERTEX, names))
    )


def _read_text(source: Source, graph: GraphFile) -> Floats:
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
        return _in_order(source, values, graph)
    *labelled, valued = _choose_columns(table, width, graph)
    if labelled:
        require_clear_comments(table, width, lambda row: _names_vertex(row, graph))
        for line, row in table.skipped if source.options.header is None else ():
            if _names_vertex(row[labelled[0] :], graph) and not _is_known(row):
                raise source.fault(
                    f"{quoted(' '.join(row))} names a vertex but no value; mend it, or "
                    f"pass {source.options.flag('header')} yes",
                    line,
                )
        return _by_label(table, labelled[0], table.numbers(valued), graph)
    return _in_order(source, table.numbers(valued), graph)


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


def _choose_columns(table: Table, width: int, graph: GraphFile) -> list[int]:
    """[value] or [label, value]."""
    flag = table.options.flag("columns")
    if table.options.columns is not None:
        chosen = table.chosen_columns(width)
        if len(chosen) > 2 or len(set(chosen)) < len(chosen):
            raise table.source.fault(f"{flag} must name 1 or 2 different columns")
        return chosen
    columns = [column for column in range(width) if not table.is_empty(column)]
    vertices, values = matching(VERTEX, table.names), matching(VALUE, table.names)
    if len(vertices) == len(values) == 1:
        return vertices + values
    if len(columns) > 1 and _is_index(table, columns, graph):
        table.source.notes.append(f"{table.title(columns[0])} only counts the rows")
        columns = columns[1:]
    if len(columns) > 2:
        raise table.source.fault(
            f"it has {len(columns)} columns; pass {flag} [LABEL,]VALUE, by name or "
            "counted from 1"
        )
    is_reversed = vertices == columns[1:] or values == columns[:1]
    return columns[::-1] if is_reversed else columns


def _is_index(table: Table, columns: list[int], graph: GraphFile) -> bool:
    if len(columns) > 2:
        return table.counts_rows(columns[0]) or table.names[:1] == [""]
    names, size = graph.labels.names, len(graph.labels)
    if len(table.rows) != size or not table.counts_rows(columns[0]):
        return False
    # A column that calls itself the vertices must match them.
    is_nameless = not table.names or columns[0] in matching(INDEX, table.names)
    ends = [table.row(position)[columns[0]] for position in (0, size - 1)]
    return is_nameless and ends != [str(names[0]), str(names[-1])]


def _by_label(table: Table, column: int, values: Floats, graph: GraphFile) -> Floats:
    names, codes = table.labels([column])
    found = [graph.labels.find(name) for name in names]
    if None in found:
        code = found.index(None)
        hint = ""
        if table.delimiter == "," and is_number(",".join(table.row(0))):
            hint = f"; for decimal commas, pass {table.options.flag('decimal')} comma"
        raise table.fault(
            f"{graph.name} has no vertex {quoted(names[code])}; "
            f"{graph.labels.describe()}{hint}",
            int(np.argmax(codes == code)),
        )
    vertices, b = np.array(found)[codes[:, 0]], np.zeros(len(graph.labels))
    _, firsts = np.unique(vertices, return_index=True)
    for position in np.setdiff1d(np.arange(len(vertices)), firsts)[:1]:
        label = quoted(names[codes[position, 0]])
        raise table.fault(f"the vertex {label} has a value already", position)
    b[vertices] = values
    rest = "; the others get 0" * (len(vertices) < len(b))
    table.source.notes.append(
        f"values for {counted(len(vertices), 'vertex', 'vertices')}, by label{rest}"
    )
    return b
