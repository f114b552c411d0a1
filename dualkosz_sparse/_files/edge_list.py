"""Edge lists: CSV, TSV, SNAP and the like."""

import re
from dataclasses import replace
from typing import NoReturn

import numpy as np

from .._core.types import Offsets
from .edge_columns import choose_columns, named_ends
from .foreign import refuse_metis
from .heading import cut_heading, is_alike, require_clear_comments
from .labels import Labels
from .network import Arcs, GraphOptions
from .numerals import is_integer, is_number
from .sides import part_sides
from .source import HEAD_BYTES, Source, counted, quoted
from .table import Table
from .vertices import number_vertices, warn_of_slips
from .weights import meaning_of, read_weights

# networkx.write_edgelist ends each row with a dictionary.
ATTRIBUTES = rb"(?m)(?<=[ \t,;])\{(?:'.*)?\}$"


def unwrap_attributes(source: Source) -> None:
    """Leave each row its weight, which networkx takes for 1 where it is missing."""
    if not re.search(ATTRIBUTES, source.data[:HEAD_BYTES]):
        return
    chosen, key = source.options.columns or (), "weight"
    if chosen[2:] and not chosen[2].isdecimal():
        key, source.options = chosen[2], replace(source.options, columns=None)
    value = re.compile(
        rb"[{ ]'%b': (?:np\.\w+\()?([^,{}()]+)" % re.escape(key.encode())
    )
    default = b"1" if value.search(source.data) else b""
    keys = re.findall(r"'(\w+)': ", source.data[:HEAD_BYTES].decode(errors="replace"))
    if not default and key != "weight":
        raise source.fault(f"no edge has the attribute {quoted(key)}")
    for other in () if default or chosen else keys:
        if meaning_of(other):
            raise source.fault(
                f"the attribute {quoted(other)} may be the weight; pass --columns "
                f"1,2,{other} or --columns 1,2"
            )
    source.notes.append(f"of networkx's attributes, only {quoted(key)} is used")
    source.data = re.sub(
        ATTRIBUTES,
        lambda row: found[1] if (found := value.search(row[0])) else default,
        source.data,
    )
    source.weight_name = key
    source.options = replace(source.options, header=source.options.header or False)


def read_edge_list(table: Table, options: GraphOptions) -> tuple[Arcs, Labels]:
    source = table.source
    if table.delimiter in " \t" and source.options.header is None:
        refuse_metis(table)
        _refuse_counts(table)
    cut_heading(table, lambda names: bool(named_ends(names)))
    width = table.require_even_rows()
    columns = choose_columns(table, width)
    labels, ends = number_vertices(table, columns[:2])
    if source.options.header is None:
        _check_heading(table, columns, labels, ends)
    warn_of_slips(source, labels)
    require_clear_comments(
        table,
        width,
        lambda row: (
            not (
                labels.are_numbers
                or named_ends(row)
                or not all(is_number(row[column]) for column in columns[2:])
            )
        ),
    )
    weights = read_weights(table, columns[2], options) if columns[2:] else None
    labels, ends = part_sides(table, columns, labels, ends, options.bipartite)
    source.notes.insert(
        0,
        f"an edge list of {counted(len(ends), 'row')}, split at "
        f"{table.describe_delimiter()}; "
        + (f"weights in {table.title(columns[2])}" if columns[2:] else "no weights"),
    )
    _check_claimed_count(table)
    return Arcs(len(labels), ends[:, 0], ends[:, 1], weights), labels


def _ask_about_header(table: Table, line: int, row: list[str], what: str) -> NoReturn:
    raise table.source.fault(
        f"{quoted(' '.join(row))} could be {what} or an edge; pass "
        f"{table.options.either('header')}",
        line,
    )


def _refuse_counts(table: Table) -> None:
    """A first row of "vertices edges" or "rows columns entries"."""
    row = table.row(0)
    if len(row) not in (2, 3) or not all(map(is_integer, row)):
        return
    vertices, *_, edges = map(int, row)
    is_counted = edges > 1 and len(table.rows) - 1 in (edges, 2 * edges)
    if is_counted and (len(row) == 2 or row[0] == row[1]):
        ends = [table.cells.numbers(table.column(k)[1:], ord(".")) for k in (0, 1)]
        if np.max(ends) <= vertices:
            _ask_about_header(table, table.line(0), row, "the graph's size")


def _check_heading(
    table: Table, columns: list[int], labels: Labels, ends: Offsets
) -> None:
    """No edge was skipped as a heading, and no heading was read as an edge."""
    is_sure = len(columns) == 3 and bool(named_ends(table.names))
    for line, row in [] if is_sure else table.skipped:
        words = re.split(r"[\s;,|]+", row[0])
        if len(row) == 1 and len(words) == table.usual_width():  # split at another mark
            row = words
        cells = [row[column] for column in columns[:2] if column < len(row)]
        if len(cells) == 2 and any(
            not is_number(c) and c in labels.names for c in cells
        ):
            _ask_about_header(table, line, row, "a heading")
    if not table.names and _may_be_numbering(table, ends):
        _ask_about_header(table, table.line(0), table.row(0), "pandas' column numbers")
    if table.names or labels.are_numbers or len(ends) == 1:
        return
    row = table.row(0)
    lone = [labels.names[v] for v in ends[0] if np.count_nonzero(ends == v) == 1]
    texts = (name for name in labels.names if not is_number(str(name)))
    others = [table.row(k) for k in range(1, min(len(ends), 100))]
    if all(name in lone for name in texts) and not all(map(is_number, row)):
        _ask_about_header(table, table.line(0), row, "a heading")
    if len(lone) == len(columns) == 2 and not is_alike(row, others):
        _ask_about_header(table, table.line(0), row, "a heading")


def _may_be_numbering(table: Table, ends: Offsets) -> bool:
    """Whether "0,1,2" stands apart: by its weight's spelling, or from the graph."""
    if table.row(0) != ["0", "1", "2"] or table.delimiter != "," or len(ends) < 3:
        return False
    below = [table.row(k) for k in range(1, min(len(ends), 100))]
    is_unlike = any(row[-1].endswith(".0") for row in below)
    return is_unlike or not np.isin(ends[1:], ends[0]).any()


def _check_claimed_count(table: Table) -> None:
    """SNAP states the number of edges, which some files list in both directions."""
    head = table.source.data[:HEAD_BYTES]
    claim = re.search(rb"(?m)^# Nodes: \d+,? Edges: (\d{1,30})", head)
    if claim and len(table.rows) not in (int(claim[1]), 2 * int(claim[1])):
        table.source.notes.append(
            f"a comment claims {int(claim[1]):,} edges; is the file whole?"
        )
