"""Entries far below the largest are right relative to themselves, as spsolve's are."""

from functools import cache

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
import small_systems
from relatives import adjacency, normalised, random_walk, with_identity_rows
from scipy.spatial import ConvexHull
from support import assert_close, diagonal, laplacian, problem, superlu

from dualkosz_sparse import (
    ConvergenceWarning,
    DualKOSZ,
    dualkosz_solve,
    factorized,
    gallery,
    splu,
)
from dualkosz_sparse._solve import costs, small_entries

WAYS = {
    "dualkosz_solve": dualkosz_solve,
    "factorized": lambda A, b: factorized(A)(b),
    "splu": lambda A, b: splu(A).solve(b),
    "guess": lambda A, b: DualKOSZ(A).solve(b, x0=np.full(len(b), 1e-9)),
}


def heat(name, size, shift=1.0):
    A = gallery.generate(name, size)
    return A + diagonal(np.full(A.shape[0], shift))


def heat_on_a_sphere(size=8000):
    """The first step of the heat method for geodesic distances."""
    height, angle = np.linspace(-1, 1, size + 2)[1:-1], np.arange(size) * 2.399963
    points = np.c_[np.cos(angle), np.sin(angle)] * np.sqrt(1 - height**2)[:, None]
    points = np.c_[points, height]
    faces = ConvexHull(points).simplices
    apex, tails, heads = (np.roll(faces, k, axis=1).ravel() for k in range(3))
    u, v = points[tails] - points[apex], points[heads] - points[apex]
    weights = (u * v).sum(axis=1) / np.linalg.norm(np.cross(u, v), axis=1) / 2
    return laplacian(size, tails, heads, weights, 1.0)


MATRICES = {
    "grid2d": lambda: heat("grid2d", 150**2),
    "grid3d": lambda: heat("grid3d", 22**3, 30.0),
    "expander": lambda: heat("expander", 3000, 1e4),
    "sphere": heat_on_a_sphere,
    "underflowing": lambda: heat("grid2d", 100**2, 300.0),
    "label-spreading": lambda: normalised(gallery.generate("delaunay", 9000), 9.0),
    "pagerank": lambda: random_walk(gallery.generate("grid2d", 90**2), 0.3).T,
    "identity-row": lambda: with_identity_rows(heat("grid2d", 90**2), [0]),
}


@cache
def system(kind):
    A = sp.csc_array(MATRICES[kind]())
    b = np.eye(1, A.shape[0])[0]
    return A, b, superlu(A).solve(b)


def assert_right_entry_by_entry(x, exact):
    assert exact.min() < 1e-22 * exact.max()
    assert (np.abs(x - exact) <= 1e-6 * np.abs(exact) + 1e-300).all()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", MATRICES)
def test_by_default(kind, way):
    A, b, exact = system(kind)
    assert_right_entry_by_entry(WAYS[way](A, b), exact)


@pytest.mark.parametrize("kind", MATRICES)
def test_scale_by_scale_where_no_factor_is_affordable(kind, monkeypatch):
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
    A, b, exact = system(kind)
    x, info = dualkosz_solve(A, np.c_[b, 2 * b], full_output=True)
    assert_right_entry_by_entry(x[:, 1], 2 * exact)
    assert 2 < info.iterations == len(info.residuals) - 1 < 400


def test_only_the_columns_in_need_go_to_the_factor():
    A, b, exact = system("grid2d")
    solver, rough = DualKOSZ(A, solves=1), gallery.right_hand_side(A)
    before = solver.solve(rough)
    x = solver.solve(np.c_[rough, 1j * b])
    assert_right_entry_by_entry(x[:, 1].imag, exact)
    assert np.array_equal(x[:, 0].real, before)
    assert np.array_equal(solver.solve(rough), before)


def test_a_component_far_below_the_others():
    A, b = sp.block_diag([heat("grid3d", 9000, 0.01)] * 2), np.ones(2 * 21**3)
    b[21**3 :] = 1e-60
    assert dualkosz_solve(A, b) == pytest.approx(100 * b, rel=1e-9, abs=0)


@pytest.mark.parametrize("limit", [{"rtol": 1e-12}, {"atol": 1e-14}])
def test_a_tolerance_opts_out(limit, monkeypatch):
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
    A, b, _ = system("grid2d")
    assert dualkosz_solve(A, b, full_output=True, **limit)[1].iterations < 25


def test_running_out_of_iterations_on_them_is_announced(monkeypatch):
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
    with pytest.warns(ConvergenceWarning, match="smallest entries"):
        dualkosz_solve(*system("grid2d")[:2], maxiter=30)


def test_entries_that_cancel_to_zero_cost_few_rounds(monkeypatch):
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
    A = gallery.generate("grid3d-dirichlet", 8000)
    x = 1.0 * (adjacency(A)[[4210]].toarray().ravel() > 0) * np.pi
    found, info = dualkosz_solve(A, A @ x, full_output=True)
    assert np.abs(found - x).max() < 1e-14
    assert info.iterations < 500


def test_entries_that_no_supply_reaches_are_zero_at_once():
    A, b = problem("grid3d-dirichlet", 8000)
    guess = np.random.default_rng(0).random(16_000)
    solver = DualKOSZ(sp.block_diag([A, A]), solves=0)
    x, info = solver.solve(np.r_[abs(b), 0 * b], x0=guess, full_output=True)
    assert_close(x[:8000], superlu(A).solve(abs(b)), 1e-12)
    assert info.converged and info.iterations < 60 and not x[8000:].any()


def test_entries_that_negative_weights_cancel_to_zero_have_settled():
    case = small_systems.generate(838)
    x, info = DualKOSZ(case.A).solve(case.b, full_output=True)
    assert info.converged and small_systems.is_right(case, x)


def test_entries_that_will_not_settle_are_an_error(monkeypatch):
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
    monkeypatch.setattr(small_entries, "SCALES", 0)
    with pytest.raises(ValueError, match="smallest entries"):
        dualkosz_solve(*system("grid2d")[:2], fallback=False)


@pytest.mark.parametrize("top", [1e30, 1e90, 1e200, 1e300])
@pytest.mark.parametrize("solves", [0, 100])
def test_entries_far_more_than_308_decades_below_the_largest(top, solves):
    size, ratio = 1100, 2 - mpmath.sqrt(3)
    A = sp.diags([-1.0, 4, -1], [-1, 0, 1], (size, size))
    order = np.random.default_rng(0).permutation(size)
    b = np.r_[top, np.zeros(size - 1)]
    x = np.empty(size)
    x[order] = DualKOSZ(A.tocsr()[order][:, order], solves=solves).solve(b[order])
    exact = np.array([float(top * ratio ** (k + 1)) for k in range(size - 20)])
    is_stored = exact > 1e-290
    assert x[: size - 20][is_stored] == pytest.approx(exact[is_stored], 1e-9, abs=0)


def test_a_tiny_part_of_b_keeps_its_own_answer():
    A, _ = problem("grid2d-dirichlet", 400)
    x = dualkosz_solve(sp.block_diag([A, A]), np.repeat([1e250, 1e-250], 400))
    assert_close(x[400:] * 1e250, np.linalg.solve(A.toarray(), np.ones(400)), 1e-12)
