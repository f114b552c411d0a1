"""Laplacians and relatives with multipliers, pins or replaced equations."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from relatives import adjacency, normalised, random_walk, with_identity_rows
from support import assert_close, cotangent_laplacian, diagonal, problem, residual

from dualkosz_sparse import (
    DualKOSZ,
    FallbackWarning,
    UnsupportedMatrixError,
    dualkosz_preconditioner,
    dualkosz_solve,
    gallery,
    splu,
)
from dualkosz_sparse._multilevel import coarsening

SIZE = 400
L = gallery.generate("grid2d-random", SIZE)
ONES, MASSES = np.ones((1, SIZE)), np.linspace(1, 3, SIZE)[None]
UNITS = np.eye(SIZE)


def bordered(A, rows, columns=None, corner=None):
    rows, columns = (
        sp.csr_array(rows),
        sp.csr_array(rows if columns is None else columns),
    )
    return sp.csr_array(sp.bmat([[A, columns.T], [rows, corner]]))


def replaced(A, row, values):
    A = sp.lil_array(A)
    A[[row]] = values
    return sp.csr_array(A)


FORMS = {
    "mean": bordered(L, ONES),
    "negative border": bordered(L, -ONES),
    "unlike sides": bordered(L, MASSES, ONES),
    "negative corner": bordered(L, MASSES, corner=[[-1e-3]]),
    "mean of a patch": bordered(L, UNITS[5:25].sum(axis=0)[None]),
    "two components": bordered(
        sp.block_diag([L, 3 * L]), sp.block_diag([sp.csr_array(ONES), MASSES])
    ),
    "one pin": bordered(L, UNITS[[7]]),
    "many pins": bordered(L, 3 * UNITS[::3], -UNITS[::3]),
    "pins and a tie": bordered(L, np.r_[UNITS[:20], UNITS[[50]] - UNITS[[399]]]),
    "voltage sources": bordered(
        L, np.r_[UNITS[[1]], UNITS[[5]] - UNITS[[9]]], corner=np.diag([0, -30.0])
    ),
    "row of ones": replaced(L, SIZE - 1, ONES),
    "column of ones": replaced(L, 0, ONES).T,
    "row of masses": replaced(-L, 33, MASSES),
    "sparse row": replaced(L, 33, UNITS[[33]] + UNITS[[200]]),
    "another vertex's pin": replaced(L, 33, UNITS[[200]]),
    "grounded": bordered(L + diagonal(UNITS[0]), np.r_[ONES, MASSES]),
    "identity rows": bordered(with_identity_rows(L, [0, 9]), MASSES),
    "cotangent": bordered(cotangent_laplacian(SIZE), MASSES),
    "normalised": bordered(normalised(L), ONES),
    "stationary": replaced(random_walk(L, 1).T, 0, ONES),
    "tiny weights": bordered(1e-60 * L, ONES),
    "huge weights": bordered(1e12 * L, MASSES),
}


def dense_solution(A, b):
    dense = A.toarray()
    rows = 1 / np.abs(dense[:, :SIZE]).max(axis=1).clip(1e-99)
    x = np.linalg.solve(rows[:, None] * dense, (rows * b.T).T)
    return x + np.linalg.solve(rows[:, None] * dense, (rows * (b - dense @ x).T).T)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("solves", [0, 100])
def test_unknowns_and_multipliers_are_right(form, solves, monkeypatch):
    monkeypatch.setattr(coarsening, "EXACT_SIZES", (0, 0))
    A = FORMS[form]
    b = np.random.default_rng(0).standard_normal((A.shape[0], 5))
    b[SIZE:] *= form != "huge weights"
    if form == "tiny weights":  # x is 1e60, so its mean cannot be met
        b[SIZE:] = 0
        b = A @ np.r_[b[:SIZE], 1e-60 * np.ones((1, 5))]
    x, info = DualKOSZ(A, solves=solves).solve(b, full_output=True)
    exact = dense_solution(A, b)
    assert_close(x[:SIZE], exact[:SIZE], 1e-9)
    assert_close(x, exact, 1e-9)
    assert info.converged and info.certificate is None


@pytest.mark.parametrize("form", ["unlike sides", "many pins", "row of ones"])
def test_every_way_to_solve(form):
    A = FORMS[form]
    b = np.cos(np.arange(A.shape[0]))
    exact, seen = dense_solution(A, b), []
    solver = DualKOSZ(2 * A, solves=0)
    solver.update(A)
    for x in (
        dualkosz_solve(A, b, x0=exact + 1),
        dualkosz_solve(A, b, callback=seen.append),
        dualkosz_solve(A, b, method="recursive"),
        dualkosz_solve(A, 1j * b).imag,
        splu(A.T).solve(b, "T"),
        pickle.loads(pickle.dumps(solver)).asinverse() @ b,
    ):
        assert_close(x, exact, 1e-8)
    assert_close(seen[-1], exact, 1e-8)
    assert residual(A, dualkosz_solve(A, b, rtol=1e-5, solves=0), b) <= 1e-5


def test_a_border_of_ones_adds_no_iterations_in_three_dimensions():
    A, b = problem("grid3d", 27_000)
    expected, plain = dualkosz_solve(A, b, full_output=True)
    whole = bordered(A, np.ones((1, len(b))))
    x, info = dualkosz_solve(whole, np.r_[b + 2, 0], full_output=True)
    assert_close(x, np.r_[expected, 2], 1e-10)
    assert info.iterations <= plain.iterations + 4


@pytest.mark.parametrize(
    "A",
    [
        bordered(L, np.r_[ONES, 2 * ONES]),
        bordered(L, UNITS[[0]] - UNITS[[9]], ONES),
        bordered(sp.block_diag([L, L]), np.c_[ONES, ONES]),
    ],
    ids=["redundant", "blind to constants", "too few"],
)
def test_constraints_that_leave_the_matrix_singular_are_refused(A):
    with pytest.raises(UnsupportedMatrixError):
        DualKOSZ(A).solve(np.cos(np.arange(A.shape[0])))


def test_an_adjacency_matrix_is_not_taken_for_constraints():
    with pytest.warns(FallbackWarning, match="adjacency"):
        dualkosz_solve(adjacency(gallery.generate("path", 4)), np.ones(4))


def test_no_preconditioner_is_offered():
    with pytest.raises(UnsupportedMatrixError, match="not positive semidefinite"):
        dualkosz_preconditioner(FORMS["mean"])
