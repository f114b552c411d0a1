"""The one-call solve of a small matrix gives a set-up's answer, or none."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from relatives import precise_solution, scaled, with_identity_rows, with_random_signs
from support import (
    assert_close,
    diagonal,
    floating_components,
    laplacian,
    problem,
    random_graph,
    reference_solution,
    residual,
)

from dualkosz_sparse import UnbalancedSupplyWarning, dualkosz_solve
from dualkosz_sparse._solve.small import small_answer

A, B = problem("grid2d-dirichlet", 100)


@given(
    seed=st.integers(0, 2**32),
    size=st.integers(2, 512),
    degree=st.floats(1, 5),
    grounded=st.sampled_from([0, 0.05, 1]),
)
def test_it_agrees_with_superlu_and_with_a_set_up(seed, size, degree, grounded):
    A = random_graph(seed, size, degree, 2, grounded)
    b = np.random.default_rng(seed).standard_normal(size)
    for members in floating_components(A):
        b[members] -= b[members].mean()
    x = dualkosz_solve(A, b)
    assert_close(x, reference_solution(A, b), 1e-9)
    assert_close(x, dualkosz_solve(A, b, solves=1), 1e-10)


@pytest.mark.parametrize(
    "name", ["grid2d", "grid3d", "delaunay", "tree", "percolation"]
)
@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_matrix])
def test_it_takes_the_usual_graphs(name, layout):
    A, b = problem(name, 200)
    answer = small_answer(layout(A), b)
    assert answer.undetermined
    assert_close(answer.x, reference_solution(A, b), 1e-10)


def test_small_entries_keep_their_digits():
    A = laplacian(40, np.arange(39), np.arange(1, 40), np.ones(39), ground=100.0)
    b = np.eye(1, 40)[0]
    exact = precise_solution(A.toarray(), b)
    assert exact[-1] < 1e-75
    assert_close(small_answer(A, b).x / exact, np.ones(40), 1e-13)


def with_a_repeated_entry():
    row = slice(*A.indptr[:2])
    arrays = np.r_[A.data[row], A.data], np.r_[A.indices[row], A.indices]
    return sp.csr_array((*arrays, np.r_[0, A.indptr[1:] + row.stop]), A.shape)


def bordered(rows):
    return sp.bmat([[problem("grid2d", 100)[0], rows.T], [rows, None]])


OTHER_KINDS = {
    "scaled rows": scaled(np.linspace(1, 2, 100), A, np.ones(100)),
    "signed": with_random_signs(A, 0.2),
    "negated": -A,
    "indefinite": A - diagonal(np.full(100, 1.3)),
    "identity rows": with_identity_rows(A, [0, 7, 50]),
    "triangular": sp.tril(A),
    "fourth order": A @ A,
    "dense multiplier": bordered(sp.csr_array(np.ones((1, 100)))),
    "pins": bordered(sp.identity(100, format="csr")[::7]),
    "small pivots": sp.diags(
        np.random.default_rng(0).standard_normal((3, 300)), [0, 1, 2], (300, 302)
    ).tocsr()[:, 1:-1],
}


@pytest.mark.parametrize("kind", OTHER_KINDS)
@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_matrix])
def test_it_takes_every_kind_of_matrix_with_or_without_a_report(kind, layout):
    matrix = layout(OTHER_KINDS[kind])
    b = np.cos(np.arange(matrix.shape[0]))
    x, info = dualkosz_solve(matrix, b, full_output=True)
    assert (info.algorithm, info.method) == ("small factor", "multilevel")
    assert np.array_equal(x, dualkosz_solve(matrix, b))
    assert_close(x, np.linalg.solve(matrix.toarray(), b), 1e-10)
    assert info.residual == pytest.approx(residual(matrix, x, b), rel=0.9, abs=1e-15)


def test_its_certificate_is_of_the_matrix_as_it_was():
    matrix = A.copy()
    x, info = dualkosz_solve(matrix, B, full_output=True)
    matrix.data *= 2
    error = abs(x - precise_solution(A.toarray(), B)).max()
    assert info.algorithm == "small factor"
    assert error <= info.certificate.max_error < 1e-11


@pytest.mark.parametrize(
    "matrix",
    [
        pytest.param(-problem("grid2d", 100)[0], id="singular and negated"),
        pytest.param(sp.csr_array(np.eye(100)[::-1]), id="no pivot"),
        pytest.param(A * 1e200, id="huge"),
        pytest.param(with_a_repeated_entry(), id="repeated entry"),
        pytest.param(problem("grid2d", 100)[0] + diagonal([1e-9] * 100), id="weak"),
        pytest.param(sp.csr_array(101 * np.eye(100) - 1), id="dense"),
        pytest.param(
            problem("grid2d-random", 100)[0].astype("f4").astype("f8"), id="float32"
        ),
    ],
)
def test_it_declines_all_else(matrix):
    assert small_answer(matrix, B) is None


def test_an_inconsistent_right_hand_side_is_still_announced():
    L, b = problem("grid2d", 100)
    with pytest.warns(UnbalancedSupplyWarning):
        dualkosz_solve(L, b + 1e-9)


@pytest.mark.parametrize(
    ("array", "value"),
    [
        ("indptr", -1),
        ("indptr", 9999),
        ("indices", -1),
        ("indices", 100),
        ("data", np.nan),
    ],
)
def test_corrupt_arrays_are_still_named(array, value):
    matrix = A.copy()
    getattr(matrix, array)[7] = value
    with pytest.raises(ValueError, match=r"corrupt index arrays|must be finite"):
        dualkosz_solve(matrix, B)
