"""The names by which a user knows the vertices. A label is text."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._core.lazy import lazy
from .._core.types import Offsets
from .numerals import is_integer, parse_number
from .options import Options
from .source import quoted
from .table import Table

# Missing values, totals, rules, and long numbers that a spreadsheet has rounded.
SLIP = r"(?i)<?nan?>?|#?n/a|\\n|null|none|-?inf|[-:?.]+|#.*!|total|\d[.,]\d{1,5}e\+\d\d"


def tidied(label: str) -> str:
    """One spelling for labels that no reader could tell apart."""
    return unicodedata.normalize("NFC", label).replace("\u00a0", " ").strip()


def likeness(label: str, decimal_mark: str | None) -> str:
    """What "7" shares with "7.0", and "Oslo" with "OSLO"."""
    if not (label[:1].isalpha() or is_integer(label)):
        value = parse_number(label, decimal_mark or ".,")
        if value.is_integer() and abs(value) < 2**53:
            return str(int(value))
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


@dataclass
class Labels:
    names: Sequence[str] | range
    are_numbers: bool = True  # whole ones, which then stand in rising order
    options: Options = field(default_factory=Options)

    def __len__(self) -> int:
        return len(self.names)

    @lazy
    def vertices(self) -> dict[str, int]:
        return dict(zip(map(str, self.names), range(len(self)), strict=True))

    @lazy
    def _alike(self) -> dict[str, int]:
        return {likeness(n, self.options.decimal): k for n, k in self.vertices.items()}

    def find(self, label: str) -> int | None:
        if self.are_numbers and label[:1].isalpha():
            return None  # these two cases spare the cost of indexing the labels
        if isinstance(self.names, range) and re.fullmatch("0|[1-9][0-9]{0,17}", label):
            return self.names.index(int(label)) if int(label) in self.names else None
        # An apostrophe is how labels are kept from being formulas, on the way out.
        label, get = tidied(label), self.vertices.get
        vertex = get(label, get(label.removeprefix("'")))
        if vertex is None and self.options.labels == "loose":
            return self._alike.get(likeness(label, self.options.decimal))
        return vertex

    def describe(self, absent: str) -> str:
        twin = self._alike.get(likeness(absent, self.options.decimal))
        first, last = (quoted(str(self.names[k])) for k in (twin or 0, -1))
        hint = f"the first is {first}, and the last {last}"
        hint = hint if twin is None else f"--labels loose takes it for {first}"
        return f"has no vertex {quoted(absent)}; {hint}"


def number_vertices(table: Table, columns: list[int]) -> tuple[Labels, Offsets]:
    """The labels in these columns, and for each row the numbers of its own."""
    (names, codes), options = table.labels(columns), table.options
    keys, words = names, []
    if re.search(r"[^0-9]", "".join(names)) or not is_integer(max(names, key=len)):
        names = names if table.source.data.isascii() else list(map(tidied, names))
        keys = [likeness(name, options.decimal) for name in names]
        first = dict(zip(keys[::-1], names[::-1], strict=True))
        words = [key for key in first if not is_integer(key)]
        is_numbered = 2 * sum(not word[:1].isdigit() for word in words) < len(first)
        for code, name in enumerate(names if options.labels is None else ()):
            if (twin := first[keys[code]]) != name:
                cause, flags = f"is much like {quoted(twin)}", " for two, or loose"
            elif (is_numbered or not name[0].isalpha()) and re.fullmatch(SLIP, name):
                cause, flags = "looks like a slip", ", or mend it"
            else:
                continue
            position, cause = np.argmax(codes == code) // 2, f"{quoted(name)} {cause}"
            raise table.fault(int(position), cause, f"--labels exact{flags}")
        if options.labels == "loose":
            names = [key if is_integer(key) else first[key] for key in keys]
    values = np.arange(len(keys)) if words else np.array(keys, np.int64)
    order = np.argsort(values, kind="stable")
    distinct, vertices = np.array(names, object)[order].tolist(), np.argsort(order)
    if len(first) < len(keys) if words else not np.diff(values[order]).all():
        distinct = list(dict.fromkeys(distinct))  # some spellings may be one label
        vertices = np.array([*map(Labels(distinct).vertices.get, names)])
    return Labels(distinct, not words, options), vertices[codes]
