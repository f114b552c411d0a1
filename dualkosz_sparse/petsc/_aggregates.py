"""Cut a distributed level into aggregates, and contract them."""

from typing import NamedTuple

import numpy as np

from .._core.types import Indices, Mask, Offsets, Vertices
from .._ext.core.aggregation import STRONG_FRACTION, find_aggregates
from .._ext.core.contraction import contract
from .._ext.core.graph import Graph
from .._ext.multilevel.ghosts import renumber
from ._halo import Halo, send
from ._part import Part
from ._team import Team

# Rounds in which vertices that are still alone form aggregates across ranks.
CROSSING_ROUNDS = 2
# Hanging trees are traced this far up from their leaves, at one exchange a step.
TREE_HEIGHT = 10
SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # gives each vertex a fixed, arbitrary rank


class Aggregates(NamedTuple):
    """Numbered like the vertices of a `Part`: this rank's, and then the ghosts."""

    first: int
    size: int
    ghosts: Offsets
    slots: Vertices  # the aggregate of each vertex and ghost above, or -1
    span_ranks: bool  # whether any aggregate does, on any rank


def cut_across(team: Team, part: Part, halo: Halo, is_corner: Mask) -> Aggregates:
    """Each rank cuts its own rows. Then lone vertices hang on edges between ranks."""
    corners = np.flatnonzero(is_corner).astype(np.int32)
    count, aggregate_of = find_aggregates(part.graph, 1, corners)
    aggregate_of = aggregate_of[: part.size]
    in_aggregate = aggregate_of >= 0
    # Trees contract badly, so they are handed down whole, until they can be eliminated.
    in_tree = in_aggregate & _find_hanging_trees(team, part, halo)
    aggregate_of[in_tree] = count + np.arange(in_tree.sum())
    sizes = np.bincount(aggregate_of + 1, minlength=1)
    may_join = in_aggregate & ~in_tree & ~is_corner
    is_alone = np.zeros(part.size, bool)
    is_alone[part.border] = sizes[aggregate_of[part.border] + 1] == 1
    joins = _join_across(team, part, halo, may_join, may_join & is_alone)
    remains = sizes[1:] > 0
    for vertices, _ in joins:
        remains[aggregate_of[vertices]] = False
    count = int(remains.sum())
    first = team.first(count)
    numbers = np.append(first + remains.cumsum() - 1, -1)[aggregate_of]
    for vertices, ghosts in joins:
        numbers[vertices] = halo.fetch(numbers)[ghosts]
    numbers = np.append(numbers, halo.fetch(numbers).astype(np.int64))
    slots, ghosts = renumber(numbers, first, count)
    joined = team.total(sum(len(vertices) for vertices, _ in joins))
    return Aggregates(first, count, ghosts, slots, joined > 0)


def contract_across(team: Team, part: Part, aggregates: Aggregates) -> Part:
    """What a rank holds of another's aggregate goes to that one, an edge at a time."""
    first, size, ghosts, slots, span_ranks = aggregates
    graph = contract(part.graph, size + len(ghosts), slots, 1)
    if not span_ranks:
        return Part(first, graph, ghosts)
    starts, neighbours, weights, ground = graph.arrays()
    numbers = np.append(first + np.arange(size), ghosts)
    end, grounded = starts[size], size + np.flatnonzero(ground[size:])
    rows = np.append(ghosts.repeat(np.diff(starts[size:])), numbers[grounded])
    rows, columns, values = send(
        team,
        np.searchsorted(team.counts(size).cumsum(), rows, "right"),
        rows,
        np.append(numbers[neighbours[end:]], np.full(len(grounded), -1)),
        np.append(weights[end:], ground[grounded]),
    )
    # Each edge that came joins two new vertices, which merge into their aggregates.
    count, old = len(rows), graph.size
    added = np.concatenate([np.full(old - size, end), end + np.arange(1, count + 1)])
    joined = Graph(
        np.concatenate([starts[: size + 1], added, np.full(count, end + count)]),
        np.append(neighbours[:end], old + count + np.arange(count, dtype=np.int32)),
        np.append(weights[:end], values),
        np.append(ground[:size], np.zeros(old - size + 2 * count)),
    )
    slots, ghosts = renumber(np.concatenate([numbers, rows, columns]), first, size)
    return Part(first, contract(joined, size + len(ghosts), slots, 1), ghosts)


def _find_hanging_trees(team: Team, part: Part, halo: Halo) -> Mask:
    in_tree, degrees = np.zeros(part.size, bool), part.degrees.copy()
    for _ in range(TREE_HEIGHT):
        is_leaf = (degrees <= 1) & ~in_tree
        if not team.total(np.count_nonzero(is_leaf)):
            break
        in_tree |= is_leaf
        parents = np.append(
            part.neighbours[part.edges_of(np.flatnonzero(is_leaf))],
            part.near[(halo.fetch(is_leaf) > 0)[part.far]],
        )
        degrees -= np.bincount(parents, minlength=part.size)[: part.size]
    return in_tree


def _join_across(
    team: Team, part: Part, halo: Halo, in_aggregate: Mask, is_alone: Mask
) -> list[tuple[Indices, Indices]]:
    """Steps of (vertices, the ghosts that they join). Uses up `is_alone`."""
    near, far = _holding_edges(part, is_alone)
    if not team.total(len(near)):
        return []
    own_rank, far_rank = (
        numbers.astype(np.uint64) * SCRAMBLE
        for numbers in (part.first + near, part.ghosts[far])
    )
    joins = []

    def join(is_anchor: Mask) -> None:
        """Each lone vertex takes its heaviest edge to an anchor."""
        is_open = (halo.fetch(is_anchor) > 0)[far] & (is_alone & ~is_anchor)[near]
        vertices, firsts = np.unique(near[is_open], return_index=True)
        joins.append((vertices, far[is_open][firsts]))
        is_alone[vertices] = False
        is_alone[halo.tally(joins[-1][1]) > 0] = False

    join(in_aggregate & ~is_alone)
    for _ in range(CROSSING_ROUNDS):
        is_root = is_alone.copy()
        is_root[near[(halo.fetch(is_alone) > 0)[far] & (far_rank > own_rank)]] = False
        join(is_root)
    join(in_aggregate & ~is_alone)
    return joins


def _holding_edges(part: Part, is_alone: Mask) -> tuple[Indices, Indices]:
    """(vertex, ghost) of the strong crossing edges of lone vertices, heaviest first."""
    edges = np.flatnonzero(is_alone[part.near])
    near, weights = part.near[edges], part.weights[part.crossing[edges]]
    rows, row_of = np.unique(near, return_inverse=True)
    degrees = part.degrees[rows]
    strongest = np.maximum.reduceat(
        part.weights[part.edges_of(rows)], degrees.cumsum() - degrees
    )
    holding = np.flatnonzero(weights >= STRONG_FRACTION * strongest[row_of])
    holding = holding[np.argsort(-weights[holding], kind="stable")]
    return near[holding].astype(np.intp), part.far[edges[holding]].astype(np.intp)
