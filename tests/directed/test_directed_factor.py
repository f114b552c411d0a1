"""The factor of a directed graph, and its strong components."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from digraphs import (
    by_superlu,
    gaussian,
    grid_rates,
    laplacian_of,
    queue_rates,
    random_rates,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from support import assert_close

from dualkosz_sparse import DualKOSZ, dualkosz_solve, gallery, splu
from dualkosz_sparse._directed.block import BothWays
from dualkosz_sparse._ext.directed.searches import strong_components
from dualkosz_sparse._solve import costs
from dualkosz_sparse._system.stored import read_matrix

seeds, sizes = st.integers(0, 2**32), st.integers(2, 150)


@given(seeds, sizes, st.floats(0.3, 4))
def test_strong_components_are_scipys_and_come_in_order(seed, size, degree):
    rates = random_rates(seed, size, degree)
    count, labels = strong_components(read_matrix(laplacian_of(rates), 1).graph)
    expected, theirs = connected_components(rates, connection="strong")
    assert count == expected == len(set(zip(labels, theirs, strict=True)))
    assert set(labels) == set(range(count))
    tails, heads = rates.nonzero()
    assert (labels[heads] <= labels[tails]).all()


@given(seeds, sizes)
def test_the_transpose_and_the_undirected_graph(seed, size):
    rates = random_rates(seed, size)
    stored = read_matrix(laplacian_of(rates, 1.0), 1)
    both = BothWays.of(stored.graph, stored.diagonal)
    for graph, expected in (
        (both.reverse, rates.T),
        (both.undirected(1), rates + rates.T),
    ):
        starts, heads, weights, _ = graph.arrays()
        assert graph.entries == expected.nnz
        assert not (sp.csr_array((weights, heads, starts), rates.shape) != expected).nnz


@given(seeds, sizes, st.floats(0.5, 8), st.booleans(), st.sampled_from("NT"))
def test_any_small_graph_is_solved(seed, size, degree, by_columns, trans):
    A = laplacian_of(random_rates(seed, size, degree), 0.1)
    A, b = (A.T if by_columns else A), gaussian(A, 9)
    dense = A.toarray() if trans == "N" else A.toarray().T
    assert_close(splu(A).solve(b, trans), np.linalg.solve(dense, b), 1e-11)


@pytest.mark.parametrize("name", ["vortex2d", "channel3d", "pagerank", "drifting-walk"])
def test_wide_fronts_serve_both_ways_with_the_same_bits(name, insistent_pool):
    A = gallery.generate(name, 4000)
    b = gaussian(A, 8)
    solvers = [DualKOSZ(A, method="direct", workers=k) for k in (1, 3)]
    x, info = solvers[0].solve(b, full_output=True)
    assert_close(x, by_superlu(A, b), 1e-11)
    assert info.iterations <= 2
    assert (solvers[1].solve(b) == x).all()
    assert (solvers[1].solve(b[:, 3]) == x[:, 3]).all()
    assert_close(solvers[1].asinverse().T @ b, by_superlu(A.T, b), 1e-11)


def test_the_transpose_makes_no_second_factor(monkeypatch):
    A = gallery.generate("vortex2d", 2500)
    factors, b = splu(A), gaussian(A)
    monkeypatch.delattr(BothWays, "factor")
    assert_close(factors.solve(b, "T"), by_superlu(A.T, b), 1e-11)


@pytest.mark.parametrize("size", [250, 2000])
@pytest.mark.parametrize("is_transposed", [False, True])
def test_small_entries_are_right_relative_to_themselves(size, is_transposed):
    """A walk is held at 0. The chance of reaching the far end first falls with it."""
    ratio = Fraction(10) if size == 250 else Fraction(5, 4)
    A = laplacian_of(queue_rates(size + 2, ratio.denominator, ratio.numerator))[
        1:-1, 1:-1
    ]
    b = np.arange(size) == size - 1
    x = splu(A.T).solve(b, "T") if is_transposed else dualkosz_solve(A, b)
    exact = [(ratio**k - 1) / (ratio ** (size + 1) - 1) for k in range(1, size + 1)]
    exact = np.array(exact, float) / ratio.denominator
    assert exact[0] < 1e-190
    assert np.abs(x / exact - 1).max() < 1e-12


def test_a_passage_time_beyond_the_residuals_reach_is_right_and_converged():
    size = 120
    A = laplacian_of(queue_rates(size + 1, 2, 1))[1:, 1:]
    x, info = dualkosz_solve(A, np.ones(size), full_output=True)
    assert info.converged and info.residual > 1
    steps = [
        2 ** (size - k) - 1 for k in range(size)
    ]  # from each state to the one below
    assert np.abs(x / np.cumsum(np.array(steps, float)) - 1).max() < 1e-13


@pytest.mark.parametrize("layout", ["plain", "transposed", "shuffled"])
def test_a_triangular_system_takes_one_pass(layout):
    rates = sp.csr_array(sp.triu(grid_rates(27_000, 3)))
    A = laplacian_of(rates, 1e-3)
    order = np.random.default_rng(0).permutation(A.shape[0])
    A = {"plain": A, "transposed": A.T, "shuffled": A[order][:, order]}[layout]
    exact = gaussian(A)
    for solves in (0, 1):
        solver = DualKOSZ(A, solves=solves)
        x, info = solver.solve(A @ exact, rtol=1e-12, full_output=True)
        assert "one pass" in repr(solver) and info.iterations == 1
        # The rounding of all of b can flow into one vertex, whose diagonal is 1e-3.
        assert_close(x, exact, 1e-8)


def test_an_acyclic_expander_takes_one_pass_too():
    A = laplacian_of(sp.csr_array(sp.tril(random_rates(0, 20_000, 16))), 50.0)
    x, info = dualkosz_solve(A, A @ gaussian(A), rtol=1e-12, full_output=True)
    assert info.iterations == 1
    assert_close(x, gaussian(A), 1e-12)


@pytest.mark.parametrize("solves", [0, 100])
@pytest.mark.parametrize("trans", "NT")
def test_components_of_all_sizes_are_solved_in_order(solves, trans):
    """Hubs in two small components must not join their trees."""
    star = sp.lil_array((400, 400))
    star[0, 1:], star[1:, 0] = 1.0, 3.0
    rings = [random_rates(k, 2 + k % 5, on_a_ring=True) for k in range(200)]
    blocks = [grid_rates(1600), star, *rings[:100], sp.csr_array((50, 50)), 2 * star]
    inner = sp.block_diag([*blocks, grid_rates(2500), *rings[100:]], "csr")
    size = inner.shape[0]
    labels = connected_components(inner, connection="strong")[1]
    links = sp.coo_array(random_rates(1, size, 0.5))
    links.data *= labels[links.row] < labels[links.col]
    A, b = laplacian_of(inner + links, 0.01), gaussian(inner, 4)
    solver = DualKOSZ(A, solves=solves)
    assert repr(solver).count("level") == 1 + 2 * (not solves)
    inverse = solver.asinverse().T if trans == "T" else solver.asinverse()
    assert_close(inverse @ b, by_superlu(A.T if trans == "T" else A, b), 1e-10)
    seen = []
    x, info = solver.solve(b[:, 0], rtol=1e-6, callback=seen.append, full_output=True)
    assert len(seen) == info.iterations and (seen[-1] == x).all()


def test_a_factor_that_cannot_fit_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(costs, "MEMORY", 2**20)
    with pytest.raises(MemoryError, match="GiB"):
        DualKOSZ(gallery.generate("vortex3d", 8000), method="direct")
