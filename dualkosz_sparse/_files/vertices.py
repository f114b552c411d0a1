"""Number the vertices of an edge list, and look for labels that are slips."""

import re
import unicodedata
from typing import NoReturn

import numpy as np

from .._core.errors import warn
from .._core.types import Offsets
from .labels import Labels, unpadded
from .numerals import is_integer, words_among
from .source import Source, quoted
from .table import Table

ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")  # a long number, after a spreadsheet
MISSING = re.compile(r"(?i)nan?|n/a|null|none|-?inf|[-?.]|#[a-z/0]+[!?]?")
# Up to this many words among numbers are worth a warning.
FEW_WORDS = 3


def number_vertices(table: Table, columns: list[int]) -> tuple[Labels, Offsets]:
    """Merge the spellings of one label, and put whole numbers in rising order."""
    names, ends = table.labels(columns)
    words = words_among(names)
    are_numbers = all(is_integer(unpadded(word)) for word in words)
    if not are_numbers:
        _check_words(table, names, ends, words)
    elif words:
        names = [unpadded(name) for name in names]
    if are_numbers:
        values = np.array(list(map(int, names)))
        order = np.argsort(values, kind="stable")
        names, ends = [names[k] for k in order.tolist()], np.argsort(order)[ends]
        if np.diff(values[order]).all():
            return Labels(names, are_numbers), ends
    distinct = list(dict.fromkeys(names))
    if len(distinct) < len(names):
        vertex_of = {name: vertex for vertex, name in enumerate(distinct)}
        ends = np.array([vertex_of[name] for name in names])[ends]
    if are_numbers and len(set(map(int, distinct))) < len(distinct):
        table.source.notes.append("labels such as 7 and 007 are different vertices")
    return Labels(distinct, are_numbers), ends


def _check_words(
    table: Table, names: list[str], ends: Offsets, words: list[str]
) -> None:
    def refuse(word: str, cause: str) -> NoReturn:
        position = int(np.argmax((ends == names.index(word)).any(axis=1)))
        raise table.fault(f"the label {quoted(word)} {cause}", position)

    for word in filter(ROUNDED.fullmatch, words):
        refuse(word, "has lost digits, as in a spreadsheet")
    if _are_few(words, names):
        for word in filter(MISSING.fullmatch, words):
            refuse(word, "looks like a missing value")


def _are_few(words: list[str], names: list[str]) -> bool:
    return len(words) <= FEW_WORDS and 2 * len(words) < len(names)


def warn_of_slips(source: Source, labels: Labels) -> None:
    if labels.are_numbers:
        return
    names = list(map(str, labels.names))
    words = words_among(names)
    if _are_few(words, names):
        listed = ", ".join(map(quoted, words))
        warn(f"{source.name}: all labels are numbers but {listed}", UserWarning)
    seen: dict[str, str] = {}
    for word in words:
        key = unicodedata.normalize("NFKC", word).casefold().rstrip(".")
        if (twin := seen.setdefault(key, word)) != word:
            pair = f"{quoted(twin)} and {quoted(word)}"
            warn(f"{source.name}: {pair} are different vertices", UserWarning)
            return
