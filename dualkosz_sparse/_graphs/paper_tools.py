"""The paper's building blocks, on matrices: trees, TreeFlow and the sparsifier."""

import math
import operator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.errors import UnsupportedMatrixError, quiet_arithmetic
from .._core.threads import thread_count
from .._core.types import Floats, Matrix, Seed, Vertices
from .._ext.core.relabel import relabel
from .._ext.paper.tree import root_forest
from .._ext.paper.treeflow import CutFlows, interaction_table
from .._paper.algorithm import check_fraction
from .._paper.edges import EdgeList
from .._paper.network import Network
from .._paper.sparsifier import sparsify_graph
from .._paper.toggle import TABLE_BYTES
from .._system.reduction import symmetric_form
from .._system.stored import read_matrix
from .._system.system import require_positive_weights
from .._system.validation import as_matrix, read_vectors


class SpanningTree(NamedTuple):
    """A rooted spanning forest, as `low_stretch_tree` returns it.

    Attributes
    ----------
    parent : ndarray
        Each vertex's parent, or -1 for a root.
    total_stretch : float
        The sum of the stretches of all edges, including those of the forest.
    """

    parent: Vertices
    total_stretch: float


def _read_edges(A: Matrix, purpose: str) -> tuple[EdgeList, Floats, int]:
    """(edges, ground conductances, exponent): both are over 2**exponent."""
    threads = thread_count(None)
    stored = read_matrix(as_matrix(A), threads)
    if stored.complex_matrix is not None or stored.is_too_wide:
        raise UnsupportedMatrixError(
            f"{purpose}: A is complex, or spans over 300 decades"
        )
    matrix = symmetric_form(stored, threads, may_scale=False)
    if isinstance(matrix, UnsupportedMatrixError):
        raise matrix
    graph = matrix.graph(matrix.weights, matrix.sums())
    require_positive_weights(graph, purpose)
    edges = EdgeList.of(graph)
    return edges.select(edges.weights > 0), graph.arrays()[3], stored.exponent


@quiet_arithmetic
def low_stretch_tree(A: Matrix, *, rng: Seed = 0) -> SpanningTree:
    """A spanning forest in which the ends of most edges are close, in O(m log n).

    An edge's stretch is the resistance of its tree path over its own. Only A's
    off-diagonal entries count. The construction makes no random choice, so every `rng`
    gives the same tree.

    Examples
    --------
    >>> from dualkosz_sparse import low_stretch_tree
    >>> low_stretch_tree([[2, -1, -1], [-1, 2, -1], [-1, -1, 2]]).total_stretch
    4.0
    """
    np.random.default_rng(rng)
    edges, ground, _ = _read_edges(A, "stretch is not defined")
    network = Network(edges.graph(len(ground)))
    parent = np.empty(len(ground), np.int32)
    vertex_at = np.append(network.order, np.int32(-1))
    parent[network.order] = vertex_at[network.tree.arrays()[0]]
    return SpanningTree(parent, network.stretch)


@quiet_arithmetic
def sparsify(A: Matrix, gamma: float, *, rng: Seed = 0) -> sp.csr_array:
    """A Laplacian S with fewer edges, and (1 - gamma) A <= S <= (1 + gamma) A.

    Bundles of spanners are kept whole, and the other edges are sampled. The bound holds
    with high probability. A graph with under about ``6 ln(n) / gamma**2`` neighbours
    for each vertex comes back unchanged. Ground conductances are kept.
    """
    gamma, generator = check_fraction("gamma", gamma), np.random.default_rng(rng)
    edges, ground, exponent = _read_edges(A, "it cannot be sparsified")
    size, shape = len(ground), (len(ground),) * 2
    graph = sparsify_graph(edges.graph(size), gamma, generator)
    starts, neighbours, weights, _ = graph.arrays()
    kept = sp.csr_array((weights, neighbours, starts), shape=shape, copy=True)
    diagonal = kept @ np.ones(size) + ground
    result = sp.csr_array(sp.dia_array((diagonal[None], [0]), shape=shape) - kept)
    result.data = np.ldexp(result.data, exponent)
    result.sort_indices()
    return result


class TreeFlow:
    """The paper's data structure: raise a subtree's potentials, or find its residual.

    Every vertex has a value, 0 at first. With at most 5,792 vertices, `addvalue` takes
    O(n) and `findflow` O(1), by a table of n² numbers. On a larger graph, their costs
    are the subtree's numbers of vertices and of edges.

    Parameters
    ----------
    A : sparse or dense matrix, shape (n, n)
        A Laplacian. Only its off-diagonal entries count.
    parent : array_like of int, shape (n,), optional
        A rooted forest on the vertices, with -1 at roots. The default is
        ``low_stretch_tree(A).parent``.
    b : array_like, shape (n,), optional
        The supplies, zero by default.

    Examples
    --------
    >>> from dualkosz_sparse import TreeFlow
    >>> flows = TreeFlow([[1, -1, 0], [-1, 2, -1], [0, -1, 1]], [-1, 0, 1], [-5, 0, 5])
    >>> flows.addvalue(1, 2.0)
    >>> flows.findflow(1), flows.findflow(2)
    (3.0, 5.0)
    """

    def __init__(self, A: Matrix, parent: Matrix = None, b: Matrix = None) -> None:
        edges, ground, exponent = _read_edges(A, "flows are not defined")
        size = len(ground)
        parent = (
            low_stretch_tree(A).parent if parent is None else _read_parent(parent, size)
        )
        supply = np.zeros(size) if b is None else read_vectors(b, size, "b")
        if supply.ndim != 1 or supply.dtype.kind == "c":
            raise ValueError("b must be one real vector")
        children = np.flatnonzero(parent >= 0).astype(np.int32)
        roots = np.flatnonzero(parent < 0).astype(np.int32)
        tree, order = root_forest(
            size, children, parent[children], np.ones(size), roots
        )
        if tree.size < size:
            vertex = np.setdiff1d(np.arange(size), order)[0]
            raise ValueError(f"parent has a cycle: vertex {vertex} reaches no root")
        edges = edges._replace(weights=np.ldexp(edges.weights, exponent))
        graph = relabel(edges.graph(size), order, 1)
        table = interaction_table(graph, tree) if 8 * size**2 <= TABLE_BYTES else None
        self._flows = CutFlows(graph, tree, table, supply[order].astype(np.float64))
        self._position = np.argsort(order)

    def addvalue(self, vertex: int, amount: float) -> None:
        """Add `amount` to the value of every vertex in the subtree of `vertex`."""
        if not math.isfinite(amount):
            raise ValueError(f"amount must be finite, got {amount}")
        self._flows.addvalue(self._cut(vertex), amount)

    def findflow(self, vertex: int) -> float:
        """b(C) - f(C): the supply of the subtree C of `vertex`, less its outflow."""
        return self._flows.findflow(self._cut(vertex))

    @property
    def values(self) -> Floats:
        """A copy of all the values."""
        return self._flows.potentials()[self._position]

    def _cut(self, vertex: int) -> int:
        if not 0 <= operator.index(vertex) < len(self._position):
            raise IndexError(
                f"vertex {vertex} is outside 0 to {len(self._position) - 1}"
            )
        return int(self._position[vertex])


def _read_parent(parent: Matrix, size: int) -> Vertices:
    array = np.asarray(parent)
    if array.shape != (size,):
        raise ValueError(
            f"parent must have shape ({size},), but has shape {array.shape}"
        )
    if size and array.dtype.kind not in "iu":
        raise TypeError(f"parent must hold integers, but has dtype {array.dtype}")
    outside = np.flatnonzero((array < -1) | (array >= size))
    if len(outside):
        vertex = outside[0]
        raise ValueError(
            f"parent[{vertex}] is {array[vertex]}, outside -1 to {size - 1}"
        )
    return array.astype(np.int32)
