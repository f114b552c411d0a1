"""Delimited text as rows and columns, with every fault traced to its line."""

import math
import re
import statistics
from collections.abc import Iterator

import numpy as np

from .._core.types import Floats, Offsets
from .._ext.files.cells import Cells, UnclosedQuote
from .delimiter import DELIMITERS, guess_delimiter
from .labels import tidied
from .numerals import is_number, parse_number
from .source import HEAD_BYTES, FileError, Source, counted, quoted

SAMPLE_ROWS = 200


class Table:
    """`rows` holds the body once the heading is cut off. Positions count in it."""

    def __init__(self, source: Source, labels: int, delimiter: str | None = None):
        """`labels` is the number of columns that stand before a row's value."""
        self.source, self.options = source, source.options
        data, has_comments = source.data, self.options.comments is not False
        delimiter = delimiter or self.options.delimiter
        if hint := re.match(rb'"?sep=([ -~\t])"?\n', data):  # Excel's
            delimiter, data = delimiter or hint[1].decode(), data[hint.end() - 1 :]
        row = re.search(rb"(?m)^[^#%\n]", data)  # however long the comments above it
        start = row.start() if row and has_comments else 0
        head = data[
            start : data.find(b"\n", start + 16 * HEAD_BYTES) + 1 or None
        ].decode()
        self.delimiter = delimiter or guess_delimiter(head, labels, has_comments)
        try:
            self.cells = Cells(data, ord(self.delimiter), has_comments)
        except UnclosedQuote as error:
            raise source.fault("a quote is never closed", *error.args) from None
        self._data, self._widths = data, np.diff(self.cells.row_starts)
        self.rows = np.arange(len(self._widths), dtype=np.int64)
        self.names: list[str] = []
        self.skipped: list[tuple[int, list[str]]] = []  # the heading, by line
        self.require_rows()

    def require_rows(self) -> None:
        if not len(self.rows):
            hint = ""
            if len(self.cells.comments):
                hint = f"; if # starts labels, pass {self.options.flag('comments')} no"
            raise self.source.fault(f"it holds no rows of data{hint}")

    @property
    def widths(self) -> Offsets:
        return self._widths[self.rows]

    def line(self, position: int) -> int:
        return int(self.cells.lines[self.rows[position]])

    def fault(self, cause: str, position: int) -> FileError:
        return self.source.fault(cause, self.line(position))

    def row(self, position: int) -> list[str]:
        row = self.rows[position]
        first, last = self.cells.row_starts[row : row + 2]
        return [self.cells.string(cell) for cell in range(first, last)]

    def sample(self) -> list[list[str]]:
        """Rows that show what the body is like, even while a heading is above it."""
        count = min(len(self.rows), SAMPLE_ROWS)
        return [self.row(position) for position in range(count // 2, count)]

    def usual_width(self) -> int:
        return statistics.mode(len(row) for row in reversed(self.sample()))

    def numeric_columns(self) -> list[int]:
        """Those in which most cells are numbers, so that a slip is not passed over."""
        sample, found = self.sample(), []
        for column in range(max(map(len, sample))):
            cells = [row[column] for row in sample if column < len(row) and row[column]]
            if cells and 2 * sum(map(is_number, cells)) >= len(cells):
                found.append(column)
        return found

    def comments(self) -> Iterator[tuple[int, str]]:
        for line, first, last in self.cells.comments:
            yield int(line), self._data[first:last].decode()

    def split(self, line: str) -> list[str]:
        cells = line.split(None if self.delimiter == " " else self.delimiter)
        return [cell.strip() for cell in cells]

    def title(self, column: int) -> str:
        if column < len(self.names) and self.names[column]:
            return f"column {quoted(self.names[column])}"
        return f"column {column + 1}"

    def describe_delimiter(self) -> str:
        names = {mark: f"{name}s" for name, mark in DELIMITERS.items()}
        return names.get(self.delimiter, repr(self.delimiter))

    def column(self, column: int, limit: int | None = None) -> Offsets:
        """Its first `limit` cells, with the empty cell for a row that is too short."""
        rows = self.rows[:limit]
        cells = self.cells.row_starts[rows] + column
        cells[self._widths[rows] <= column] = 0
        return cells

    def _sample_then_all(self, column: int) -> Iterator[Offsets]:
        """A few rows settle most questions."""
        return (self.column(column, limit) for limit in (SAMPLE_ROWS, None))

    def is_empty(self, column: int) -> bool:
        offsets, parts = self.cells.offsets, self._sample_then_all(column)
        return not any((offsets[part + 1] > offsets[part]).any() for part in parts)

    def counts_rows(self, column: int) -> bool:
        """Whether it runs 0, 1, 2, ... or 1, 2, 3, ..."""
        for part in self._sample_then_all(column):
            values = self.cells.numbers(part, ord("."))
            if values[0] not in (0, 1) or (np.diff(values) != 1).any():
                return False
        return True

    def require_even_rows(self) -> int:
        """The number of columns. Under a header, a row may stop early."""
        width, widths = len(self.names) or self.usual_width(), self.widths
        uneven = np.flatnonzero(widths > width if self.names else widths != width)
        if len(uneven):
            raise self.fault(
                f"split at {self.describe_delimiter()}, it has "
                f"{counted(widths[uneven[0]], 'column')} where "
                f"{'the header has' if self.names else 'most rows have'} {width}; "
                f"mend it, or pass {self.options.flag('delimiter')}",
                uneven[0],
            )
        return width

    def chosen_columns(self, width: int) -> list[int]:
        """Those that the user named or numbered."""
        names, chosen = [name.casefold() for name in self.names], []
        for word in self.options.columns or ():
            if word.isdecimal() and 1 <= int(word) <= width:
                chosen.append(int(word) - 1)
            elif names.count(word.casefold()) == 1:
                chosen.append(names.index(word.casefold()))
            else:
                raise self.source.fault(
                    f"{self.options.flag('columns')} names {word!r}, but the columns "
                    f"are {', '.join(map(quoted, self.names)) or f'1 to {width}'}"
                )
        return chosen

    def labels(self, columns: list[int]) -> tuple[list[str], Offsets]:
        """The distinct labels, and for each row the numbers of its own."""
        cells = np.column_stack([self.column(column) for column in columns])
        labels, codes = self.cells.distinct(cells.ravel())
        for code, label in enumerate(labels):
            if not label or "\n" in label:
                position, side = divmod(int(np.argmax(codes == code)), len(columns))
                cause = (
                    "runs over a line end; is a quote stray?" if label else "is empty"
                )
                raise self.fault(f"{self.title(columns[side])} {cause}", position)
        if not self._data.isascii():
            labels = [tidied(label) for label in labels]
        return labels, codes.reshape(cells.shape)

    def numbers(self, column: int) -> Floats:
        """Finite values. All of a column's cells have the same decimal mark."""
        cells, given = self.column(column), self.options.decimal
        marks = given or (",." if self.delimiter == ";" else ".,")
        values = self.cells.numbers(cells, ord(marks[0]))
        if np.isfinite(values).all():
            return values
        readings = {mark: self._read_spelled(cells, mark) for mark in marks}
        whole = {m: v for m, v in readings.items() if np.isfinite(v).all()}
        if not whole:
            position = max(int(np.isfinite(v).argmin()) for v in readings.values())
            raise self._bad_number(column, position)
        _, values = whole.popitem()
        for other in whole.values():
            for position in np.flatnonzero(other != values)[:1]:
                raise self.fault(
                    f"{quoted(self.row(position)[column])} could be "
                    f"{other[position]:g} or {values[position]:g}; pass "
                    f"{self.options.flag('decimal')} point or comma",
                    position,
                )
        return values

    def _read_spelled(self, cells: Offsets, mark: str) -> Floats:
        """Values, as far as the first cell that is no number."""
        values = self.cells.numbers(cells, ord(mark))
        for position in np.flatnonzero(np.isnan(values)):
            values[position] = parse_number(self.cells.string(cells[position]), mark)
            if math.isnan(values[position]):
                break
        return values

    def _bad_number(self, column: int, position: int) -> FileError:
        text = self.cells.string(self.column(column)[position])
        cause = f"holds {quoted(text)}, which is not a finite number"
        if is_number(text) and re.search("[.,]", text):
            cause += " with the column's decimal mark"
        return self.fault(
            f"{self.title(column)} {cause if text else 'is empty'}", position
        )
