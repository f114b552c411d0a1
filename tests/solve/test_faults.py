"""Inputs on which other Laplacian solvers have been reported to fail."""

import numpy as np
import pytest
import scipy.sparse as sp
from relatives import refined_solution
from scipy.sparse.linalg import lobpcg
from support import (
    assert_close,
    diagonal,
    laplacian,
    problem,
    reference_solution,
    residual,
)

from dualkosz_sparse import (
    UnbalancedSupplyWarning,
    dualkosz_preconditioner,
    dualkosz_solve,
)


def path(size, ground=0.0):
    vertices = np.arange(size)
    return laplacian(size, vertices[1:], vertices[:-1], np.ones(size - 1), ground)


def star(leaves, isolated=0):
    tails, heads = np.arange(1, leaves + 1), np.zeros(leaves, int)
    return laplacian(leaves + 1 + isolated, tails, heads, np.ones(leaves))


def test_a_star_beside_an_isolated_vertex():
    b = np.zeros(202)
    b[1], b[2] = 1, -1
    x = dualkosz_solve(star(200, isolated=1), b)
    assert_close(x, b, 1e-14)
    assert x[-1] == 0


def test_a_laplacian_plus_epsilon_floats_everywhere():
    A, b = path(5) + diagonal(np.full(5, 2.2e-16)), np.array([1.0, 0, 0, 0, -1])
    x, info = dualkosz_solve(A, b, full_output=True)
    assert_close(x, np.array([2.0, 1, 0, -1, -2]), 1e-14)
    assert info.certificate.max_error < 1e-13
    assert np.abs(dualkosz_preconditioner(A) @ np.ones(5)).max() < 10
    with pytest.warns(UnbalancedSupplyWarning, match="does not sum to 0") as caught:
        assert_close(dualkosz_solve(A, b + 1), x, 1e-14)
    assert caught[0].message.total == 5


def test_tiny_conductances():
    A, places = path(500, np.r_[1, np.zeros(498), 1]), np.arange(1, 501)
    x = dualkosz_solve(1e-20 * A, np.ones(500))
    assert_close(x, 1e20 * places * (501 - places) / 2, 1e-12)


def test_a_raster_with_large_patches():
    patches = 10 ** np.random.default_rng(0).integers(0, 6, (6, 6))
    resistance = np.kron(patches, np.ones((30, 30))).ravel()
    edges = sp.triu(problem("grid2d", 180**2)[0], 1).tocoo()
    weights = 2 / (resistance[edges.row] + resistance[edges.col])
    A, b = laplacian(180**2, edges.row, edges.col, weights), np.zeros(180**2)
    b[200], b[-200] = 1, -1
    x, info = dualkosz_solve(A, b, full_output=True)
    assert info.converged
    assert info.iterations <= 70
    assert_close(x, reference_solution(A, b), 1e-7)


def test_the_preconditioner_is_built_alike_twice_without_the_global_generator():
    A, b = problem("expander-weighted", 20_000)
    before = np.hstack(np.random.get_state()[1:3])  # noqa: NPY002
    assert np.array_equal(*(dualkosz_preconditioner(A) @ b for _ in range(2)))
    assert np.array_equal(np.hstack(np.random.get_state()[1:3]), before)  # noqa: NPY002


def test_lobpcg_needs_no_shift_for_a_singular_matrix():
    A, _ = problem("grid2d", 120**2)
    start = np.random.default_rng(0).standard_normal((120**2, 3))
    M = dualkosz_preconditioner(A)
    values = lobpcg(A, start, M=M, largest=False, tol=1e-7, maxiter=60)[0]
    assert_close(values, (2 - 2 * np.cos(np.pi / 120)) * np.array([0, 1, 1]), 1e-6)


def test_a_supply_at_rounding_level():
    A, _ = problem("grid2d-random", 20_000)
    b = A @ np.ones(A.shape[0])
    assert b.any()
    x, info = dualkosz_solve(A, b, full_output=True)
    assert info.converged
    assert np.abs(x).max() < 1e-9


def test_a_branch_of_zero_reactance_is_named():
    A = path(5).tolil()
    A[2, 3] = A[3, 2] = -np.inf
    A[2, 2] = A[3, 3] = np.inf
    with pytest.raises(ValueError, match=r"A\[2, 3\] is -inf"):
        dualkosz_solve(A, np.zeros(5))


@pytest.mark.parametrize("name", ["image", "grid2d-checkerboard", "expander-weighted"])
def test_a_manufactured_supply_hides_no_error_behind_weak_ties(name):
    A, x = problem(name, 3000 if "expander" in name else 20_000)
    A = A[1:][:, 1:]
    b = A @ x[1:]
    assert_close(dualkosz_solve(A, b), refined_solution(A, b), 1e-8)


@pytest.mark.parametrize("graph", [path, star])
def test_two_million_vertices_in_a_line_or_on_one_hub(graph):
    A = graph(2_000_000)
    b = np.zeros(A.shape[0])
    b[1], b[-1] = 1, -1
    x = dualkosz_solve(A, b)
    assert x[1] - x[-1] == pytest.approx(1_999_998 if graph is path else 2, rel=1e-12)
    assert residual(A, x, b) < 1e-6
