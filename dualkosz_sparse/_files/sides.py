"""Bipartite edge lists, whose two columns number different things."""

import re

import numpy as np

from .._core.types import Offsets
from .edge_columns import named_ends
from .heading import plain
from .labels import Labels
from .source import HEAD_BYTES
from .table import Table

# What people rate, buy, write or belong to.
THINGS = (
    "(item|movie|film|product|book|song|track|artist|anime|game|business|paper|article"
    "|doc|document|term|word|tag|firm|employer|school|course|group|event)s?(id)?"
)


def part_sides(
    table: Table, columns: list[int], labels: Labels, ends: Offsets, asked: bool | None
) -> tuple[Labels, Offsets]:
    """If a label stands on both sides, those of the second get a prefix."""
    names = [table.names[k] for k in columns[:2]] if table.names else ["", ""]
    if asked is None and re.match(rb"% ?bip\b", table.source.data[:HEAD_BYTES]):
        asked = True
    if asked is False or not (asked or _may_differ(names, ends)):
        return labels, ends
    tails, heads = (np.unique(ends[:, side]) for side in (0, 1))
    if len(tails) + len(heads) == len(labels):
        return labels, ends
    if asked is None:
        raise table.source.fault(
            f"{table.title(columns[0])} and {table.title(columns[1])} share labels, "
            "but may number different things; pass --bipartite yes or --bipartite no"
        )
    prefix = f"{names[1] or 'right'}:"
    parted = [str(labels.names[k]) for k in tails.tolist()]
    parted += [f"{prefix}{labels.names[k]}" for k in heads.tolist()]
    if len(set(parted)) < len(parted):
        raise table.source.fault(f"a label of the first side starts with {prefix!r}")
    table.source.notes.append(
        f"bipartite: the second side's labels start with {prefix!r} (--bipartite)"
    )
    firsts, seconds = tails.searchsorted(ends[:, 0]), heads.searchsorted(ends[:, 1])
    return Labels(parted, False), np.column_stack([firsts, len(tails) + seconds])


def _may_differ(names: list[str], ends: Offsets) -> bool:
    """By their names; or if they are unlike words, by a label that meets itself."""
    words = [plain(name) for name in names]
    if named_ends(names) or words[0][:3] == words[1][:3]:
        return False
    if any(re.fullmatch(THINGS, word) for word in words):
        return True
    return min(map(len, words)) > 3 and bool((ends[:, 0] == ends[:, 1]).any())
