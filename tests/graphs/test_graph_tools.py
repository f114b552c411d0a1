"""low_stretch_tree, TreeFlow and sparsify."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree
from support import cotangent_laplacian, diagonal, laplacian, random_graph

from dualkosz_sparse import (
    TreeFlow,
    UnsupportedMatrixError,
    gallery,
    low_stretch_tree,
    sparsify,
)
from dualkosz_sparse._ext.paper.spanner import spanner
from dualkosz_sparse._graphs import paper_tools
from dualkosz_sparse._paper.sparsifier import cluster_lifetimes

graphs = st.builds(
    random_graph,
    seed=st.integers(0, 2**32),
    size=st.integers(2, 80),
    degree=st.floats(0, 12),
    decades=st.sampled_from([0, 2, 12]),
)


def edges_of(A):
    upper = sp.triu(A, 1).tocoo()
    return upper.row.astype(np.int32), upper.col.astype(np.int32), -upper.data


def stretches(A, tails, heads, weights):
    """Of A's edges over a subgraph, by Dijkstra's algorithm."""
    lengths = sp.csr_matrix((1 / weights, (tails, heads)), shape=A.shape)
    i, j, w = edges_of(A)
    return w * dijkstra(lengths, directed=False)[i, j]


@given(graphs)
def test_the_tree_spans_and_its_stretch_is_exact(A):
    tree = low_stretch_tree(A)
    children = np.flatnonzero(tree.parent >= 0)
    assert len(children) == A.shape[0] - connected_components(A)[0]
    weights = -A.toarray()[children, tree.parent[children]]
    assert (weights > 0).all()
    expected = stretches(A, children, tree.parent[children], weights).sum()
    assert tree.total_stretch == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "size", "most"),
    [("grid2d", 250_000, 25), ("grid2d-random", 10_000, 1.5), ("image", 10_000, 4)],
)
def test_mean_stretch(name, size, most):
    A = gallery.generate(name, size)
    assert low_stretch_tree(A).total_stretch <= most * sp.triu(A, 1).nnz


@pytest.mark.parametrize("table_bytes", [0, 2**20])
@given(seed=st.integers(0, 2**32), size=st.integers(1, 40), own_tree=st.booleans())
def test_treeflow_against_its_definition(table_bytes, seed, size, own_tree):
    A, rng = random_graph(seed, size, 2), np.random.default_rng(seed)
    b, values = rng.standard_normal(size), np.zeros(size)
    parent = (
        rng.integers(-1, np.arange(size)) if own_tree else low_stretch_tree(A).parent
    )
    below = np.eye(size)  # below[v] marks the subtree of v
    for vertex in range(size):
        above = vertex
        while (above := parent[above]) >= 0:
            below[above, vertex] = 1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper_tools, "TABLE_BYTES", table_bytes)
        flows = TreeFlow(A, parent if own_tree else None, b)
    for raised, asked in rng.integers(size, size=(15, 2)):
        amount = rng.standard_normal()
        flows.addvalue(raised, amount)
        values += amount * below[raised]
        expected = below[asked] @ (b - A @ values)
        assert flows.findflow(asked) == pytest.approx(expected, abs=1e-8)
    assert flows.values == pytest.approx(values)


def test_treeflow_refuses_bad_trees_and_vertices():
    A = gallery.generate("path", 3)
    for parent, message in (
        ([-1, 2, 1], "cycle"),
        ([-1, 0, 3], r"parent\[2\]"),
        ([0], "shape"),
    ):
        with pytest.raises(ValueError, match=message):
            TreeFlow(A, parent)
    with pytest.raises(IndexError, match="vertex 3"):
        TreeFlow(A).findflow(3)
    with pytest.raises(ValueError, match="finite"):
        TreeFlow(A).addvalue(0, np.nan)


@given(graphs, st.integers(0, 2**32))
def test_a_spanner_keeps_a_short_path_for_every_edge(A, seed):
    tails, heads, weights = edges_of(A)
    lifetimes = cluster_lifetimes(A.shape[0], np.random.default_rng(seed))
    kept = spanner(tails, heads, weights, lifetimes)
    found = stretches(A, tails[kept], heads[kept], weights[kept])
    assert (found <= 2 * lifetimes.max() - 1 + 1e-9).all()


def two_cliques(order, bridges):
    low, high = np.triu_indices(order, 1)
    rng = np.random.default_rng(0)
    ends = np.divmod(rng.choice(order**2, bridges, replace=False), order)
    tails, heads = (
        np.r_[low, low + order, ends[0]],
        np.r_[high, high + order, ends[1] + order],
    )
    return laplacian(2 * order, tails, heads, np.ones(len(tails)))


def dense_geometric(size):
    points = np.random.default_rng(0).random((size, 2))
    tails, heads = KDTree(points).query_pairs(0.45, output_type="ndarray").T
    distances = np.linalg.norm(points[tails] - points[heads], axis=1)
    return laplacian(size, tails, heads, np.exp(-8 * distances))


def weighted_clique(size, decades):
    tails, heads = np.triu_indices(size, 1)
    weights = 10 ** np.random.default_rng(0).uniform(0, decades, len(tails))
    return laplacian(size, tails, heads, weights)


DENSE = {
    "two cliques, one edge": (lambda: two_cliques(600, 1), 0.5),
    "two cliques, many edges": (lambda: two_cliques(400, 300), 0.7),
    "one decade": (lambda: weighted_clique(700, 1), 0.7),
    "six decades": (lambda: weighted_clique(700, 6), 0.7),
    "geometric": (lambda: dense_geometric(1000), 0.8),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", DENSE)
def test_sparsify_drops_edges_within_the_spectral_bound(kind, seed):
    make, kept_share = DENSE[kind]
    A = make()
    S = sparsify(A, 0.5, rng=seed)
    assert sp.triu(S, 1).nnz <= kept_share * sp.triu(A, 1).nnz
    assert (S != S.T).nnz == 0
    assert (np.abs(S @ np.ones(A.shape[0])) <= 1e-12 * S.diagonal()).all()
    ratios = scipy.linalg.eigvalsh(S.toarray()[1:, 1:], A.toarray()[1:, 1:])
    assert 0.5 <= ratios.min() < 1 < ratios.max() <= 1.5


def test_sparsify_keeps_sparse_graphs_and_the_ground_and_is_repeatable():
    grid = gallery.generate("grid2d-dirichlet", 400)
    assert (sparsify(grid, 0.5) != grid).nnz == 0
    A = weighted_clique(300, 1) + diagonal(np.arange(300))
    S = sparsify(A, 0.9)
    assert S.nnz < A.nnz
    assert S @ np.ones(300) == pytest.approx(np.arange(300), abs=1e-9)
    assert (S != sparsify(A, 0.9)).nnz == 0


def test_negative_weights_and_bad_gamma_are_refused():
    for tool in (low_stretch_tree, TreeFlow, lambda A: sparsify(A, 0.5)):
        with pytest.raises(UnsupportedMatrixError, match="negative weight"):
            tool(cotangent_laplacian(100))
    with pytest.raises(ValueError, match="gamma"):
        sparsify(gallery.generate("path", 3), 0)
