"""The cycle and BiCGStab on directed graphs, and when a factor is chosen instead."""

import numpy as np
import pytest
from digraphs import FAMILIES, by_superlu, gaussian, grid_rates, laplacian_of
from scipy.sparse.linalg import bicg, bicgstab, gmres
from support import assert_close, residual

from dualkosz_sparse import (
    ConvergenceWarning,
    DualKOSZ,
    dualkosz_preconditioner,
    dualkosz_solve,
    gallery,
)
from dualkosz_sparse._directed import cycle, levels
from dualkosz_sparse._solve import costs


@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_takes_few_cycles(name):
    A = gallery.generate(name, 20_000)
    b = gallery.right_hand_side(A)
    x, info = dualkosz_solve(A, b, rtol=1e-8, solves=0, full_output=True)
    assert residual(A, x, b) <= 1e-8
    assert 5 < info.iterations <= (60 if name == "vortex2d-fast" else 40)
    assert residual(A, dualkosz_solve(A, b, rtol=1e-8, fallback=False), b) <= 1e-8


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("solves", [0, 1])
def test_default_accuracy_is_proved(name, solves):
    A = gallery.generate(name, 2500)
    b = gaussian(A)
    x, info = dualkosz_solve(A, b, solves=solves, full_output=True)
    assert_close(x, by_superlu(A, b), 1e-12)
    assert info.converged and info.certificate.max_error < 1e-9 * np.abs(x).max()


@pytest.mark.parametrize("name", ["vortex3d", "drifting-walk", "pagerank-sites"])
def test_any_number_of_threads_gives_the_same_bits(name, insistent_pool):
    A = gallery.generate(name, 100_000)
    b = gaussian(A)
    first, second = (dualkosz_solve(A, b, rtol=1e-6, workers=k) for k in (1, 3))
    assert residual(A, first, b) <= 1e-6 and (first == second).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_the_preconditioner_is_linear_and_has_its_transpose(name):
    A = gallery.generate(name, 10_000)
    M, (u, v) = dualkosz_preconditioner(A), gaussian(A, 2).T
    assert_close(M @ (u + 2 * v), M @ u + 2 * (M @ v), 1e-12)
    scale = np.linalg.norm(u) * np.linalg.norm(M @ v)
    assert abs(u @ (M @ v) - v @ (M.T @ u)) <= 1e-12 * scale
    assert (M.rmatmat(np.c_[u, v])[:, 0] == M.T @ u).all()
    for krylov, most in (gmres, 5), (bicgstab, 35), (bicg, 70):  # gmres counts restarts
        x, code = krylov(A, u, M=M, rtol=1e-8, maxiter=most)
        assert code == 0 and residual(A, x, u) < 2e-8
    x, code = bicgstab(A.T, u, M=M.T, rtol=1e-8, maxiter=35)
    assert code == 0 and residual(A.T, x, u) < 2e-8


@pytest.mark.parametrize("is_transposed", [False, True])
def test_the_preconditioner_of_a_singular_matrix(is_transposed):
    A = laplacian_of(grid_rates(10_000))
    A = A.T if is_transposed else A
    b = gallery.right_hand_side(A)
    x, code = gmres(
        A, b, M=dualkosz_preconditioner(A), rtol=1e-8, restart=40, maxiter=2
    )
    assert code == 0 and residual(A, x, b) < 2e-8


def test_a_point_source_in_a_flow_causes_no_breakdown():
    A = gallery.generate("channel2d", 10_000)
    for place in (0, 5050, 9999):
        b = np.arange(10_000) == place
        x, info = dualkosz_solve(A, b, rtol=1e-10, solves=0, full_output=True)
        assert residual(A, x, b) <= 1e-10 and info.iterations <= 30


def test_small_entries_after_an_iteration(monkeypatch):
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
    A, b = gallery.generate("channel2d", 2500), np.arange(2500) == 1245
    x, exact = dualkosz_solve(A, b), DualKOSZ(A, method="direct").solve(b)
    assert 0 < exact.min() < 1e-20 * exact.max()
    assert np.abs(x / exact - 1).max() < 1e-7


def without_coarse_levels(monkeypatch):
    monkeypatch.setattr(levels, "find_aggregates", lambda graph, _: (0, None))


def test_a_factor_takes_over_from_an_iteration_that_stalls(monkeypatch):
    without_coarse_levels(monkeypatch)
    A = gallery.generate("vortex2d", 90_000)
    b = gaussian(A)
    x, info = dualkosz_solve(A, b, rtol=1e-8, full_output=True)
    assert residual(A, x, b) < 1e-12 and info.method == "multilevel"
    assert cycle.WINDOW <= info.iterations <= 3 * cycle.WINDOW


def test_a_stall_with_no_factor_in_reach_is_announced(monkeypatch):
    without_coarse_levels(monkeypatch)
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
    A = gallery.generate("vortex2d-fast", 40_000)
    with pytest.warns(ConvergenceWarning):
        x, info = dualkosz_solve(A, gaussian(A), rtol=1e-8, full_output=True)
    assert not info.converged
    assert info.residual == pytest.approx(residual(A, x, gaussian(A)))


def test_jacobi_gives_way_to_the_cycle_on_a_slowly_mixing_expander():
    A = gallery.generate("pagerank-sites", 20_000)
    A.data[A.data < 0] *= 0.99999 / 0.99
    x, info = DualKOSZ(A).solve(gaussian(A), rtol=1e-9, full_output=True)
    assert residual(A, x, gaussian(A)) <= 1e-9 and info.iterations <= 130


def test_counts_choose_between_factor_and_cycle():
    plane, solid = (gallery.generate(name, 60_000) for name in ("vortex2d", "vortex3d"))
    assert "factored" in repr(DualKOSZ(plane))
    assert "factored" in repr(DualKOSZ(gallery.generate("vortex2d", 250_000), solves=1))
    assert "visited" in repr(DualKOSZ(solid, solves=10))


def test_maxiter_is_kept():
    A = gallery.generate("vortex2d", 10_000)
    with pytest.warns(ConvergenceWarning, match="maxiter = 5"):
        assert (
            dualkosz_solve(A, gaussian(A), maxiter=5, full_output=True)[1].iterations
            == 5
        )
