"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable
from itertools import filterfalse

INTEGER = re.compile(r"-?[0-9]{1,18}")  # it fits in 64 bits
# Between groups of digits, as is whichever of "." and "," is not the decimal mark.
GROUPING = " '\u2019\u00a0\u202f"
MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{other}{GROUPING}]\d{{3}})+|\d+|(?=[{mark}]\d)"
    return re.compile(rf"([+-]?)({whole})(?:[{mark}](\d*))?(?:[eEdD]([+-]?\d+))?")


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(text: str, decimal_mark: str) -> float:
    """NaN if it is none."""
    match = PATTERNS[decimal_mark].fullmatch(text.translate(MINUS_SIGNS))
    if match is None:
        return math.nan
    sign, whole, fraction, exponent = match.groups("0")
    digits = re.sub(r"\D", "", whole)
    return float(f"{sign}0{digits}.{fraction}e{exponent}")


def is_number(text: str) -> bool:
    return not all(math.isnan(parse_number(text, mark)) for mark in PATTERNS)


def is_integer(text: str) -> bool:
    return INTEGER.fullmatch(text) is not None


def words_among(texts: Iterable[str]) -> list[str]:
    """Those that are not whole numbers."""
    return list(filterfalse(INTEGER.fullmatch, texts))
