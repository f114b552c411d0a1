"""method="recursive" with its cuts drawn once, on the default's engine."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import cg
from support import (
    assert_close,
    diagonal,
    problem,
    random_graph,
    reference_solution,
    residual,
    rounding_floor,
)

from dualkosz_sparse import DualKOSZ, dualkosz_solve, gallery
from dualkosz_sparse._ext.paper.cut_smoother import CutToggling
from dualkosz_sparse._paper import cycle


def levels_of(solver):
    return solver._solver.method.levels


@pytest.mark.parametrize("name", gallery.names())
def test_at_most_30_iterations_alone_and_under_cg(name):
    A, b = problem(name, 3000 if name == "clique-star" else 12_000)
    solver = DualKOSZ(A, method="recursive")
    rtol = max(1e-8, 10 * rounding_floor(A, dualkosz_solve(A, b), b))
    x, info = solver.solve(b, rtol=rtol, full_output=True)
    assert residual(A, x, b) <= rtol and info.iterations <= 30
    x, _ = cg(A, b, rtol=rtol, maxiter=30, M=solver.aspreconditioner())
    assert residual(A, x, b) <= 2 * rtol
    for level in levels_of(solver):
        assert level.sliced is None or isinstance(level.smoother, CutToggling)


@pytest.mark.parametrize("name", ["cotangent", "tetrahedra", "grid2d-rotated"])
def test_negative_weights_and_slivers_do_not_stall_the_levels(name):
    A, b = problem(name, 30_000)
    solver = DualKOSZ(A, method="recursive")
    assert residual(A, solver.solve(b, rtol=1e-8), b) <= 1e-8
    assert 2 <= len(levels_of(solver)) <= 7


def test_a_level_shrinks_where_all_cuts_tie():
    top, below, *_ = levels_of(
        DualKOSZ(problem("clique-star", 3000)[0], method="recursive")
    )
    assert len(below.position) < 0.35 * len(top.position)


@pytest.mark.parametrize("name", ["grid3d-random", "expander-weighted"])
def test_the_same_bits_on_any_threads_in_blocks_and_after_a_pickle(
    name, insistent_pool
):
    A, b = problem(name, 20_000)
    x = dualkosz_solve(A, b, method="recursive", workers=1)
    solver = pickle.loads(pickle.dumps(DualKOSZ(A, method="recursive", workers=3)))
    block = solver.solve(np.c_[b[::-1], b, 0 * b, -b, 2 * b])
    assert np.array_equal(block[:, 1], x)
    assert residual(A, x, b) <= 1e-10


@pytest.mark.parametrize("oversampling", [8, 0.3, 0])
@pytest.mark.parametrize("seed", range(3))
def test_the_cycle_is_positive_whatever_the_sparsifier_draws(
    monkeypatch, oversampling, seed
):
    monkeypatch.setattr(cycle, "OVERSAMPLING", oversampling)
    A = random_graph(seed, 700, 24, 1, 0.01 * seed, connected=True)
    solver = DualKOSZ(A, method="recursive", n0=8, rng=seed)
    assert levels_of(solver)[0].is_above_sample
    assert "; 0 edges dropped" not in repr(solver)
    M = solver.aspreconditioner() @ np.eye(700)
    assert_close(M, M.T, 1e-11)
    assert np.linalg.eigvalsh(M).min() > 0


def test_rng_decides_the_sample():
    A, b = problem("expander", 20_000)
    first, again, other = (
        dualkosz_solve(A, b, method="recursive", rtol=1e-3, rng=rng)
        for rng in (1, 1, 2)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize("name", ["grid2d-random", "delaunay", "hanging-trees"])
def test_an_update_keeps_the_tree_until_it_no_longer_suits(name):
    A, b = problem(name, 12_000)
    solver, rng = DualKOSZ(A, method="recursive"), np.random.default_rng(0)
    for decades, is_kept in (0.05, True), (6, False):
        W = -sp.triu(A, 1).tocsr()
        W.data *= 10 ** rng.uniform(0, decades, W.nnz)
        new = diagonal((W + W.T) @ np.ones(len(b))) - W - W.T
        solver.update(new)
        assert (solver._solver.plan.basis is not None) == is_kept
        x, info = solver.solve(b, rtol=1e-7, full_output=True)
        assert residual(new, x, b) <= 1e-7 and info.iterations <= 30


def test_an_update_draws_a_new_sample():
    A, b = problem("expander", 20_000)
    solver = DualKOSZ(A, method="recursive")
    solver.update(2 * A)
    assert solver._solver.plan.basis is None
    assert residual(2 * A, solver.solve(b, rtol=1e-8), b) <= 1e-8


@pytest.mark.parametrize("ground", [1e-6, 0.1, 100])
def test_many_components_and_any_ground(ground):
    A, b = problem("grid2d-random", 900)
    A = sp.block_diag([A, A + diagonal(np.full(900, ground)), *[np.eye(2)] * 50])
    b = np.r_[b, b, np.ones(100)]
    x = dualkosz_solve(A, b, method="recursive", fallback=False)
    assert_close(x, reference_solution(sp.csr_array(A), b), 1e-8)
