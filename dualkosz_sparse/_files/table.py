"""Delimited text as rows and columns, with every fault traced to its line."""

import math
import re
import statistics
from collections.abc import Sequence
from itertools import islice, zip_longest

import numpy as np

from .._core.types import Floats, Offsets
from .._ext.files.cells import number_texts, read_numbers, read_texts, split_cells
from .numerals import is_number, parse_number
from .options import DELIMITERS
from .source import FileError, Source, quoted

SAMPLE_ROWS, SAMPLE_WIDTH = 200, 2000  # rows, and bytes of each, that show a form
MOST_COLUMNS = 10_000  # but for a square matrix, or a value for each vertex
SWAPPED_MARKS = bytes.maketrans(b".,", b",.")


class Table:
    """`rows` holds the body once the heading is cut off. Positions count in it."""

    def __init__(self, source: Source, ends: int, delimiter: str = "", size: int = 0):
        """A row starts with `ends` labels, or holds the values of `size` vertices."""
        self.source, self.options, self.names = source, source.options, list[str]()
        data, has_comments = source.data, self.options.comments is not False
        given = delimiter or self.options.delimiter
        self.delimiter = given or _find_delimiter(data, ends, has_comments)
        try:
            found = split_cells(data, ord(self.delimiter), has_comments)
        except EOFError as error:
            raise source.fault("a quote is never closed", "", *error.args) from None
        self._spans, self._starts, self.places = found
        self.keep(np.arange(len(self.places)))
        limit = max(MOST_COLUMNS, size, math.isqrt(2 * len(self._spans)))
        for k in np.flatnonzero(self.widths > limit)[:1]:
            raise self.fault(k, f"it has more than the limit of {limit:,} columns")

    def keep(self, rows: Offsets) -> None:
        if not len(rows):
            raise self.source.fault("it holds no rows of data")
        self.rows, self.widths = rows, np.diff(self._starts)[rows]
        # These rows show what the body is like, even while a heading is above it.
        self._sample = range(min(len(rows), SAMPLE_ROWS))[min(len(rows), 60) // 2 :]
        self.width = max(statistics.multimode(self.widths[self._sample].tolist()))

    def fault(self, position: int, cause: str, flags: str = "") -> FileError:
        return self.source.fault(cause, flags, self.places[self.rows[position]])

    def texts(self, cells: Offsets) -> list[str]:
        return read_texts(self.source.data, self._spans, cells)

    def row(self, position: int) -> list[str]:
        return self.texts(np.arange(*self._starts[self.rows[position] :][:2]))

    def cells(self, columns: Sequence[int]) -> Offsets:
        """Row by row."""
        for k in np.flatnonzero(self.widths <= max(columns))[:1]:
            raise self.fault(k, f"{self.title(max(columns))} is empty")
        starts = self._starts[self.rows]
        return np.column_stack([starts + column for column in columns]).ravel()

    def samples(self) -> list[list[str]]:
        """For each column, those of some cells that are not empty."""
        columns = zip_longest([""] * len(self.names), *map(self.row, self._sample))
        return [list(filter(None, cells)) for cells in columns]

    def title(self, column: int) -> str:
        name = self.names[column] if self.names else ""
        return f"column {quoted(name) if name else column + 1}"

    def filled_columns(self) -> list[int]:
        """Where the columns are known, a row may stop early. None may go on."""
        width, widths = len(self.names) or self.width, self.widths
        may_stop = self.names or (self.options.columns and self.delimiter != " ")
        for k in np.flatnonzero(widths > width if may_stop else widths != width)[:1]:
            cause = f"it has {widths[k]} cells for {width}, split at {self.delimiter!r}"
            raise self.fault(k, cause, "--delimiter, or --skip for titles, or mend it")
        columns = zip_longest(self.names, self.row(0), self.samples())
        return [column for column, cells in enumerate(columns) if any(cells)] or [0]

    def chosen_columns(self, words: Sequence[str], width: int) -> list[int]:
        """Those that the user named or numbered."""
        names, words = [*map(str.casefold, self.names)], [*map(str.casefold, words)]
        known = {word: names.index(word) for word in words if names.count(word) == 1}
        known |= {str(k + 1): k for k in range(width)}
        chosen = [known[word] for word in words if word in known]
        if len(set(chosen)) < len(words):
            listed = ", ".join(map(quoted, self.names[:20])) or f"1 to {width}"
            raise self.source.fault(f"its columns are {listed}", "--columns from those")
        return chosen

    def labels(self, columns: list[int]) -> tuple[list[str], Offsets]:
        """The distinct labels, and for each row the numbers of its own."""
        firsts, codes = number_texts(self.source.data, self._spans, self.cells(columns))
        if not all(labels := self.texts(firsts)) or "\n" in "".join(labels):
            code = next(k for k, text in enumerate(labels) if not text or "\n" in text)
            position, side = divmod(int(np.argmax(codes == code)), len(columns))
            cause = "runs over a line end" if labels[code] else "is empty"
            raise self.fault(position, f"{self.title(columns[side])} {cause}")
        return labels, codes.reshape(-1, len(columns))

    def numbers(self, columns: Sequence[int], flags: str = "") -> Floats:
        """Finite values, which all have the same decimal mark."""
        cells, data, readings = self.cells(columns), self.source.data, list[Floats]()
        for mark in self.options.decimal or (",." if self.delimiter == ";" else ".,"):
            text = data if mark == "." else data.translate(SWAPPED_MARKS)
            values = read_numbers(text, self._spans, cells)
            if np.isfinite(values).all() and not readings:
                return values.reshape(-1, len(columns))
            for k in np.flatnonzero(np.isnan(values)):
                values[k] = parse_number(self.texts(cells[k, None])[0], mark)
                if math.isnan(values[k]):
                    break
            readings.append(values)
        whole = [values for values in readings if np.isfinite(values).all()]
        if whole and np.array_equal(whole[0], whole[-1]):
            return whole[0].reshape(-1, len(columns))
        k = max(np.isfinite(values).argmin() for values in readings)
        cause = "is not a finite number, or has another decimal mark"
        if whole:
            k, flags = np.argmax(whole[0] != whole[1]), "--decimal point or comma"
            cause = f"could be {whole[0][k]:g} or {whole[1][k]:g}"
        position, side = divmod(int(k), len(columns))
        cell = f"{quoted(self.texts(cells[k, None])[0])} in {self.title(columns[side])}"
        raise self.fault(position, f"{cell} {cause}", flags)


def _find_delimiter(data: bytes, ends: int, has_comments: bool) -> str:
    """The first mark that most lines hold, below any titles."""
    found = re.finditer(rb"(?m)^[ \t,;]*[^\s,;%b].*" % (b"#%" * has_comments), data)
    rows = [row[0][:SAMPLE_WIDTH] for row in islice(found, SAMPLE_ROWS)]
    lines = [row.decode(errors="replace").strip(" ") for row in rows[len(rows) // 2 :]]
    lines = [re.sub(r'"[^"]*"|\s#\s.*', "", line) for line in lines]
    marks, blanks = list(DELIMITERS.values()), [line.split() for line in lines]
    aligned = re.compile(r"[^\t]\t\t+[^\t]|(^|\t)[-\d.]+ +(?!\d{3}\b)[-\d.]+(\t|$)")
    if len(set(map(len, blanks))) == 1 and any(map(aligned.search, lines)):
        marks.remove("\t")
    cells = [re.split(r"[|\s]+", line) for line in lines]
    commas = [(k, cell) for row in cells for k, cell in enumerate(row) if "," in cell]
    if all(k >= ends and is_number(cell) and cell[-1] != "," for k, cell in commas):
        marks.remove(",")  # they are all decimal marks
    return next((m for m in marks if 2 * sum(m in x for x in lines) > len(lines)), " ")
