"""The two ways to a smaller graph, each as a matrix P for PETSc's PᵀAP."""

from typing import NamedTuple

import numpy as np

from .._core.types import Floats, Indices, Mask
from .._ext.core.aggregation import STRONG_SHARE, cut_into_pieces
from .._ext.direct.elimination import choose_low_degree
from ._part import Part
from ._team import Halo, Mat, Team

# Rounds in which vertices that are still alone form pieces across ranks.
CROSSING_ROUNDS = 2
# Hanging trees are traced this far up from their leaves, at one exchange a step.
TREE_HEIGHT = 10
SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # gives each vertex a fixed, arbitrary rank


class Coarsening(NamedTuple):
    prolongation: Mat
    ground: Floats  # of our vertices; Pᵀ makes it the ground below


def choose_pivots(part: Part, halo: Halo) -> Mask:
    """Vertices of low degree, no two of them neighbours on any rank."""
    chosen = np.zeros(part.graph.size, bool)
    chosen[choose_low_degree(part.graph)] = True
    chosen = chosen[: part.size]
    is_rival = (halo.fetch(chosen) > 0) & (part.ghosts < part.first)
    chosen[part.near[is_rival[part.far]]] = False
    return chosen


def eliminate(team: Team, part: Part, halo: Halo, chosen: Mask) -> Coarsening:
    """A pivot takes the weighted mean of its neighbours, so PᵀAP is exact."""
    pivots, kept = np.flatnonzero(chosen), np.flatnonzero(~chosen)
    numbers = np.zeros(part.size)
    numbers[kept] = team.first(len(kept)) + np.arange(len(kept))
    numbers = np.append(numbers, halo.fetch(numbers))
    lengths = np.where(chosen, part.degrees, 1)
    of_pivot, edges = chosen.repeat(lengths), part.edges_of(pivots)
    columns, values = numbers[: part.size].repeat(lengths), np.ones(len(of_pivot))
    columns[of_pivot] = numbers[part.neighbours[edges]]
    diagonals = part.diagonal[pivots].repeat(lengths[pivots])
    values[of_pivot] = part.weights[edges] / diagonals
    starts = np.append(0, lengths.cumsum())
    return Coarsening(team.matrix(len(kept), starts, columns, values), part.ground)


def contract(team: Team, part: Part, halo: Halo) -> Coarsening:
    """Each rank cuts its own rows. Then lone vertices hang on edges between ranks."""
    count, piece_of = cut_into_pieces(part.graph, 1)
    piece_of = piece_of[: part.size]
    in_piece = piece_of >= 0
    # Trees contract badly, so they are handed down whole, until they can be eliminated.
    in_tree = in_piece & _find_hanging_trees(team, part, halo)
    piece_of[in_tree] = count + np.arange(in_tree.sum())
    sizes = np.bincount(piece_of + 1, minlength=1)
    may_join = in_piece & ~in_tree
    joins = _join_across(part, halo, may_join, may_join & (sizes[piece_of + 1] == 1))
    remains = np.append(sizes[1:] > 0, False)
    for vertices, _ in joins:
        remains[piece_of[vertices]] = False
    count = int(remains.sum())
    numbers = (team.first(count) + remains.cumsum() - 1)[piece_of]
    for vertices, ghosts in joins:
        numbers[vertices] = halo.fetch(numbers)[ghosts]
    starts, columns = np.append(0, in_piece.cumsum()), numbers[in_piece]
    prolongation = team.matrix(count, starts, columns, np.ones(len(columns)))
    # A vertex in no piece is held by the ground, and so grounds its neighbours.
    is_held = np.append(~in_piece & (part.degrees > 0), halo.fetch(~in_piece) > 0)
    ground = part.ground
    if is_held.any():
        ground = ground + part.row_sums(part.weights * is_held[part.neighbours])
    return Coarsening(prolongation, ground)


def _find_hanging_trees(team: Team, part: Part, halo: Halo) -> Mask:
    in_tree, degrees = np.zeros(part.size, bool), part.degrees.copy()
    for _ in range(TREE_HEIGHT):
        is_leaf = (degrees <= 1) & ~in_tree
        if not team.counts(int(is_leaf.sum())).any():
            break
        in_tree |= is_leaf
        parents = np.append(
            part.neighbours[part.edges_of(np.flatnonzero(is_leaf))],
            part.near[(halo.fetch(is_leaf) > 0)[part.far]],
        )
        degrees -= np.bincount(parents, minlength=part.size)[: part.size]
    return in_tree


def _join_across(
    part: Part, halo: Halo, in_piece: Mask, is_alone: Mask
) -> list[tuple[Indices, Indices]]:
    """Steps of (vertices, the ghosts whose pieces they join). Uses up `is_alone`."""
    near, far = _holding_edges(part, is_alone)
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

    join(in_piece & ~is_alone)
    for _ in range(CROSSING_ROUNDS):
        is_root = is_alone.copy()
        is_root[near[(halo.fetch(is_alone) > 0)[far] & (far_rank > own_rank)]] = False
        join(is_root)
    join(in_piece & ~is_alone)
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
    holding = np.flatnonzero(weights >= STRONG_SHARE * strongest[row_of])
    holding = holding[np.argsort(-weights[holding], kind="stable")]
    return near[holding], part.far[edges[holding]].astype(np.intp)
