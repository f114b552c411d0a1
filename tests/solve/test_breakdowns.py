"""Semidefinite systems on which conjugate gradients or a pivot could break down."""

import numpy as np
import pytest
import scipy.sparse as sp
from relatives import adjacency, scaled
from scipy.sparse.linalg import eigsh, lsmr
from scipy.spatial import Delaunay
from support import assert_close, diagonal, laplacian, problem, residual, superlu

from dualkosz_sparse import (
    ConvergenceWarning,
    DualKOSZ,
    FallbackWarning,
    UnbalancedSupplyWarning,
    UnsupportedMatrixError,
    dualkosz_solve,
    gallery,
)
from dualkosz_sparse._multilevel.iteration import MultilevelWorkspace
from dualkosz_sparse._solve import perron

pytestmark = pytest.mark.usefixtures("iterative")


def two_level_weights(name, size, contrast, rng):
    edges = sp.triu(gallery.generate(name, size), 1).tocoo()
    weights = rng.integers(1, 8, edges.nnz) * contrast ** rng.integers(
        2, size=edges.nnz
    )
    return laplacian(edges.shape[0], edges.row, edges.col, weights)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("contrast", [2.0**24, 2.0**34])
@pytest.mark.parametrize("name", ["grid2d", "delaunay"])
def test_high_contrast(name, contrast, seed):
    rng = np.random.default_rng(seed)
    A = two_level_weights(name, 4900, contrast, rng)
    x = rng.integers(-8, 9, 4900) * 1.0
    solved = dualkosz_solve(A, A @ x, fallback=False, maxiter=120)
    assert_close(solved, x - x.mean(), 1e-9)


def scaled_grounded(size=10_000):
    rng = np.random.default_rng(0)
    grounded = two_level_weights("grid2d", size, 2.0**12, rng)
    factors = 2.0 ** rng.integers(-2, 3, size)
    A = scaled(factors, grounded + diagonal(np.arange(size) == 7), factors)
    return A, rng.integers(-8, 9, size) * 1.0


@pytest.mark.parametrize("steps", [perron.MAX_STEPS, 6])
def test_a_scaled_grounded_laplacian_even_if_the_search_is_cut_short(
    monkeypatch, steps
):
    monkeypatch.setattr(perron, "MAX_STEPS", steps)
    A, x = scaled_grounded()
    assert_close(dualkosz_solve(A, A @ x, fallback=False, maxiter=200), x, 1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_singular_cotangent_matrix_on_a_stretched_mesh(seed):
    points = np.random.default_rng(seed).random((4000, 2))
    faces, points = Delaunay(points).simplices, points * [60, 1]
    apex, tails, heads = (np.roll(faces, k, axis=1).ravel() for k in range(3))
    u, v = points[tails] - points[apex], points[heads] - points[apex]
    cotangents = (u * v).sum(axis=1) / np.abs(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0])
    A, b = laplacian(4000, tails, heads, cotangents / 2), problem("path", 4000)[1]
    exact = np.r_[0, superlu(A[1:][:, 1:]).solve(b[1:])]
    assert_close(dualkosz_solve(A, b), exact - exact.mean(), 1e-6)


def panel(workers, seed, years=5):
    rng, firms = np.random.default_rng(seed), workers // 10
    moves = (rng.random((workers, years)) < 0.05) * rng.integers(
        -3, 4, (workers, years)
    )
    firm = (rng.integers(firms, size=(workers, 1)) + moves.cumsum(1)).ravel() % firms
    rows = np.arange(workers * years)
    codes = rows // years, np.unique(firm, return_inverse=True)[1], rows % years
    Z = sp.hstack([sp.csr_array((np.ones(len(rows)), (rows, c))) for c in codes])
    return sp.csr_array(Z), rng.standard_normal(len(rows)) + 5


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("workers", [30, 1000])
def test_three_way_fixed_effects(workers, seed):
    Z, y = panel(workers, seed)
    fitted = Z @ lsmr(Z, y, atol=1e-14, btol=1e-14, maxiter=5000)[0]
    assert_close(Z @ dualkosz_solve(Z.T @ Z, Z.T @ y), fitted, 1e-8)


@pytest.mark.filterwarnings("ignore::scipy.sparse.linalg.MatrixRankWarning")
@pytest.mark.filterwarnings("ignore::dualkosz_sparse.FallbackWarning")
def test_fixed_effects_with_no_solution_are_refused_or_stay_finite():
    Z, y = panel(30, 0)
    b = Z.T @ y + np.eye(Z.shape[1])[0]
    with pytest.raises(UnsupportedMatrixError, match="singular"):
        dualkosz_solve(Z.T @ Z, b)
    with pytest.warns(ConvergenceWarning):
        x = dualkosz_solve(Z.T @ Z, b, maxiter=1000)
    assert residual(Z.T @ Z, x, b) <= 1


def test_corrections_that_do_harm_are_taken_back(monkeypatch):
    correct, calls = MultilevelWorkspace.correct, []

    def diverging(workspace, asked):
        progress = correct(workspace, asked)
        asked[0].out[::2] += 1e-3 * len(calls) ** 2
        calls.append(progress)
        return progress

    monkeypatch.setattr(MultilevelWorkspace, "correct", diverging)
    A, b = problem("grid2d", 4900)
    with pytest.warns(ConvergenceWarning, match="stalled"):
        x, info = dualkosz_solve(A, b, maxiter=1000, full_output=True)
    assert residual(A, x, b) < 1e-10
    assert info.residual == pytest.approx(residual(A, x, b), rel=0.1)


@pytest.mark.parametrize("kind", ["biharmonic", "directed", "directed-transposed"])
def test_superlu_gets_a_singular_matrix_grounded(kind):
    """The paper's methods take no directed graph."""
    L, x = problem("grid2d", 900)
    weights = adjacency(L)
    weights.data *= np.random.default_rng(0).integers(1, 9, weights.nnz)
    A = L @ L if kind == "biharmonic" else diagonal(weights @ np.ones(900)) - weights
    A = A.T if "transposed" in kind else A
    with pytest.warns(FallbackWarning) as caught:
        method = "multilevel" if kind == "biharmonic" else "recursive"
        solved = dualkosz_solve(A, A @ x, method=method)
    assert len(caught) == 1
    assert residual(A, solved, A @ x) < 1e-10
    if "transposed" not in kind:
        assert_close(solved, x, 1e-8)


def test_superlu_is_given_the_part_of_b_that_can_be_met():
    L, x = problem("grid2d", 900)
    with pytest.warns(FallbackWarning), pytest.warns(UnbalancedSupplyWarning):
        assert_close(dualkosz_solve(L @ L, L @ (L @ x) + 1), x, 1e-8)


def test_shift_invert_at_zero_on_a_singular_matrix_is_refused():
    A, start = gallery.generate("path", 200), np.arange(200.0)
    with pytest.raises(UnsupportedMatrixError, match="small negative sigma"):
        eigsh(A, 3, sigma=0, OPinv=DualKOSZ(A).asinverse(), v0=start)
    inverse = DualKOSZ(A + diagonal(np.full(200, 1e-6))).asinverse()
    values = np.sort(eigsh(A, 3, sigma=-1e-6, OPinv=inverse, v0=start + start**2)[0])
    assert_close(values, 2 - 2 * np.cos(np.pi * np.arange(3) / 200), 1e-8)
