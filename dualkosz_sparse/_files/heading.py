"""Find the titles and the header above a table, and see that no row is lost in them."""

import re
from collections.abc import Callable

import numpy as np

from .labels import Labels
from .numerals import is_integer, is_number
from .source import HEAD_BYTES, quoted
from .table import Table

MOST_TITLES = 30
HEADER = "--header yes or --header no"


def matching(pattern: str, names: list[str]) -> list[int]:
    """Names are compared without case and punctuation, but a slash inverts a unit."""
    plain = (re.sub(r"[^\w/]|_", "", name[:99].casefold()) for name in names)
    return [k for k, name in enumerate(plain) if re.fullmatch(pattern, name)]


def is_numbering(row: list[str]) -> bool:
    """Whether it is what pandas calls columns that have no names."""
    return row == [str(k) for k in range(len(row))] != []


def is_size(row: list[str], edges: int) -> bool:
    """Whether it reads "vertices edges" or "rows columns entries"."""
    is_shaped = len(row) in (2, 3) and row[0] == row[-2] and all(map(is_integer, row))
    return is_shaped and edges in (int(row[-1]), 2 * int(row[-1]))


def _shape(cell: str) -> str:
    return re.sub(r"\d+|^\D$", "0", cell[:99])


class Heading:
    """Cuts itself off the table, which gets the header's names."""

    def __init__(self, table: Table, is_known: Callable[[list[str]], object]) -> None:
        """`is_known` tells a header by its exact names."""
        self.table, self.is_known, data = table, is_known, table.source.data
        samples = table.samples()
        shares = [2 * sum(map(is_number, cells)) >= len(cells) > 0 for cells in samples]
        self.numeric, self.firsts = np.flatnonzero(shares).tolist(), samples[0]
        top = list(map(table.row, range(min(len(table.rows), MOST_TITLES))))
        is_bare = table.options.header is False
        count, self.header = (0, []) if is_bare else self._find_header(top)
        self.rows = [*top[:count], self.header]
        table.keep(table.rows[count + bool(self.header) :])
        self.text = data[: table.places[table.rows[0]]][-HEAD_BYTES:]
        for row in filter(None, self.rows):
            fate = "the header" if row is self.header else "skipped as a title"
            table.source.notes.append(f"{quoted(' '.join(row))} is {fate}")
        if row := self.header:
            place, below = table.places[count : count + 2]
            line = data[place:below][:999].split(b"\n")[0]
            # R quotes the names of its rows, and names no column for them.
            row = [""] * (len(row) == table.width - 1 and data[below] == ord('"')) + row
            row += self._split(line)[len(row) : table.widths.max()]
            table.names = row if len(row) >= table.width or is_known(row) else []
            # Files that were joined end to end have the header more than once.
            found = re.finditer(b"(?i)\n%b(?=\n)" % re.escape(line), data)
            repeats = [each.start() + 1 for each in found]
            if repeats and not any(self._numbers(row)):
                table.keep(table.rows[~np.isin(table.places[table.rows], repeats)])

    def _numbers(self, row: list[str]) -> list[bool]:
        """For its cells in the columns of numbers, whether each starts like one."""
        cells = [row[k] for k in self.numeric if k < len(row) and row[k]]
        return [bool(re.match(r"[-+.,\u2212]{0,2}\d", cell)) for cell in cells]

    def _is_data(self, row: list[str]) -> bool:
        found = self._numbers(row)
        return not self.numeric or (2 * sum(found) > len(found) and row[0] != "")

    def _is_prose(self, row: list[str]) -> bool:
        return self.table.delimiter == " " and len(row) > self.table.width

    def _split(self, line: bytes) -> list[str]:
        mark = self.table.delimiter.strip(" ") or None
        return [cell.strip() for cell in line.decode(errors="replace").split(mark)]

    def _is_named(self, row: list[str]) -> bool:
        """By the names that the user gave, or else by those that are known."""
        table, names = self.table, set(map(str.casefold, row))
        words = {w.casefold() for w in table.options.columns if w and not w.isdecimal()}
        is_named = words <= names if words else self.is_known(row)
        is_from_pandas = not row[0] and is_numbering(row[1:])
        return bool(is_named and not self._is_prose(row)) or is_from_pandas

    def _find_header(self, top: list[list[str]]) -> tuple[int, list[str]]:
        """(the number of titles, the header below them or [])."""
        table = self.table
        for k, row in enumerate(top):
            is_late = k and row[0] and any(self._numbers(row))
            # The name "n1" is like the label "n7", and "u" is like "a".
            shapes = {_shape(cell) for cell in self.firsts if cell != row[0]}
            is_like = self._is_data(row) and _shape(row[0]) in shapes
            if self._is_named(row) and not (is_late or is_like):
                return k, row
        # SNAP and numpy.savetxt put the names behind a comment mark.
        for line in table.source.data[: table.places[0]][-HEAD_BYTES:].splitlines():
            row = self._split(line.lstrip(b"#% "))
            if len(row) == table.width and self._is_named(row):
                table.names = row
                return 0, []
        for k, row in enumerate(top):
            has_numbers = any(self._numbers(row))
            if has_numbers or (len(row) >= table.width and not self._is_prose(row)):
                is_words = self.numeric and not has_numbers
                return k, row if table.options.header or is_words else []
        return 0, []

    def require_no_lost_row(self, labels: Labels) -> None:
        """What was passed over as a title, header or comment must be no row of data."""
        table, source, header = self.table, self.table.source, self.header
        for place, row in zip(table.places, filter(None, self.rows), strict=False):
            text, is_data, flags = " ".join(row)[:999], self._is_data(row), HEADER
            words = row + re.split(r"[\s;,|]+", text) * (not header)
            is_near = any(labels.find(word) is not None for word in words)
            if row is not header:
                flags = f"--skip {source.line_at(place)} for a title, or --header no"
                is_prose = len(row) == 1 or self._is_prose(row)
                is_lost = is_near or not is_prose or any(map(str.isdigit, text))
                if header:
                    is_lost = is_data and (is_near or len(row) == table.width)
            elif table.options.header:
                is_stated = is_numbering(row) or is_size(row, len(table.rows))
                is_near |= all(map(is_number, row))
                is_lost = is_near and is_data and bool(self.numeric) and not is_stated
                flags = "--header no, or --skip: it is like the rows below"
            else:
                is_lost = is_near and (is_data or not self._is_named(row))
            if is_lost:
                raise source.fault(f"{quoted(text)} may be a row of data", flags, place)
        # A label such as "#hashtag" at the start of a line would pass for a comment.
        is_open = table.options.comments is None and not labels.are_numbers
        end = max(map(source.data.rfind, b"#%")) + HEAD_BYTES if is_open else 0
        for line in re.finditer(rb"(?m)^[ \t]*([#%]\w.*)", source.data[:end]):
            is_full = len(row := self._split(line[1])) == table.width
            if is_full and self._is_data(row) and not self.is_known(row):
                cause = f"{quoted(' '.join(row))} could be a comment or a row"
                raise source.fault(cause, "--comments yes or no", line.start())
