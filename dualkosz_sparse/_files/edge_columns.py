"""Decide which columns of an edge list hold the two ends and the weight."""

import re

import numpy as np

from .heading import matching, plain
from .labels import unpadded
from .numerals import is_integer, is_number
from .source import FileError, quoted
from .table import Table
from .weights import meaning_of

_OF = "(node|vertex|bus)?(id|name|label)?"
# Pairs of names for the two ends. The first pair that a header has is taken.
ENDS = [
    (f"(source|src|from){_OF}", f"(target|tgt|dst|dest|destination|sink|to){_OF}"),
    ("(node|vertex|bus|id|v|n)(1|a|u|i)", "(node|vertex|bus|id|v|n)(2|b|v|j)"),
    (f"(start|origin|tail|parent){_OF}", f"(end|dest|destination|head|child){_OF}"),
    ("u|i|row", "v|j|col|column"),
]
WEIGHT = "(edge)?(weights?|conductance.*|resistance.*)|w|r?ohms?"
INDEX = "|(edge|row|line)?(id|index|idx|no|nr|num|number)|row|edge|key|unnamed0"
TIME = "time(stamp)?|unixts|ts|date|year"
# With whole numbers under it, such a name is of something that is only counted.
CODE = ".*(id|key|code|index|idx|type|class|label|time(stamp)?|date|year|day)"
# Seconds since 1970, from 1985 to 2096, as SNAP's temporal networks have them third;
# the same in finer units; and dates written as one number.
TIMESTAMPS = [*((5e8 * 1000**k, 4e9 * 1000**k) for k in range(4)), (1.9e7, 2.1e7)]
INTERACTION = "p[pdrm]|rc|cr|gl|mp"  # between the two ends, in Cytoscape's SIF
PUNCTUATED = r"[^\w.]*\d[^A-Za-z._]*"
# So few rows may count 1, 2, 3 by chance.
CHANCE_ROWS = 3
# The two ends of the edges mostly share over this fraction of their labels.
LIKE_ENDS = 0.4


def named_ends(names: list[str]) -> list[int]:
    """The columns with a well-known name for an end, if both ends have one."""
    for patterns in ENDS:
        tails, heads = (matching(pattern, names) for pattern in patterns)
        if tails and heads:
            return tails + heads
    return []


def choose_columns(table: Table, width: int) -> list[int]:
    """[tail, head] or [tail, head, weight]."""
    if table.options.columns is not None:
        chosen = table.chosen_columns(width)
        if len(chosen) not in (2, 3) or len(set(chosen)) < len(chosen):
            raise table.source.fault("--columns must name 2 or 3 different columns")
        return chosen
    filled = [column for column in range(width) if not table.is_empty(column)]
    if len(filled) < 2:
        raise table.fault(
            f"split at {table.describe_delimiter()}, it has one column, but an edge "
            "has two ends; mend it, or pass --delimiter",
            0,
        )
    return _by_name(table, filled) if table.names else _by_content(table, filled)


def _unclear(table: Table, cause: str) -> FileError:
    return table.source.fault(
        f"{cause}; pass --columns TAIL,HEAD[,WEIGHT], by name or counted from 1"
    )


def _by_name(table: Table, filled: list[int]) -> list[int]:
    names, ends = table.names, named_ends(table.names)
    weights = [k for k in matching(WEIGHT, names) if k in filled]
    is_by_position = not ends
    if is_by_position:
        rest = [column for column in filled if column not in weights]
        if len(rest) > 2 and re.fullmatch(f"|{TIME}", plain(names[rest[0]])):
            rest = rest[1:]
        elif len(rest) > 2 and rest[0] in matching(INDEX, names):
            if not table.counts_rows(rest[0]):
                raise _unclear(
                    table, f"{table.title(rest[0])} may or may not be an end"
                )
            rest = rest[1:]
        elif len(rest) > 2 and _starts_with_index(table, rest):
            rest = rest[1:]
        ends = rest[:2]
        if len(rest) > 2:
            _refuse_ids(table, *rest[:3])
    if len(ends) != 2:
        raise _unclear(table, "the header does not single out two ends")
    others = [column for column in filled if column not in ends]
    if not weights:
        passed_over = matching(f"{INDEX}|{TIME}", names) + [
            column
            for column in matching(CODE, names)
            if _is_whole(_sample(table, column)).all() and not meaning_of(names[column])
        ]
        weights = [
            column
            for column in table.numeric_columns()
            if column in others
            and column not in passed_over
            and not (column < min(ends) and table.counts_rows(column))
        ]
        for column in weights:
            _refuse_timestamps(table, column)
    if len(weights) > 1:
        titles = " or ".join(map(table.title, weights[:3]))
        raise _unclear(table, f"the weight could be {titles}")
    unused = [column for column in others if column not in weights]
    for column in unused if is_by_position else ():
        if column > ends[0] and _may_be_an_end(table, column, ends):
            raise _unclear(table, f"{table.title(column)} may or may not be an end")
    if unused:
        table.source.notes.append(f"not used: {', '.join(map(table.title, unused))}")
    return ends + weights


def _by_content(table: Table, filled: list[int]) -> list[int]:
    if len(filled) > 2 and _starts_with_index(table, filled):
        table.source.notes.append(f"{table.title(filled[0])} only counts the rows")
        filled = filled[1:]
    if len(filled) > 3:
        raise _unclear(table, f"it has {len(filled)} columns and no header")
    values = [_sample(table, column) for column in filled]
    if len(filled) == 3:
        _refuse_timestamps(table, filled[2])
        _refuse_interactions(table, filled[1])
        _refuse_ids(table, *filled)
    _refuse_punctuation(table, filled)
    for side in (0, 1):
        is_fractional = np.isfinite(values[side]) & ~_is_whole(values[side])
        if is_fractional.any() and _is_whole(values[1 - side]).all():
            raise _unclear(table, f"{table.title(filled[side])} looks like weights")
    return filled


def _refuse_ids(table: Table, first: int, second: int, third: int) -> None:
    """The first column may name the edges, if the next two are more like two ends."""
    ids, tails, heads = (_cells(table, column) for column in (first, second, third))
    shared = [set(tails) & set(other) for other in (ids, heads)]
    has_names = [not all(map(is_number, each)) for each in shared]
    # Numbers may be equal by chance, so they need more evidence than names.
    is_unique = len(set(ids)) == len(ids) > CHANCE_ROWS
    is_unique &= not table.counts_rows(first)  # which has been judged already
    overlaps = [
        len(shared[k]) / max(len({*tails, *c}), 1) for k, c in enumerate((ids, heads))
    ]
    if has_names[1] > has_names[0] or (
        is_unique and overlaps[1] > max(overlaps[0], LIKE_ENDS)
    ):
        raise _unclear(table, f"{table.title(first)} may or may not be an end")


def _refuse_punctuation(table: Table, filled: list[int]) -> None:
    """Rows such as "(1, 2)", "1,2 5" or "1 -> 2" would give ends that never meet."""
    tails, heads, *rest = (set(_cells(table, column)) for column in filled)
    if tails & heads or len(table.rows) < 2:
        return
    for column, (own, other) in enumerate([(tails, heads), (heads, tails)]):
        title = table.title(filled[column])
        if len(own) == 1 and rest and rest[0] & other and not is_number(min(own)):
            raise _unclear(table, f"{title} is always {quoted(min(own))}, like a mark")
        if all(re.fullmatch(PUNCTUATED, cell) and not is_integer(cell) for cell in own):
            raise _unclear(
                table,
                f"{title} holds numbers with punctuation, such as {quoted(min(own))}, "
                "so the file may need mending or another --delimiter",
            )


def _may_be_an_end(table: Table, column: int, ends: list[int]) -> bool:
    """Of a column that is left over, once the first two were taken for the ends."""
    if column in matching(f"{INDEX}|{TIME}", table.names):
        return False
    own, (tails, heads) = set(_cells(table, column)), (_cells(table, k) for k in ends)
    if len(own & {*tails, *heads}) > LIKE_ENDS * len(own):
        return True
    # An id column is unique, and shares nothing with the column after it.
    has_ids = len(set(tails)) == len(tails) > CHANCE_ROWS and not {*tails} & {*heads}
    return has_ids and all(is_integer(cell) or not is_number(cell) for cell in own)


def _cells(table: Table, column: int) -> list[str]:
    cells = map(table.cells.string, table.column(column, 1000))
    return [unpadded(cell) for cell in cells if cell]


def _sample(table: Table, column: int) -> np.ndarray:
    return table.cells.numbers(table.column(column, 1000), ord("."))


def _refuse_timestamps(table: Table, column: int) -> None:
    values = _sample(table, column)
    for low, high in TIMESTAMPS:
        if ((low < values) & (values < high) & _is_whole(values)).all():
            raise _unclear(table, f"{table.title(column)} looks like timestamps")


def _refuse_interactions(table: Table, column: int) -> None:
    kinds = [row[column] for row in table.sample()]
    if re.search(r"(?i)\.sif(\.\w+)?$", table.source.name) or all(
        re.fullmatch(INTERACTION, kind) for kind in kinds
    ):
        raise table.source.fault(
            "this looks like a SIF file, with the kind of each edge between its ends; "
            "pass --columns 1,3"
        )


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.asarray(values == np.rint(values))


def _starts_with_index(table: Table, filled: list[int]) -> bool:
    """A path or a tree may also have 0, 1, 2, ... in its first column."""
    if not table.counts_rows(filled[0]):
        return False
    first, second, third = (
        table.cells.numbers(table.column(column), ord(".")) for column in filled[:3]
    )
    if filled[2] not in table.numeric_columns():
        return filled[1] not in table.numeric_columns()
    if not _is_whole(third).all() or len(first) <= CHANCE_ROWS:
        return len(filled) > 3 and bool(_is_whole(third).all())
    is_path = (second == first + 1)[:-1].all() and (third != second + 1).any()
    if is_path or (third == third[0]).all():
        return False
    if len(filled) > 3 or (first == second).all():
        return True
    raise _unclear(table, f"{table.title(filled[0])} could count rows or name vertices")
