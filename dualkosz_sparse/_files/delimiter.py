"""Guess what separates the columns of a text file."""

import re
from collections.abc import Callable

from .numerals import is_number

# The rarer a mark is inside a cell, the earlier it stands. " " is any run of blanks.
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
SAMPLE_LINES, SAMPLE_WIDTH = 200, 2000


def as_delimiter(text: str) -> str:
    mark = DELIMITERS.get(text, text.replace("\\t", "\t"))
    if len(mark) != 1 or not mark.isascii() or mark in '"\n\r':
        raise ValueError(
            f"{text!r} is neither one ASCII mark nor one of {', '.join(DELIMITERS)}"
        )
    return mark


def guess_delimiter(text: str, labels: int, has_comments: bool) -> str:
    """`labels` is the number of columns that stand before a row's value."""
    lines = [line.strip(" ") for line in text.split("\n")]
    if has_comments:
        lines = [line for line in lines if not line.startswith(("#", "%"))] or lines
    unquoted = re.sub(r'"[^"]*"', "quoted", "\n".join(lines)).split("\n")
    lines = [line for line in unquoted if line.strip("\t;, ")][:SAMPLE_LINES]
    lines = [re.sub(r"\s#\s.*", "", line[:SAMPLE_WIDTH]) for line in lines]
    lines = lines[len(lines) // 2 :]  # clear of titles
    for delimiter in DELIMITERS.values():
        splits = _mostly(lines, lambda line, mark=delimiter: mark in line.rstrip())
        if splits and not _is_part_of_cells(delimiter, lines, labels):
            return delimiter
    return next((mark for mark in ";," if _all_end_with(mark, lines)), " ")


def _mostly(lines: list[str], test: Callable[..., bool]) -> bool:
    return 2 * sum(map(test, lines)) >= max(len(lines), 1)


def _all_end_with(mark: str, lines: list[str]) -> bool:
    return all(line.endswith(mark) for line in lines)


def _is_part_of_cells(delimiter: str, lines: list[str], labels: int) -> bool:
    if delimiter == "\t":  # tabs that only align, or are mixed with spaces
        return any(
            re.search(r"[^\t]\t\t+[^\t]|(^|\t)[-\d.]+ +[-\d.]+(\t|$)", line)
            for line in lines
        ) and (len({len(line.split()) for line in lines}) == 1)
    if delimiter != ",":
        return False
    return all(_has_only_decimal_commas(line, labels) for line in lines)


def _has_only_decimal_commas(line: str, labels: int) -> bool:
    cells = re.split(r"[|\s]+", line)
    return (
        len(cells) > labels
        and "," not in "".join(cells[:labels])
        and all(is_number(cell) and cell[-1] != "," for cell in cells if "," in cell)
    )
