"""The names by which a user knows the vertices."""

import re
import unicodedata
from collections.abc import Sequence

from .._core.lazy import lazy
from .numerals import is_integer
from .source import quoted

# What pandas, R, numpy.savetxt and spreadsheets make of a whole number.
PADDED_INTEGER = re.compile(r"(-?\d+)[.,]0+|\de\+0\d")
SCIENTIFIC = re.compile(r"-?\d[.,](\d+)[eE]\+(0\d|1[0-4])")


def unpadded(label: str) -> str:
    """The label "3" for "3.0". One that is not surely whole stays as it is."""
    if match := PADDED_INTEGER.fullmatch(label):
        return match[1] or str(int(float(label)))
    match = SCIENTIFIC.fullmatch(label)
    if match and int(match[2]) <= len(match[1]):
        value = float(label.replace(",", "."))
        return str(int(value)) if value.is_integer() else label
    return label


def tidied(label: str) -> str:
    """One spelling for labels that look the same."""
    return unicodedata.normalize("NFC", label).replace("\u00a0", " ").strip()


class Labels:
    """`names` is a range for a matrix. Whole numbers stand in rising order."""

    def __init__(self, names: Sequence[str] | range, are_numbers: bool) -> None:
        self.names, self.are_numbers = names, are_numbers

    def __len__(self) -> int:
        return len(self.names)

    @lazy
    def _vertices(self) -> dict[str, int]:
        return {str(name): vertex for vertex, name in enumerate(self.names)}

    def find(self, label: str) -> int | None:
        label = tidied(label)
        # An apostrophe is how labels are kept from being formulas, on the way out.
        for spelling in (label, unpadded(label), label.removeprefix("'")):
            if isinstance(self.names, range):
                if is_integer(spelling) and int(spelling) in self.names:
                    return self.names.index(int(spelling))
            elif spelling in self._vertices:
                return self._vertices[spelling]
        return None

    def describe(self) -> str:
        if self.are_numbers:
            return f"its vertices run from {self.names[0]} to {self.names[-1]}"
        listed = ", ".join(quoted(str(name)) for name in self.names[:3])
        return f"its vertices are {listed} and so on"
