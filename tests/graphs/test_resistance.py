"""Effective resistances of all edges, and of many pairs."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from relatives import adjacency
from support import (
    assert_close,
    cotangent_laplacian,
    floating_components,
    laplacian,
    random_graph,
)

from dualkosz_sparse import DualKOSZ, SlowMethodWarning, effective_resistance, gallery
from dualkosz_sparse._graphs import resistance
from dualkosz_sparse._solve import costs
from dualkosz_sparse._solve.solver import Solver


@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 200),
    degree=st.floats(0, 20),
    grounded=st.sampled_from([0, 0.1]),
)
def test_all_edges_against_the_pseudoinverse(seed, size, degree, grounded):
    A = random_graph(seed, size, degree, 2, grounded)
    inverse = np.linalg.pinv(A.toarray(), 1e-11, hermitian=True)
    own, found = inverse.diagonal(), effective_resistance(A)
    expected = (own[:, None] + own - 2 * inverse) * (adjacency(A).toarray() > 0)
    assert isinstance(found, sp.csr_array)
    assert_close(found.toarray(), expected, 1e-8)


@pytest.mark.parametrize(
    "name", ["image", "grid3d", "power-law", "clique-star", "mesh"]
)
def test_fosters_theorem_and_single_solves(name):
    A = cotangent_laplacian(9000) if name == "mesh" else gallery.generate(name, 3000)
    found, edges = effective_resistance(A), sp.triu(A, 1).tocoo()
    assert abs(found - found.T).max() == 0
    total = adjacency(A).multiply(found).sum() / 2
    assert total == pytest.approx(A.shape[0] - 1, rel=1e-12)
    pairs, solver = np.c_[edges.row, edges.col][::97], DualKOSZ(A)
    expected = effective_resistance(solver, pairs)
    assert found.toarray()[tuple(pairs.T)] == pytest.approx(expected, rel=1e-5, abs=0)
    assert abs(effective_resistance(solver) - found).max() == 0


def test_a_strong_edge_far_from_the_root_keeps_its_digits():
    weights = 2.0 ** (40 * (np.arange(999) % 2))
    A = laplacian(1000, np.arange(999), np.arange(1, 1000), weights) * 1e200
    assert_close(
        effective_resistance(A).diagonal(1) * weights * 1e200, np.ones(999), 1e-12
    )


def test_one_pair_gives_a_float():
    found = effective_resistance(gallery.generate("path", 9), (1, 7))
    assert (type(found), found) == (float, pytest.approx(6))


def test_with_no_factor_the_cost_is_announced(monkeypatch):
    A = gallery.generate("grid2d", 100)
    expected = effective_resistance(A)
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
    with pytest.warns(SlowMethodWarning, match="180 edges take a solve each"):
        assert_close(effective_resistance(A).toarray(), expected.toarray(), 1e-10)


def dense_resistances(A):
    inverse = np.linalg.pinv(A, 1e-11, hermitian=True)
    own = inverse.diagonal()
    return (own[:, None] + own - 2 * inverse) * (A != np.diag(A.diagonal()))


@pytest.mark.parametrize("gap", [0, 1e-13, 1e-7, 1e-3, 0.5])
@pytest.mark.parametrize("ground", [0, 1])
def test_a_negative_weight_that_cancels_a_pivot(gap, ground):
    grid = gallery.generate("grid2d", 25).toarray()
    grid[0, 0] += ground
    for i, j in np.argwhere(np.triu(grid, 1)):
        A, ends = grid.copy(), np.ix_([i, j], [i, j])
        A[ends] -= (2 + gap) * np.array([[1, -1], [-1, 1]])
        if np.linalg.svd(A)[1][-2 + ground] > 1e-3 and A.diagonal().all():
            expected = dense_resistances(A)
            assert_close(effective_resistance(A).toarray(), expected, 1e-7)


@pytest.mark.parametrize("name", ["tree", "percolation", "path"])
@pytest.mark.parametrize("ground", [0.0, 0.01])
def test_a_solvers_own_factor_is_used_as_it_is(monkeypatch, name, ground):
    A = gallery.generate(name, 1600)
    A = A + sp.diags(ground * (np.arange(A.shape[0]) % 3 == 0))
    solver = DualKOSZ(A, method="direct")
    assert solver._solver.method.pivots.count
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
    found = effective_resistance(solver).toarray()
    assert_close(found, dense_resistances(A.toarray()), 1e-7)


def test_a_wrong_inversion_is_caught(monkeypatch):
    def spoiled(*arguments, **options):
        across, to_ground = inversion(*arguments, **options)
        return 1.001 * across, to_ground

    inversion, A = resistance.resistances, gallery.generate("grid2d", 100)
    monkeypatch.setattr(resistance, "resistances", spoiled)
    found = effective_resistance(A).toarray()
    assert_close(found, dense_resistances(A.toarray()), 1e-10)


def count_columns(monkeypatch):
    counts, solve = [], Solver.solve
    monkeypatch.setattr(
        Solver, "solve", lambda self, b: counts.append(b.shape[1]) or solve(self, b)
    )
    return counts


@pytest.mark.parametrize("grounded", [0, 0.1])
def test_all_pairs_take_a_solve_for_each_vertex(monkeypatch, grounded):
    A, counts = random_graph(3, 90, 2.5, 1, grounded), count_columns(monkeypatch)
    pairs = np.argwhere(np.ones(A.shape))
    found = effective_resistance(A, pairs).reshape(A.shape)
    inverse = np.linalg.pinv(A.toarray(), 1e-11, hermitian=True)
    expected = inverse.diagonal()[:, None] + inverse.diagonal() - 2 * inverse
    for members in floating_components(A):
        is_member = np.isin(np.arange(90), members)
        expected[is_member[:, None] != is_member] = np.inf
    assert found == pytest.approx(expected, rel=1e-10) and sum(counts) < 90


def test_close_pairs_far_from_the_others_keep_their_digits(monkeypatch):
    weights = 2.0 ** (33 * (np.arange(59) % 10 != 9))
    A = laplacian(60, np.arange(59), np.arange(1, 60), weights)
    counts = count_columns(monkeypatch)
    pairs = np.argwhere(np.triu(np.ones(A.shape), 1))
    expected = [(1 / weights[i:j]).sum() for i, j in pairs]
    assert effective_resistance(A, pairs) == pytest.approx(expected, rel=1e-10, abs=0)
    assert sum(counts) < 120
