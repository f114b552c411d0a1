"""The recorded cut sweep, against a twin that toggles cut by cut in exact numbers."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dualkosz_sparse._ext.core.graph import Graph
from dualkosz_sparse._ext.paper.cut_sweep import record_sweep
from dualkosz_sparse._ext.paper.sampling import sample_edges
from dualkosz_sparse._ext.paper.tree import root_forest
from dualkosz_sparse._paper.edges import EdgeList


def forest_and_graph(shape, size, extra, decades, grounded, seed):
    """A forest of that shape with more edges: (graph, parent in preorder, order)."""
    rng, tails = np.random.default_rng(seed), np.arange(1, size)
    heads = {"path": tails - 1, "star": 0 * tails}.get(shape, rng.integers(tails))
    is_kept = rng.random(size - 1) < (0.7 if shape == "forest" else 1)
    forest = np.c_[heads, tails][is_kept]
    more = np.sort(rng.integers(size, size=(extra * size, 2)))
    pairs = np.unique(np.r_[forest, more[more[:, 0] < more[:, 1]]], axis=0)
    weights = 10 ** rng.uniform(-decades, decades, len(pairs))
    edges = EdgeList(*pairs.T.astype(np.int32, order="C"), weights)
    ground = (rng.random(size) < grounded) * 10 ** rng.uniform(-decades, decades, size)
    tree, order = root_forest(
        size,
        *forest.T.astype(np.int32, order="C"),
        np.ones(len(forest)),
        rng.permutation(size).astype(np.int32),
    )
    return Graph(*edges.graph(size).arrays()[:3], ground), tree.arrays()[0], order


def toggle_one_by_one(graph, parent, order, supply, cuts):
    """(the potentials, each cut's conductance), in preorder and as fractions."""
    rank, edges = np.argsort(order), EdgeList.of(graph)
    ground = [(v, -1, Fraction(w)) for v, w in enumerate(graph.arrays()[3][order])]
    ends = rank[edges.tails], rank[edges.heads], map(Fraction, edges.weights)
    edges = [*zip(*ends, strict=True), *ground]
    x, conductances = [Fraction(0)] * (graph.size + 1), [0] * graph.size
    for top in cuts:
        cut = {top}
        for vertex in range(top + 1, graph.size):
            cut |= {vertex} if parent[vertex] in cut else set()
        leaving = [(a, b, w) for a, b, w in edges if a in cut and b not in cut]
        leaving += [(b, a, w) for a, b, w in edges if b in cut and a not in cut]
        conductances[top] = sum(w for *_, w in leaving)
        unmet = sum(Fraction(supply[v]) for v in cut)
        unmet -= sum(w * (x[a] - x[b]) for a, b, w in leaving)
        for vertex in cut if conductances[top] else ():
            x[vertex] += unmet / conductances[top]
    return np.array(x[:-1], float), np.array(conductances, float)


@pytest.mark.parametrize("shape", ["path", "star", "tree", "forest"])
@pytest.mark.parametrize("is_transposed", [False, True])
@settings(max_examples=20)
@given(
    size=st.integers(1, 18),
    extra=st.integers(0, 3),
    decades=st.sampled_from([0, 3, 100]),
    grounded=st.sampled_from([0, 0.3]),
    seed=st.integers(0, 2**32),
)
def test_the_sweep_is_one_toggle_after_another(
    shape, is_transposed, size, extra, decades, grounded, seed
):
    """Supplies are positive, so nothing cancels and every entry must be right."""
    made = forest_and_graph(shape, size, extra, decades, grounded, seed)
    supply = np.random.default_rng(seed).random(size)
    cuts = range(size) if is_transposed else range(size)[::-1]
    expected, conductances = toggle_one_by_one(*made, supply, cuts)
    sweep, found, _ = record_sweep(*made)
    assert found == pytest.approx(conductances, rel=1e-13, abs=0)
    shifts = sweep.shifts(supply, is_transposed)
    assert shifts == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("shape", ["path", "star", "tree"])
def test_a_sweep_takes_a_few_additions_for_each_edge(shape):
    graph, parent, order = forest_and_graph(shape, 20_000, 3, 0, 0, 0)
    assert record_sweep(graph, parent, order)[0].count <= 2.5 * graph.entries


def test_a_sample_keeps_the_tree_and_is_symmetric_and_unbiased():
    size, rng = 60, np.random.default_rng(0)
    tails, heads = (ends.astype(np.int32) for ends in np.triu_indices(size, 1))
    graph = EdgeList(tails, heads, rng.uniform(1, 2, len(tails))).graph(size)
    order = np.arange(size, dtype=np.int32)
    conductances = record_sweep(graph, order - 1, order)[1]

    def dense(graph):
        starts, neighbours, weights, _ = graph.arrays()
        W = np.zeros((size, size))
        W[order.repeat(np.diff(starts)), neighbours] = weights
        return W

    samples = [
        dense(sample_edges(graph, order - 1, conductances, 8, int(seed), 1))
        for seed in rng.integers(2**63, size=400)
    ]
    for W in samples:
        assert np.array_equal(W, W.T)
        assert np.array_equal(W.diagonal(1), dense(graph).diagonal(1))
        assert np.count_nonzero(W) < 0.4 * graph.entries
    assert np.mean(samples, axis=0) == pytest.approx(dense(graph), rel=0.45)
    assert np.mean(samples) == pytest.approx(dense(graph).mean(), rel=0.01)
