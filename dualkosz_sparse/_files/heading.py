"""Find the titles and the header above a table's rows of data."""

import re
from collections.abc import Callable

import numpy as np

from .delimiter import DELIMITERS
from .numerals import is_number
from .source import counted, quoted
from .table import SAMPLE_ROWS, Table

MOST_HEADING_ROWS = 30
Recogniser = Callable[[list[str]], bool]  # whether these are well-known column names


def plain(name: str) -> str:
    """A column's name without its case, punctuation and unit."""
    return re.sub(r"[(\[].*|[\W_]", "", name.casefold())


def matching(pattern: str, names: list[str]) -> list[int]:
    return [k for k, name in enumerate(names) if re.fullmatch(pattern, plain(name))]


def cut_heading(table: Table, is_known: Recogniser) -> None:
    """Move the heading from `table.rows` to `table.skipped` and `table.names`."""
    width, notes = table.usual_width(), table.source.notes
    top = [table.row(k) for k in range(min(len(table.rows), MOST_HEADING_ROWS))]
    count, has_header = 0, False
    if table.options.header is not False:
        count, has_header = _measure_heading(table, top, width, is_known)
    if count > has_header and table.options.delimiter is None:
        _refuse_other_delimiter(table)
    table.skipped = [(table.line(k), top[k]) for k in range(count)]
    table.rows = table.rows[count:]
    table.require_rows()
    others = table.skipped.copy()
    if has_header:
        has_units = count > 1 and _is_units(top[count - 1], top[count - 2], is_known)
        header_line, table.names = others.pop(-2 if has_units else -1)
    for line, row in others:
        notes.append(f"line {line}, {quoted(' '.join(row))}, is skipped as a title")
    if has_header:
        names = quoted(" ".join(table.names))
        notes.append(f"line {header_line}, {names}, is the header")
        _drop_repeats(table, table.names)
        # R names no column for its row names.
        if len(table.names) == table.usual_width() - 1 and table.counts_rows(0):
            table.names = ["", *table.names]
    elif table.options.header is not False:
        _find_header_in_comments(table, is_known)


def _is_units(row: list[str], above: list[str], is_known: Recogniser) -> bool:
    """Whether a row such as ",kW,kW" gives units for the full row of names above it."""
    is_full = len(above) == len(row) and all(above) and not any(map(is_number, above))
    return is_full and not row[0] and not is_known(row)


def _refuse_other_delimiter(table: Table) -> None:
    """Rows pass for titles if the delimiter was guessed from a mark inside a label."""
    rows = [table.row(k) for k in range(min(len(table.rows), SAMPLE_ROWS))]
    lines, own = [table.delimiter.join(row) for row in rows], table.delimiter
    for name, mark in DELIMITERS.items():
        split = [line.split(None if mark == " " else mark) for line in lines]
        is_even = len(split[0]) > 1 and len(set(map(len, split))) == 1
        # Our own delimiter must then lie inside a label.
        if is_even and any(own in cell.strip(own) for row in split for cell in row):
            raise table.fault(
                f"{quoted(lines[0])} could be a title above rows split at "
                f"{table.describe_delimiter()}, or a row split at {name}s; pass "
                f"{table.options.flag('delimiter')}",
                0,
            )


def _measure_heading(
    table: Table, top: list[list[str]], width: int, is_known: Recogniser
) -> tuple[int, bool]:
    """How many rows it has, and whether the last of them names the columns."""
    numeric = [column for column in table.numeric_columns() if column < width]

    def numbers_in(row: list[str]) -> int:
        return sum(is_number(row[column]) for column in numeric if column < len(row))

    for position, row in enumerate(top):
        if _is_numbering(row, top[position + 1 :]):
            return position + 1, True
        if numeric and len(row) >= width and numbers_in(row) == len(numeric):
            top = top[: position + bool(table.options.header and not position)]
            break
        is_label_like = not numeric and is_alike(row, top[position + 1 :])
        if is_known(row) and not numbers_in(row) and not is_label_like:
            return position + 1, True
    if not numeric:  # only their width tells titles from rows
        titles = next((k for k, row in enumerate(top) if len(row) == width), 0)
        return titles + bool(table.options.header), bool(table.options.header)
    if top and table.options.header:
        return len(top), len(top[-1]) >= width
    if top and not numbers_in(top[-1]) and width - 1 <= len(top[-1]):
        is_wide = len(top[-1]) == width or (len(top[-1]) > 1 and table.counts_rows(0))
        return len(top), is_wide or (len(top[-1]) > width and table.delimiter != " ")
    # Without a header, a row that is partly numbers is data, perhaps faulty.
    for position, row in enumerate(top):
        if is_number(row[0]) or (len(row) == width and numbers_in(row)):
            return position, False
    return len(top), False


def _is_numbering(row: list[str], below: list[list[str]]) -> bool:
    """Whether pandas wrote 0, 1, ... for columns without names."""
    numbers = row[1:] if row[0] == "" else row
    if not below or numbers != [str(k) for k in range(len(numbers))]:
        return False
    if row[0] == "":
        return below[0][0] != ""
    return len(row) > 1 and not any(is_number(other[0]) for other in below)


def is_alike(row: list[str], others: list[list[str]]) -> bool:
    """Whether a row's cells are built like others: "n1" like "n7", or "a" like "b"."""

    def shape(cell: str) -> str:
        return re.sub(r"\d+", "0", cell) if cell[1:] else "0"

    seen = {shape(cell) for other in others if other != row for cell in other}
    return all("0" in shape(cell) and shape(cell) in seen for cell in row)


def _drop_repeats(table: Table, names: list[str]) -> None:
    """Files that were joined end to end have the header more than once."""
    if any(map(is_number, names)):
        return
    column = len(names) - 1
    cells, offsets = table.column(column), table.cells.offsets
    suspects = np.flatnonzero(
        offsets[cells + 1] - offsets[cells] == len(names[column].encode())
    )
    suspects = suspects[np.isnan(table.cells.numbers(cells[suspects], ord(".")))]
    strings, codes = table.cells.distinct(cells[suspects])
    if names[column] in strings:
        suspects = suspects[codes == strings.index(names[column])]
        repeats = [position for position in suspects if table.row(position) == names]
        table.rows = np.delete(table.rows, np.array(repeats, np.intp))
        table.require_rows()
        if repeats:
            table.source.notes.append(
                f"{counted(len(repeats), 'repeat')} of it skipped"
            )


def _find_header_in_comments(table: Table, is_known: Recogniser) -> None:
    """SNAP and numpy.savetxt put the names behind a comment mark."""
    for line, comment in table.comments():
        if line > table.line(0):
            return
        for names in (table.split(comment.lstrip("#% ")), table.split(comment)):
            if len(names) == table.usual_width() and is_known(names):
                table.names = names
                break


def require_clear_comments(
    table: Table, width: int, could_be_data: Callable[[list[str]], bool]
) -> None:
    """A label such as "#hashtag" at the start of a line would pass for a comment."""
    for line, comment in table.comments() if table.options.comments is None else ():
        cells = table.split(comment)
        if (
            len(cells) == width
            and re.match(r"[#%]\w", comment)
            and could_be_data(cells)
        ):
            raise table.source.fault(
                f"{quoted(comment)} could be a comment or a row; pass "
                f"{table.options.either('comments')}",
                line,
            )
