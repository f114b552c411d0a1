"""Numbers as people and spreadsheets spell them."""

import math
import re

is_integer = re.compile(r"-?[0-9]{1,18}").fullmatch  # it fits in 64 bits
# Between groups of digits, as is whichever of "." and "," is not the decimal mark.
GROUPING = " '\u2019\u00a0\u202f"
PATTERNS = {
    mark: re.compile(
        r"\+?([-\u2212\u2013])?"
        rf"([1-9]\d{{0,2}}(?:[{other}{GROUPING}]\d{{3}}){{1,99}}|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}](\d*))?(?:[eEdD]([+-]?\d+))?"
    )
    for mark, other in (".,", ",.")
}
LONGEST_NUMBER = 400  # characters; "%f" spells the largest float64 in 316


def parse_number(text: str, marks: str = ".,") -> float:
    """With the first of these decimal marks that fits. NaN if none does."""
    for mark in marks if len(text) <= LONGEST_NUMBER else ():
        if match := PATTERNS[mark].fullmatch(text):
            minus, whole, fraction, exponent = match.groups("")
            digits = re.sub(r"\D", "", whole)
            return float(f"{minus and '-'}0{digits}.{fraction}e{exponent or 0}")
    return math.nan


def is_number(text: str) -> bool:
    return not math.isnan(parse_number(text))
