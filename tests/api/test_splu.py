"""`splu`, and power grids with a few negative reactances."""

import inspect
import pickle
import sys

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
from relatives import random_walk, refined_solution
from support import assert_close, diagonal, laplacian, problem

from dualkosz_sparse import (
    FallbackWarning,
    UnsupportedMatrixError,
    dualkosz_preconditioner,
    dualkosz_solve,
    gallery,
    splu,
)

NAMES = ["A", "permc_spec", "diag_pivot_thresh", "relax", "panel_size", "options"]


def test_the_signature_is_scipys():
    assert list(inspect.signature(splu).parameters) == NAMES
    assert list(inspect.signature(scipy.sparse.linalg.splu).parameters) == NAMES


@pytest.mark.parametrize("trans", "NTHt")
@pytest.mark.parametrize("kind", ["symmetric", "row-scaled", "complex"])
def test_solves_with_the_matrix_and_its_transposes(kind, trans):
    A, b = problem("grid2d-dirichlet", 400)
    A = random_walk(A + diagonal(np.arange(400)), 0.9) if kind != "symmetric" else A
    A = A + 1j * sp.triu(A) if kind == "complex" else A
    dense = {"N": A, "T": A.T, "H": A.T.conj()}[trans.upper()].toarray()
    factors = pickle.loads(pickle.dumps(splu(A, permc_spec=3)))
    assert factors.shape == (400, 400)
    for rhs in (b, b[:, None], np.c_[b, 1j * b**2]):
        assert_close(factors.solve(rhs, trans), np.linalg.solve(dense, rhs), 1e-12)


def test_scipys_factors_are_made_on_first_use_with_the_callers_arguments():
    A, b = problem("grid2d-dirichlet", 400)
    factors = splu(A, "NATURAL", diag_pivot_thresh=0.0)
    assert np.array_equal(factors.perm_r, factors.perm_c)
    order = np.argsort(factors.perm_c)
    assert abs(factors.L @ factors.U - A[order][:, order]).max() < 1e-13
    assert factors.nnz == scipy.sparse.linalg.splu(sp.csc_matrix(A), "NATURAL").nnz
    with pytest.raises(ValueError, match="trans must"):
        factors.solve(b, "X")


def test_a_fallback_factors_once_for_all_its_uses(monkeypatch):
    calls, scipys = [], scipy.sparse.linalg.splu
    for module in ("_api.splu.scipys_splu", "_direct.superlu.splu"):
        place, name = f"dualkosz_sparse.{module}".rsplit(".", 1)
        monkeypatch.setattr(
            sys.modules[place], name, lambda *given: calls.append(0) or scipys(*given)
        )
    A, b = np.array([[0.0, 2], [3, 0]]), np.array([1.0, 5])
    with pytest.warns(FallbackWarning) as caught:
        factors = splu(A)
        for trans, matrix in zip("NTH", (A, A.T, A.T), strict=True):
            assert_close(matrix @ factors.solve(b, trans), b, 1e-14)
    assert (factors.L.shape, len(calls), len(caught)) == ((2, 2), 1, 1)


def test_a_fallback_keeps_scipys_errors():
    with pytest.raises(RuntimeError, match="singular"):
        splu([[1.0, 2, 3], [2, 4, 6], [1, 0, 1]])


def power_grid(size, name="percolation"):
    """Some series capacitors outweigh the rest of their rows. One bus is the slack."""
    edges = sp.triu(gallery.generate(name, size), 1).tocoo()
    rng = np.random.default_rng(0)
    weights = 10 ** rng.uniform(0, 2, edges.nnz)
    weights[rng.choice(edges.nnz, 1 + edges.nnz // 300, replace=False)] = -500
    return laplacian(edges.shape[0], edges.row, edges.col, weights)[1:][:, 1:]


@pytest.mark.parametrize("name", ["percolation", "delaunay"])
@pytest.mark.parametrize("size", [120, 20_000])
def test_a_few_negative_reactances_are_factored(size, name):
    A = power_grid(size, name)
    assert A.diagonal().min() < 0
    b = np.random.default_rng(1).standard_normal(A.shape[0])
    exact = refined_solution(A, b)
    assert_close(dualkosz_solve(A, b, fallback=False), exact, 1e-8)
    assert_close(dualkosz_solve(A, b, rtol=1e-9, fallback=False), exact, 1e-6)
    assert_close(splu(A).solve(b), exact, 1e-8)
    with pytest.raises(UnsupportedMatrixError, match="indefinite"):
        dualkosz_preconditioner(A)


@pytest.mark.parametrize("gap", [0, 2.0**-52, 2.0**-30])
def test_a_pivot_that_cancels_is_refined_or_falls_back(gap, recwarn):
    ring = np.arange(40)
    weights = np.r_[-1 + gap, np.ones(39)]
    A = laplacian(40, ring, np.roll(ring, -1), weights, ring == 20)
    assert_close(dualkosz_solve(A, ring), np.linalg.solve(A.toarray(), ring), 1e-11)
    assert {each.category for each in recwarn} <= {FallbackWarning}
