"""Values at vertices: rows of a label and values, or a row for each vertex in order."""

import re

import numpy as np
import scipy.sparse as sp

from .._core.container import usable_memory
from .._core.types import Floats, Indices, Matrix
from .edge_columns import INDEX
from .heading import Heading, matching
from .labels import Labels
from .matrices import read_stored
from .numerals import is_number
from .source import Source, quoted
from .table import MOST_COLUMNS, Table

VERTEX = "(vertex|node|label|name|bus)(id|name|label)?"
VALUE = "b|rhs|supply|value|current|injection"
# Names that go against what a file is for. A demand is a negative supply.
AMISS = {"rhs-": ".*(demand|load|consumption).*", "fixed-": "supply|current|injection"}
BELOW_ONE = re.compile(r"[-\u2212].*|0?[.,]\d*[1-9].*|.*e-\d+")  # and so is no vertex
COLUMNS = "--columns LABEL,VALUE,..., or ,VALUE,... without labels"


def read_values(source: Source, labels: Labels) -> tuple[Indices, Floats, list[str]]:
    """(vertices, a row of values for each, a title for each column)."""
    label, titles = None, []
    if stored := read_stored(source):
        values = stored[0]
    else:
        table = Table(source, ends=1, size=len(labels))
        if _has_decimal_commas_only(table, labels):
            table = Table(source, ends=1, delimiter=";")
        heading = Heading(table, lambda row: matching(VERTEX, row))
        label, valued = _choose_columns(table, labels)
        heading.require_no_lost_row(labels)
        values = table.numbers(valued, COLUMNS * (len(valued) > 1))
        titles = [table.names[column] for column in valued if table.names]
    if label is None:
        vertices, values = np.arange(len(labels)), _in_order(source, values, labels)
    else:
        vertices = _find_vertices(table, label, labels)
    if len(set(filter(None, titles))) != values.shape[1]:
        titles = [str(k + 1) for k in range(values.shape[1])]
    order = "in rising order" if label is None else f"by {table.title(label)}"
    source.notes.append(f"values {titles[:9]} for {len(vertices):,} vertices, {order}")
    return vertices, values, titles


def _in_order(source: Source, array: Matrix, labels: Labels) -> Floats:
    if not labels.are_numbers:
        raise source.fault("it has no labels, and the vertices have no order")
    size, shape = len(labels), array.shape
    array = array.reshape((size, 1)) if shape in ((size,), (1, size)) else array
    if array.dtype.kind not in "biuf" or array.shape[:-1] != (size,) or 0 in shape:
        cause = f"it is {array.dtype} of shape {shape}, for {size:,} vertices"
        raise source.fault(f"without labels, {cause}", "--header yes if it has one")
    if array.shape[1] > min(max(MOST_COLUMNS, array.size), usable_memory() / 32 / size):
        raise source.fault(f"the shape {shape} is over the limit for right-hand sides")
    return np.asarray(array.toarray() if sp.issparse(array) else array, float)


def _lacks_labels(table: Table, labels: Labels) -> bool:
    """Whether each vertex has a row, and the first cells cannot be labels."""
    strays = set(cells := table.texts(table.cells([0]))) - labels.vertices.keys()
    is_full = len(cells) >= len(labels) >= 2 * len({*cells} - strays)
    return is_full and any(map(BELOW_ONE.fullmatch, strays))


def _has_decimal_commas_only(table: Table, labels: Labels) -> bool:
    """Whether a row such as "0,5" is one value."""
    if table.options.delimiter or table.delimiter != "," or table.widths.max() > 2:
        return False
    rows = list(map(table.row, range(len(table.rows))[-len(labels) :][-200:]))
    if not all(is_number(",".join(row)) for row in rows):
        return False
    if table.options.decimal or not _lacks_labels(table, labels):
        return table.options.decimal == ","
    if table.widths.min() == 2:
        raise table.fault(0, "it has 1 or 2 columns", "--decimal comma or point")
    return True


def _choose_columns(table: Table, labels: Labels) -> tuple[int | None, list[int]]:
    """(the column of labels, if there is one; the columns of values)."""
    words, names, filled = table.options.columns, table.names, table.filled_columns()
    if chosen := table.chosen_columns(list(filter(None, words)), filled[-1] + 1):
        return (chosen[0], chosen[1:]) if words[0] and chosen[1:] else (None, chosen)
    for column in matching(AMISS[table.options.prefix], names):
        cause = f"{table.title(column)} may be the wrong column, or have the wrong sign"
        raise table.source.fault(cause, COLUMNS)
    vertices, values = matching(VERTEX, names), matching(VALUE, names)
    if len(vertices) == len(values) == 1:
        return vertices[0], values
    is_one_row = not names and len(table.rows) == 1 and len(filled) == len(labels) > 2
    if is_one_row or not filled[1:] or (not vertices and _lacks_labels(table, labels)):
        return None, filled
    label = (vertices or [k for k in filled if k not in values] or filled)[0]
    index = matching(f"|{INDEX}", names[:1]) if filled[2:] else []
    second = map(labels.find, table.texts(table.cells(filled[1:2])))
    if vertices[1:] or (index and not vertices and None not in second):
        raise table.source.fault("it is unclear which column has the labels", COLUMNS)
    return label, [column for column in filled if column not in [label, *index]]


def _find_vertices(table: Table, column: int, labels: Labels) -> Indices:
    names, codes = table.labels([column])
    found, seen = list(map(labels.find, names)), set()
    for k, code in enumerate(codes[:, 0].tolist()):
        if found[code] is None:
            flags = f"--header yes, --decimal comma or {COLUMNS}, if it is no label"
            raise table.fault(k, f"the graph {labels.describe(names[code])}", flags)
        if found[code] in seen:
            raise table.fault(k, f"{quoted(names[code])} has a value already")
        seen.add(found[code])
    return np.array(found)
