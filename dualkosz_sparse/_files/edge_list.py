"""Edge lists: CSV, TSV, SNAP and the like."""

import re

import numpy as np

from .._core.types import Offsets
from .edge_columns import choose_columns, named_ends, read_weights
from .heading import HEADER, Heading, is_numbering, is_size, matching
from .labels import Labels, number_vertices
from .network import Arcs
from .numerals import is_integer
from .source import Source, quoted
from .table import Table

# What people rate, buy, write or belong to.
THINGS = "(item|movie|film|product|book|song|artist|paper|word|tag|group)s?(id)?"


def read_edge_list(table: Table) -> tuple[Arcs, Labels]:
    source, options = table.source, table.options
    if re.search(r"\.(graph|metis)(\.\w+)?$", source.name) and not options.read_as:
        raise source.fault("METIS files are not read", "--as edges for an edge list")
    heading = Heading(table, named_ends)
    columns = choose_columns(table)[: 2 if options.weights == "none" else 3]
    labels, ends = number_vertices(table, columns[:2])
    heading.require_no_lost_row(labels)
    is_open = options.header is None and not table.names and len(ends) > 1
    if is_open and _is_apart(table, labels, ends):
        cause = f"{quoted(' '.join(table.row(0)))} could be a header or a row"
        raise table.fault(0, cause, HEADER)
    weights = read_weights(heading, columns[2]) if columns[2:] else None
    if matching("key", table.names):  # networkx's number for a multigraph's edge
        options.repeats = options.repeats or "sum"
    names = [table.names[k] if table.names else "" for k in columns[:2]]
    if options.bipartite or (options.bipartite is None and _may_differ(names, labels)):
        labels, ends = _part_sides(source, names, labels, ends)
    source.notes.insert(0, f"edge list of {len(ends):,}, split at {table.delimiter!r}")
    return Arcs(len(labels), ends[:, 0], ends[:, 1], weights), labels


def _is_apart(table: Table, labels: Labels, ends: Offsets) -> bool:
    """Whether the first row may be unknown names, pandas' numbers or a graph's size."""
    row = table.row(0)
    lone = [labels.names[v] for v in ends[0] if np.count_nonzero(ends == v) == 1]
    if is_numbering(row) and table.delimiter == "," and row[2:]:
        return True
    if not labels.are_numbers:
        words = (name for name in labels.names if not is_integer(str(name)))
        return len(lone) == 2 or all(word in lone for word in words)
    return is_size(row, len(ends) - 1) and ends[1:].max() <= ends[0, 0]


def _may_differ(names: list[str], labels: Labels) -> bool:
    """Numbers under two unlike words, such as user and item, may count two things."""
    are_unlike = min(map(len, names)) > 3 and names[0][:3] != names[1][:3]
    are_meant = named_ends(names) or not labels.are_numbers or labels.options.columns
    return are_unlike and bool(matching(THINGS, names) or not are_meant)


def _part_sides(
    source: Source, names: list[str], labels: Labels, ends: Offsets
) -> tuple[Labels, Offsets]:
    """In a bipartite list, the labels of the second side get a prefix if they must."""
    tails, heads = np.unique(ends[:, 0]), np.unique(ends[:, 1])
    if len(tails) + len(heads) == len(labels):
        return labels, ends
    parted = [str(labels.names[k]) for k in tails.tolist()]
    parted += [f"{names[1] or 'right'}:{labels.names[k]}" for k in heads.tolist()]
    if not source.options.bipartite or len(set(parted)) < len(parted):
        cause = f"the sides {' and '.join(map(quoted, names))} share labels"
        raise source.fault(cause, "--bipartite yes or --bipartite no")
    source.notes.append(f"labels on the right are like {quoted(parted[-1])}")
    ends = np.c_[tails.searchsorted(ends[:, 0]), heads.searchsorted(ends[:, 1])]
    return Labels(parted, False, source.options), ends + np.array([0, len(tails)])
