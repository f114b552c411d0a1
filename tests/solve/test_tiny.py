"""The one-call solve of a small Laplacian gives the general path's answer, or none."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from relatives import precise_solution, scaled, with_random_signs
from support import (
    assert_close,
    diagonal,
    floating_components,
    laplacian,
    problem,
    random_graph,
    reference_solution,
)

from dualkosz_sparse import UnbalancedSupplyWarning, dualkosz_solve
from dualkosz_sparse._solve.tiny import tiny_answer

A, B = problem("grid2d-dirichlet", 100)


@given(
    seed=st.integers(0, 2**32),
    size=st.integers(2, 512),
    degree=st.floats(1, 5),
    grounded=st.sampled_from([0, 0.05, 1]),
)
def test_it_agrees_with_superlu_and_with_the_general_path(seed, size, degree, grounded):
    A = random_graph(seed, size, degree, 2, grounded)
    b = np.random.default_rng(seed).standard_normal(size)
    for members in floating_components(A):
        b[members] -= b[members].mean()
    x = dualkosz_solve(A, b)
    assert_close(x, reference_solution(A, b), 1e-9)
    assert_close(x, dualkosz_solve(A, b, full_output=True)[0], 1e-10)


@pytest.mark.parametrize(
    "name", ["grid2d", "grid3d", "delaunay", "tree", "percolation"]
)
@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_matrix])
def test_it_takes_the_usual_graphs(name, layout):
    A, b = problem(name, 200)
    answer = tiny_answer(layout(A), b)
    assert answer.is_singular
    assert_close(answer.x, reference_solution(A, b), 1e-10)


def test_small_entries_keep_their_digits():
    A = laplacian(40, np.arange(39), np.arange(1, 40), np.ones(39), ground=100.0)
    b = np.eye(1, 40)[0]
    exact = precise_solution(A.toarray(), b)
    assert exact[-1] < 1e-75
    assert_close(tiny_answer(A, b).x / exact, np.ones(40), 1e-13)


def with_a_repeated_entry():
    row = slice(*A.indptr[:2])
    arrays = np.r_[A.data[row], A.data], np.r_[A.indices[row], A.indices]
    return sp.csr_array((*arrays, np.r_[0, A.indptr[1:] + row.stop]), A.shape)


@pytest.mark.parametrize(
    "matrix",
    [
        pytest.param(scaled(np.linspace(1, 2, 100), A, np.ones(100)), id="scaled rows"),
        pytest.param(with_random_signs(A, 0.2), id="signed"),
        pytest.param(-A, id="negated"),
        pytest.param(A - diagonal(np.full(100, 0.01)), id="not dominant"),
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
    assert tiny_answer(matrix, B) is None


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
