"""Which columns of an edge list hold the two ends and the weight, and what it means."""

import re

import numpy as np

from .._core.types import Floats
from .heading import Heading, is_numbering, matching
from .numerals import is_integer, parse_number
from .table import SAMPLE_ROWS, Table

# Exact names, for `matching`. The first pair of ends that a header has is taken.
_OF = "(node|vertex|bus)?(id|name|label)?"
ENDS = [
    (f"(source|src|from){_OF}", f"(target|tgt|dst|dest|destination|sink|to){_OF}"),
    (f"(startnode|origin|tail|parent){_OF}", f"(endnode|destination|head|child){_OF}"),
    ("(node|vertex|bus|id|v|n)(1|a|u|i)", "(node|vertex|bus|id|v|n)(2|b|v|j)"),
    ("u|i|row", "v|j|col|column"),
]
_SIEMENS, _OHMS = "([mk]?s|siemens|mhos?|1/(ohms?|ω))", "[km]?(ohms?|ω)"
WEIGHTS = {
    "conductance": f"(edge)?weights?|w|siemens|(conductance|admittance)s?{_SIEMENS}?",
    "resistance": f"resistances?({_OHMS})?|r?{_OHMS}",
}
INDEX = "(edge|row|line)?(id|index)|key|unnamed0"
UNUSED = f"{INDEX}|(edge)?(name|label|type)|timestamp|date|year"
KNOWN = "|".join(["", UNUSED, *WEIGHTS.values()])
# A third column with no name holds conductances, unless the text above it says this,
# or its numbers are whole, and between dates such as 20240131 and nanoseconds.
OTHER_MEANINGS = rb"(?i)resist|\bohm|imped|reactan|length|distance|\bcost|\btime"
DATES = 1.9e7, 4e18
COLUMNS = "--columns TAIL,HEAD[,WEIGHT], by name or counted from 1"


def named_ends(names: list[str]) -> list[int]:
    """The columns with a known name for an end, if both ends have one."""
    pairs = ([matching(pattern, names) for pattern in pair] for pair in ENDS)
    return next((tails + heads for tails, heads in pairs if tails and heads), [])


def choose_columns(table: Table) -> list[int]:
    """[tail, head] or [tail, head, weight]."""
    options, names, filled = table.options, table.names, table.filled_columns()
    if len(options.columns) in (2, 3):
        return table.chosen_columns(options.columns, filled[-1] + 1)
    ends, weights = named_ends(names), matching("|".join(WEIGHTS.values()), names)
    samples, taken = table.samples(), [*ends, *weights, *matching(UNUSED, names)]
    has_index = names[:1] == [""] and all(map(is_integer, samples[0]))
    others = [column for column in filled if column not in taken + [0] * has_index]
    if not ends:  # they come first, as in a list with no header
        others = matching("name|label", names[:1]) + others
        ends, weights = others[:2] if filled[2:] else filled, weights + others[2:]
    elif not weights and options.weights != "none":
        weights = [k for k in others if re.search(r"\d", "".join(samples[k]))]
    if options.columns or len(ends) != 2 or len(weights) > 1 or {*ends} & {*weights}:
        cause = f"its columns, {len(filled)} if split at {table.delimiter!r},"
        raise table.source.fault(f"{cause} make no edge", f"{COLUMNS}, or --delimiter")
    if not named_ends(names) and (doubt := _doubt_about(table, ends + weights)):
        titles = " and ".join(map(table.title, ends))
        raise table.source.fault(f"{titles} may not be the ends: {doubt}", COLUMNS)
    if rest := [column for column in filled if column not in ends + weights]:
        table.source.notes.append(f"not used: {', '.join(map(table.title, rest[:9]))}")
    return ends + weights


def _doubt_about(table: Table, columns: list[int]) -> str:
    """Columns that are taken by their order alone must look like an edge's."""
    cells = table.texts(table.cells(columns)[: SAMPLE_ROWS * len(columns)])
    tails, heads, *third = np.reshape([*map(parse_number, cells)], (-1, len(columns))).T
    if (np.r_[tails, heads] % 1 > 0).any():
        return "they hold fractions, as weights or a matrix (--as) would"
    if len(tails) > 1 and {np.isnan(tails).mean(), np.isnan(heads).mean()} == {0, 1}:
        return "only one of them holds numbers"
    if third and len(tails) > 3 and np.diff(np.sort(tails)).min() > 0:
        is_path = (tails[1:] == heads[:-1]).all() and (third[0] != heads + 1).any()
        if np.ptp(third[0]) and not (is_path or (third[0] % 1).any()):
            return "the first could number the edges"
    return ""


def read_weights(heading: Heading, column: int) -> Floats:
    """Conductances, or with `--as system` a matrix's entries."""
    table, names = heading.table, heading.table.names
    values = table.numbers([column], f"{COLUMNS}, or mend it")[:, 0]
    if table.options.read_as == "system":
        return values
    name = [] if is_numbering(names) or is_numbering(names[1:]) else names[column:][:1]
    known = (meaning for meaning, words in WEIGHTS.items() if matching(words, name))
    meaning, title = table.options.weights or next(known, ""), table.title(column)
    are_dates = DATES[0] < values.min() < DATES[1] and not (values % 1).any()
    if not meaning and (name or are_dates or re.search(OTHER_MEANINGS, heading.text)):
        flags = "--weights conductance, resistance or none"
        raise table.source.fault(f"{title} has no known meaning", flags)
    table.source.notes.append(f"--weights {meaning or 'conductance'} in {title}")
    weights = 1 / values if meaning == "resistance" else values
    for k in np.flatnonzero((weights < 0) | np.isinf(weights))[:1]:
        cause = f"an edge cannot have a {meaning or 'weight'} of {values[k]:g}"
        raise table.fault(k, cause, "--weights none, or --as system for a matrix")
    return weights
