"""Each compiled kernel against its plain twin."""

import os
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
import twins
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from support import (
    assert_close,
    cotangent_laplacian,
    diagonal,
    floating_components,
    random_graph,
    reference_solution,
)

from dualkosz_sparse import gallery
from dualkosz_sparse._core.method import Goal
from dualkosz_sparse._direct.low_degree import eliminate_low_degrees
from dualkosz_sparse._ext.core.aggregation import find_aggregates
from dualkosz_sparse._ext.core.contraction import contract
from dualkosz_sparse._ext.core.relabel import breadth_first_order, relabel
from dualkosz_sparse._ext.direct.elimination import choose_low_degree, eliminate
from dualkosz_sparse._ext.multilevel.cg import ConjugateGradients
from dualkosz_sparse._ext.multilevel.colouring import sweep_order
from dualkosz_sparse._ext.multilevel.cycle import Cycle
from dualkosz_sparse._ext.system.components import label_components
from dualkosz_sparse._ext.system.matrix import read_edges, survey
from dualkosz_sparse._ext.system.null_space import NullSpace
from dualkosz_sparse._ext.system.residual import Equations, Summation
from dualkosz_sparse._ext.system.rows import mirror_weights
from dualkosz_sparse._multilevel.coarsening import build_levels
from dualkosz_sparse._multilevel.iteration import SINGLE

THREADS = 2
small_graphs = st.builds(
    random_graph,
    seed=st.integers(0, 2**32),
    size=st.integers(1, 150),
    degree=st.floats(0, 8),
    grounded=st.sampled_from([0, 0.1, 1]),
)
# Large enough for several chunks.
LARGE = {
    "scattered": lambda: random_graph(0, 6000, degree=5, grounded=0.02),
    "scattered crumbs": lambda: random_graph(1, 8000, degree=1.5, grounded=0.02),
    "rough grid": lambda: gallery.generate("grid3d-random", 80_000),
    "hubs": lambda: gallery.generate("power-law", 6000),
    "signed": lambda: cotangent_laplacian(8000),
}


def assert_same_matrix(actual, expected):
    assert actual.shape == expected.shape
    scale = np.abs(expected.data).max(initial=0) + 1
    assert np.abs((actual - expected).data).max(initial=0) <= 1e-12 * scale


def assert_no_loops_or_repeats(graph):
    for vertex, neighbours in enumerate(twins.adjacency_lists(graph)):
        assert len({vertex, *neighbours}) == len(neighbours) + 1


def check_reading(A):
    found = survey(A.indptr, A.indices, A.data, THREADS)
    assert found.indices_valid and found.finite and found.symmetric
    assert max(found.largest_weight, found.largest_diagonal) == np.abs(A.data).max(
        initial=0
    )
    starts, neighbours, weights, row_sums, own, _ = read_edges(
        A.indptr, A.indices, A.data, found, 2.0, np.inf, THREADS
    )
    edges = sp.csr_array((weights, neighbours, starts), shape=A.shape)
    assert (diagonal(own) - edges != 2 * A).nnz == 0
    assert row_sums.tolist() == pytest.approx(2 * twins.exact_row_sums(A), 1e-9, 1e-25)


def check_components(A):
    count, labels = label_components(twins.to_graph(A), THREADS)
    expected_count, expected = connected_components(A, directed=False)
    assert count == expected_count
    assert np.array_equal(labels, expected)
    vector = np.random.default_rng(0).standard_normal(len(labels))
    floats, projected = np.zeros(count, bool), vector.copy()
    for members in floating_components(A):
        floats[labels[members[0]]] = True
        projected[members] -= vector[members].mean()
    NullSpace(labels, floats).remove(vector)
    assert np.abs(vector - projected).max() <= 1e-14


def check_elimination(A):
    graph = twins.to_graph(A)
    chosen = choose_low_degree(graph)
    assert chosen.tolist() == twins.choose_low_degree(graph)
    names = np.arange(graph.size, dtype=np.int32)
    tables = np.empty((len(chosen), 3), np.int32), np.empty((len(chosen), 4))
    rest, kept = eliminate(graph, chosen, names, *tables, THREADS)
    assert np.array_equal(kept, np.setdiff1d(names, chosen))
    assert rest.entries <= graph.entries
    assert_no_loops_or_repeats(rest)
    assert_same_matrix(twins.to_matrix(rest), twins.schur_complement(A, chosen))


def check_aggregates(A):
    """Only the ground leaves a vertex out. Strong edges connect each aggregate."""
    graph = twins.to_graph(A)
    for checks_load in (True, False):
        count, aggregate_of = find_aggregates(graph, THREADS, checks_load=checks_load)
        assert np.array_equal(
            np.unique(aggregate_of[aggregate_of >= 0]), np.arange(count)
        )
        assert np.array_equal(aggregate_of < 0, graph.arrays()[3] >= A.diagonal() / 2)
    edges = sp.coo_array(diagonal(A.diagonal()) - A)
    inside = (aggregate_of[edges.row] == aggregate_of[edges.col]) & (
        aggregate_of[edges.row] >= 0
    )
    strongest = np.zeros(graph.size)
    np.maximum.at(strongest, edges.row, edges.data)
    # A corner hangs on up to seven edges, which together outweigh its strongest.
    inside &= edges.data >= np.minimum(strongest[edges.row], strongest[edges.col]) / 7
    forest = sp.coo_array(
        (inside[inside], (edges.row[inside], edges.col[inside])), A.shape
    )
    assert connected_components(forest)[0] == count + (aggregate_of < 0).sum()


def check_contraction(A):
    rng, size = np.random.default_rng(0), A.shape[0]
    count = 1 + size // 3
    aggregate_of = rng.integers(-1, count, size, dtype=np.int32)
    contracted = contract(twins.to_graph(A), count, aggregate_of, THREADS)
    assert_no_loops_or_repeats(contracted)
    assert_same_matrix(
        twins.to_matrix(contracted), twins.contract(A, count, aggregate_of)
    )


def check_orders(A):
    graph = twins.to_graph(A)
    order, position, _ = sweep_order(graph, THREADS)
    assert np.array_equal(order[position], np.arange(graph.size))
    assert_same_matrix(
        twins.to_matrix(relabel(graph, order, THREADS)), A[order][:, order]
    )


def check_residual(A):
    b, x, leaks = np.random.default_rng(0).standard_normal((3, A.shape[0]))
    residual, own = np.empty_like(b), A.diagonal() + leaks
    equations, unmet = Equations(twins.to_graph(A), own, own, leaks), b - A @ x
    expected = (
        np.linalg.norm(unmet - leaks * x),
        np.linalg.norm(own * x),
        np.abs(unmet / own).max(),
        np.abs(x).max(),
        0,
    )
    for summation in Summation:
        measures = equations.measure(b, x, residual, summation, THREADS)
        assert_close(residual, unmet, 1e-13)
        assert measures == pytest.approx(expected, rel=1e-12)


def check_thinning(A):
    A = grounded(A)
    schur = eliminate_low_degrees(twins.to_graph(A), THREADS)
    kept = np.arange(A.shape[0]) if schur.names is None else schur.names
    gone = schur.eliminated
    assert sorted([*kept, *gone]) == list(range(A.shape[0]))
    x = np.zeros(A.shape[0])
    x[kept] = np.random.default_rng(0).standard_normal(len(kept))
    for vertex, others, shares in list(zip(*schur[2:], strict=True))[::-1]:
        x[vertex] = shares[:3] @ x[others]
    # No current enters at an eliminated vertex, and the rest see the thinned graph.
    currents = np.zeros_like(x)
    currents[kept] = twins.to_matrix(schur.graph) @ x[kept]
    assert np.abs(A @ x - currents).max() <= 1e-12 * (abs(A) @ np.abs(x)).max()


def check_mirroring(A):
    skewed = sp.csr_array(A + sp.triu(A, 1))
    skewed.sort_indices()
    starts, heads = skewed.indptr.astype(np.int64), skewed.indices.astype(np.int32)
    mirrored = sp.csr_array(
        (mirror_weights(starts, heads, skewed.data), heads, starts), A.shape
    )
    assert (mirrored != skewed.T).nnz == 0


CHECKS = [
    check_mirroring,
    check_thinning,
    check_reading,
    check_components,
    check_elimination,
    check_aggregates,
    check_contraction,
    check_orders,
    check_residual,
]


@pytest.mark.parametrize("check", CHECKS)
@given(A=small_graphs)
def test_on_small_graphs(check, A):
    check(A)


@pytest.mark.parametrize("kind", LARGE)
def test_across_chunks(kind):
    A = LARGE[kind]()
    assert twins.to_graph(A).chunks > 1
    for check in CHECKS:
        check(A)


@given(A=small_graphs, entry=st.integers(0, 10**6), bit=st.integers(0, 51))
def test_the_symmetry_checksum_sees_any_one_bit(A, entry, bit):
    rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    if A.nnz:
        entry %= A.nnz
        A.data.view(np.int64)[entry] ^= 1 << bit
        symmetric = survey(A.indptr, A.indices, A.data, 1).symmetric
        assert symmetric == (rows[entry] == A.indices[entry])


@pytest.mark.parametrize("seed", range(3))
def test_components_beside_a_wide_frontier(seed):
    """The search sweeps over the expander, and must then still follow its long tail."""
    sizes = {"path": 900, "expander": 9000, "grid2d": 400, "power-law": 700}
    A = sp.block_diag([gallery.generate(*each) for each in sizes.items()], "lil")
    A[899, 900] = A[900, 899] = -1
    order = np.random.default_rng(seed).permutation(A.shape[0])
    check_components(sp.csr_array(A)[order][:, order])


def test_breadth_first_order_and_its_refusal_of_expanders():
    A = sp.csr_array(sp.block_diag([gallery.generate("delaunay", 2000)] * 2))
    graph = twins.to_graph(A)
    assert breadth_first_order(graph).tolist() == twins.breadth_first_order(graph)
    assert (
        breadth_first_order(twins.to_graph(gallery.generate("expander", 2000))) is None
    )


@pytest.mark.parametrize(
    ("name", "size", "box"), [("grid2d", 1024, 4), ("grid3d", 512, 8)]
)
def test_regular_grids_are_cut_into_boxes(name, size, box):
    aggregate_of = find_aggregates(twins.to_graph(gallery.generate(name, size)), 1)[1]
    assert (np.bincount(aggregate_of) == box).all()


def run_cycle(levels, b):
    result = np.empty_like(b)
    Cycle(levels[0], levels[0].length, SINGLE, THREADS).apply([b], [result])
    return result


@given(seed=st.integers(0, 2**32), size=st.integers(1, 150), degree=st.floats(0, 20))
def test_the_base_case_is_exact(seed, size, degree):
    A = random_graph(seed, size, degree, grounded=0.1)
    b = gallery.right_hand_side(A)
    x = run_cycle(build_levels(twins.to_graph(A), 1), b)
    for members in floating_components(A):
        x[members] -= x[members].mean()
    assert_close(x, reference_solution(A, b), 1e-9)


def grounded(A):
    return A + diagonal(1e-3 * A.diagonal() + (A.diagonal() == 0))


@pytest.mark.parametrize(
    "kind", ["scattered", "hubs", "signed", "grid2d", "small-world"]
)
def test_the_whole_cycle_against_its_matrix_form(kind):
    A = grounded(LARGE[kind]() if kind in LARGE else gallery.generate(kind, 7000))
    levels = build_levels(twins.to_graph(A), THREADS)
    assert len(levels) > 1
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    # Sweeps read weights to 20 bits.
    assert_close(run_cycle(levels, b), twins.cycle(A, levels, b), 2e-5)
    sweeps_alone = [replace(levels[0], transfer=None, below=None)]
    assert_close(run_cycle(sweeps_alone, b), twins.cycle(A, sweeps_alone, b), 2e-5)


@pytest.mark.parametrize("name", ["grid2d-random", "grid3d"])
def test_conjugate_gradients(name):
    A = grounded(gallery.generate(name, 10_000))
    levels = build_levels(twins.to_graph(A), THREADS)
    b = np.random.default_rng(0).standard_normal(A.shape[0])
    cycle = Cycle(levels[0], levels[0].length, SINGLE, THREADS)
    iteration = ConjugateGradients(cycle, SINGLE)
    norms, x = np.empty((9, 1)), np.empty_like(b)
    iteration.start([b], [Goal(0, 0, 6)])
    assert iteration.advance(norms) == 6
    assert iteration.reports() == [(False, False)]
    iteration.store([x])
    expected = twins.conjugate_gradients(A, lambda r: run_cycle(levels, r), b, 6)
    assert_close(x, expected[0], 1e-10)
    assert norms[:6, 0] == pytest.approx(expected[1], rel=1e-8)


@pytest.mark.skipif(
    os.environ.get("DUALKOSZ_BOUNDSCHECK") != "1", reason="needs make test-checked"
)
def test_the_checked_build_really_checks():
    graph = twins.to_graph(gallery.generate("path", 5))
    with pytest.raises(IndexError):
        relabel(graph, np.zeros(4, np.int32), 1)
