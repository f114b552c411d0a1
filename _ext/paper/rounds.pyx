"""The innermost rounds of Algorithm 4, whose contracted graphs are base cases.

They are most of all rounds, and each is too short to pay for building a Graph.
"""

from ..core.graph cimport Graph, residual_at
from .dense cimport DenseFactor
from .tree cimport Tree
from ..core.types cimport offset_t, vertex_t

import numpy as np


cdef void contract_into(
    DenseFactor base, Graph graph, const vertex_t[::1] piece_of, double[::1] ground
) noexcept nogil:
    """Piece p > 0 becomes vertex size - p, and piece 0, which never moves, the ground.

    Elimination then goes from the leaves of the tree up, which fills in least.
    """
    cdef Py_ssize_t size = base.size, vertex, row, column
    cdef offset_t edge
    for row in range(size):
        ground[row] = 0
        for column in range(row, size):
            base.shares[row, column] = 0
    for vertex in range(graph.size):
        row = size - piece_of[vertex]
        if row == size:
            continue
        for edge in range(graph.starts[vertex], graph.starts[vertex + 1]):
            column = size - piece_of[graph.neighbours[edge]]
            if column == size:
                ground[row] += graph.weights[edge]
            else:
                base.shares[row, column] += graph.weights[edge]


def exact_rounds(
    Graph graph,
    Tree tree,
    const double[::1] supply,
    const vertex_t[:, ::1] cuts,
    double epsilon,
):
    """Potentials after one round for each row of cuts, or a gap of epsilon * energy."""
    result = np.zeros(graph.size)
    cdef double[::1] potentials = result, residuals = np.empty(graph.size)
    cdef vertex_t[::1] piece_of = np.empty(graph.size, np.int32)
    cdef Py_ssize_t most = cuts.shape[1], turn, vertex, piece
    cdef double[:, ::1] small = np.zeros((3, most + 1))
    cdef double[::1] ground = small[0], supplies = small[1], shifts = small[2]
    cdef DenseFactor base = DenseFactor.with_room(most)
    cdef double dual, gap
    with nogil:
        for turn in range(cuts.shape[0]):
            base.size = tree.label_pieces(cuts[turn], piece_of) - 1
            dual = 0
            for piece in range(base.size + 1):
                supplies[piece] = shifts[piece] = 0
            for vertex in range(graph.size):
                residuals[vertex] = residual_at(
                    graph, vertex, supply[vertex], potentials
                )
                supplies[base.size - piece_of[vertex]] += residuals[vertex]
                dual += (supply[vertex] + residuals[vertex]) * potentials[vertex] / 2
            gap = tree.consume_gap(residuals)
            if gap <= epsilon * (dual + gap):
                break
            contract_into(base, graph, piece_of, ground)
            base.factor(ground)
            base.solve(supplies, shifts)
            for vertex in range(graph.size):
                potentials[vertex] += shifts[base.size - piece_of[vertex]]
    return result
