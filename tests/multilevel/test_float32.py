"""The search in float32: when it holds, when it slips, and what the answers are."""

import numpy as np
import pytest
import scipy.sparse as sp
import twins
from support import (
    assert_close,
    diagonal,
    laplacian,
    problem,
    reference_solution,
    residual,
)

from dualkosz_sparse import DualKOSZ, dualkosz_solve, gallery
from dualkosz_sparse._core.method import Goal
from dualkosz_sparse._ext.multilevel.cg import ConjugateGradients
from dualkosz_sparse._ext.multilevel.cycle import Cycle
from dualkosz_sparse._ext.multilevel.smoother import FoldedJacobi
from dualkosz_sparse._multilevel.iteration import SINGLE, SINGLE32, Multilevel
from dualkosz_sparse._multilevel.levels import Level, network_level

pytestmark = pytest.mark.usefixtures("iterative")


def checkerboard(contrast, side=160):
    index = np.arange(side**2).reshape(side, side)
    tails = np.r_[index[:-1].ravel(), index[:, :-1].ravel()]
    heads = np.r_[index[1:].ravel(), index[:, 1:].ravel()]
    is_heavy = (np.indices(index.shape) // (side // 8)).sum(0).ravel() % 2 == 1
    weights = np.where(is_heavy[tails] & is_heavy[heads], contrast, 1.0)
    return laplacian(side**2, tails, heads, weights)


def search(A, b, fall):
    """One correction, with no refinement to hide its faults."""
    with Multilevel.of(twins.to_graph(A), 2).workspace(2) as workspace:
        return workspace.solve(b, Goal(fall * np.linalg.norm(b), 0, 200))


def in_float64(monkeypatch):
    monkeypatch.setattr(Level, "fits_float32", False)


@pytest.mark.parametrize(
    "name", ["grid2d", "grid3d-random", "delaunay", "percolation", "grid2d-dirichlet"]
)
def test_it_gains_ten_digits_in_the_iterations_of_float64(name, monkeypatch):
    A, b = problem(name, 20_000)
    x, progress = search(A, b, 1e-10)
    assert not progress.has_slipped
    assert residual(A, x, b) <= 1.5e-10
    in_float64(monkeypatch)
    assert progress.iterations <= search(A, b, 1e-10)[1].iterations + 1


@pytest.mark.parametrize("contrast", [1e9, 1e12])
def test_a_slip_costs_few_iterations(contrast, monkeypatch):
    A = checkerboard(contrast)
    b = gallery.right_hand_side(A)
    x, progress = search(A, b, 1e-8)
    assert progress.has_slipped
    in_float64(monkeypatch)
    expected, wide = search(A, b, 1e-8)
    assert progress.iterations <= 1.15 * wide.iterations
    assert_close(x - x.mean(), expected - expected.mean(), 1e-6)


def test_only_the_first_correction_tries_float32_after_a_slip(monkeypatch):
    tries, iteration = [], Multilevel.of(twins.to_graph(checkerboard(1)), 1)
    with iteration.workspace(1) as workspace:
        kind, find = type(workspace), type(workspace)._iteration
    monkeypatch.setattr(kind, "_iteration", lambda *a: tries.append(a[1]) or find(*a))
    A = checkerboard(1e9)
    dualkosz_solve(A, gallery.right_hand_side(A), solves=0)
    assert len(tries) > 2
    assert tries.count(SINGLE32) == 1


@pytest.mark.parametrize("exponent", [-140, -95, -60, 60, 95, 140])
@pytest.mark.parametrize("name", ["grid3d-random", "power-law"])
def test_weights_at_and_beyond_the_ends_of_its_range(name, exponent):
    A, b = problem(name, 5000)
    x = dualkosz_solve(A * 2.0**exponent, b) * 2.0**exponent
    assert_close(x, reference_solution(A, b), 1e-9)


def test_a_few_weights_below_its_range_keep_the_cycle_in_float64():
    A, b = problem("grid3d", 8000)
    A = A + laplacian(8000, np.array([0]), np.array([7999]), np.array([1e-60]))
    assert not Multilevel.of(twins.to_graph(A), 1).levels[0].fits_float32
    assert_close(dualkosz_solve(A, b), reference_solution(A, b), 1e-9)


@pytest.mark.parametrize("rtol", [1e-4, None])
def test_columns_that_slip_and_columns_that_hold_share_a_block(rtol):
    easy, hard = problem("grid2d", 10_000)[0], checkerboard(1e9, 96)
    A = sp.csr_array(sp.block_diag([easy, hard]))
    block = np.column_stack([gallery.right_hand_side(A, seed) for seed in range(6)])
    block[10_000:, ::2] = 0
    assert [search(A, b.copy(), 1e-4)[1].has_slipped for b in block.T[:2]] == [0, 1]
    solver = DualKOSZ(A, solves=0)
    alone = np.column_stack([solver.solve(column, rtol=rtol) for column in block.T])
    assert np.array_equal(solver.solve(block, rtol=rtol), alone)


def test_a_callback_sees_each_iteration_across_a_slip():
    A, seen = checkerboard(1e9), []
    b = gallery.right_hand_side(A)
    x, info = dualkosz_solve(A, b, rtol=1e-4, callback=seen.append, full_output=True)
    assert len(seen) == info.iterations
    assert np.isfinite(seen).all()
    assert np.array_equal(x, dualkosz_solve(A, b, rtol=1e-4))


def test_subnormal_numbers_work_again_after_a_solve():
    A, b = problem("grid3d", 8000)
    dualkosz_solve(A, b, workers=1)
    assert np.float64(1e-300) * 1e-20 > 0


@pytest.mark.parametrize("steps", [SINGLE, SINGLE32], ids=["float64", "float32"])
@pytest.mark.parametrize("is_folded", [False, True])
@pytest.mark.parametrize("weight", [0.0, 0.3])
def test_the_network_engine_against_its_matrix_form(steps, is_folded, weight):
    """With hubs that are sorted apart, isolated vertices, and a last slice to pad."""
    rng, size = np.random.default_rng(0), 6003
    tails = np.r_[
        rng.integers(size - 5, size=20_000), np.repeat([7, 900], [1500, 2500])
    ]
    pairs = np.unique(
        np.sort([tails, rng.integers(size - 5, size=len(tails))], 0), axis=1
    )
    tails, heads = pairs[:, pairs[0] != pairs[1]]
    A = laplacian(
        size, tails, heads, weight + (not weight) * rng.uniform(1, 2, len(tails))
    )
    A, b = sp.csr_array(A + diagonal(1 + rng.random(size))), rng.standard_normal(size)
    level = network_level(twins.to_graph(A), A.diagonal(), weight, 2)
    assert level.sliced.stored < 1.5 * level.entries

    def relax(r):
        first = r / A.diagonal()
        return 2.1 * first - A @ first / A.diagonal() if is_folded else first

    if is_folded:
        level.smoother = FoldedJacobi()
    iteration = ConjugateGradients(Cycle(level, level.length, steps, 2), SINGLE)
    iteration.start([b], [Goal(0, 0, 4)])
    assert iteration.advance(np.empty((9, 1))) == 4
    iteration.store([x := np.empty(size)])
    expected = twins.conjugate_gradients(A, relax, b, 4)[0]
    assert_close(x, expected, 1e-5 if is_folded or steps is SINGLE32 else 1e-12)


def test_a_network_that_slips_builds_no_hierarchy():
    A = problem("power-law", 20_000)[0]
    A, b = sp.csr_array(A + diagonal(1e-7 * A.diagonal())), np.ones(20_000)
    x, info = dualkosz_solve(A, b, rtol=1e-6, full_output=True)
    assert info.algorithm == "jacobi"
    assert residual(A, x, b) <= 1e-6


def test_pagerank_takes_the_iterations_of_float64_despite_its_hubs(monkeypatch):
    A, b = problem("pagerank", 60_000)
    narrow = dualkosz_solve(A, b, rtol=1e-8, full_output=True)[1].iterations
    in_float64(monkeypatch)
    assert narrow <= dualkosz_solve(A, b, rtol=1e-8, full_output=True)[1].iterations + 3


@pytest.mark.parametrize("name", ["vortex2d", "pore-network", "pagerank", "katz"])
def test_a_directed_graph_gets_the_answer_of_float64(name, monkeypatch):
    A, b = problem(name, 6000)
    x = dualkosz_solve(A, b)
    in_float64(monkeypatch)
    assert not np.array_equal(x, dualkosz_solve(A, b))
    assert_close(x, sp.linalg.spsolve(A.tocsc(), b), 1e-9)
