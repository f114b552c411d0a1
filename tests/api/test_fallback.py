"""SuperLU's answers are refined, and are right or refused."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import structural_rank
from scipy.sparse.linalg import MatrixRankWarning
from support import assert_close

import dualkosz_sparse as dk
from dualkosz_sparse._ext.system.pattern import has_full_rank
from dualkosz_sparse._system.validation import kernel_indices

pytestmark = pytest.mark.filterwarnings("ignore::dualkosz_sparse.FallbackWarning")


def beam(size):
    """Clamped, with a condition number of about size⁴."""
    return sp.diags([1.0, -4, 6, -4, 1], [-2, -1, 0, 1, 2], (size, size), "csr")


@pytest.mark.parametrize("method", ["multilevel", "superlu"])
@pytest.mark.parametrize("size", [300, 8000])
@pytest.mark.parametrize("phase", [1, 1 + 1j])
def test_an_ill_conditioned_matrix_gets_all_its_digits(size, phase, method):
    k = np.arange(1.0, size + 1)
    exact = k * (k + 1) * (size + 1 - k) * (size + 2 - k) / 24
    A = phase * beam(size)[:: -1 if method == "superlu" else 1]
    x, info = dk.dualkosz_solve(A, np.ones(size), full_output=True)
    assert_close(x, exact / phase, 1e-9)
    assert info.converged and info.method == method


@pytest.mark.parametrize("trans", "NTH")
def test_each_transpose_of_a_complex_matrix(trans):
    A = np.array([[0, 2j, 0], [3, 1, -1j], [2, 0, 1 + 1j]])
    matrix, b = {"N": A, "T": A.T, "H": A.conj().T}[trans], np.array([1, 2j, 3])
    assert_close(dk.splu(A).solve(b, trans), np.linalg.solve(matrix, b), 1e-14)


def test_a_matrix_beyond_float64_is_refused():
    with pytest.raises(dk.UnsupportedMatrixError, match="working precision"):
        dk.dualkosz_solve(beam(200_000), np.ones(200_000))


def test_a_singular_matrix_with_many_answers_gives_one_and_says_so():
    columns = np.random.default_rng(0).standard_normal((40, 10))
    A = columns @ np.diag([1, -1] * 5) @ columns.T
    with pytest.warns(dk.NearlySingularWarning, match="one of many"):
        x = dk.dualkosz_solve(A, b := A @ np.arange(40))
    assert_close(A @ x, b, 1e-12)


@pytest.mark.parametrize(
    "A",
    [
        [[1, 2, 3], [2, 4, 6], [3, 6, -1]],
        [[1j, 1j, 0], [1j, 1j, 0], [0, 0, 1]],
        [[0, 0, 0], [1, 0, 2], [0, 3, 0]],
        [[0, 1, 1], [1, 0, 0], [1, 0, 0]],
    ],
)
@pytest.mark.parametrize("b", [np.eye(3)[1], np.eye(3), sp.eye(3, 5000, format="csc")])
def test_an_exactly_singular_matrix_gives_nan_as_in_spsolve(A, b):
    with pytest.warns(MatrixRankWarning, match="exactly singular"):
        x, info = dk.dualkosz_solve(A, b, full_output=True)
    assert x.shape == b.shape and np.isnan(x.toarray() if sp.issparse(x) else x).all()
    assert not info.converged


@pytest.mark.parametrize("form", [lambda A: A, lambda A: A.T])
def test_zero_sums_on_one_side_give_the_pseudoinverses_answer(form):
    A, b = (
        form(np.array([[0.0, 2, -2], [1, 1, -2], [-3, 4, -1]])),
        np.array([1.0, 0, 0]),
    )
    with pytest.warns(dk.UnbalancedSupplyWarning):
        x, info = dk.dualkosz_solve(A, b, full_output=True)
    assert_close(x, np.linalg.pinv(A) @ b, 1e-12)
    assert info.method == "superlu" and not info.converged


@pytest.mark.parametrize("sides", [(1, 0), (0, 1), (1, 1)])
@pytest.mark.parametrize("decades", [12, 20])
def test_rows_or_columns_of_very_different_sizes(sides, decades):
    rng = np.random.default_rng(0)
    left, right = (
        2.0 ** (side * rng.integers(-3 * decades, 3 * decades, 8)) for side in sides
    )
    A, b = rng.standard_normal((8, 8)), rng.standard_normal(8)
    x = dk.dualkosz_solve(left[:, None] * A * right, left * b)
    assert_close(x, np.linalg.solve(A, b) / right, 1e-9)


def test_the_matching_agrees_with_scipys():
    rng, found = np.random.default_rng(0), set()
    for size in rng.integers(1, 30, 300):
        A = sp.csc_array(rng.random((size, size)) < rng.uniform(2, 5) / size)
        found.add(is_full := has_full_rank(*kernel_indices(A)))
        assert is_full == (structural_rank(A) == size)
    assert found == {False, True}


def test_a_mesh_with_shuffled_rows_is_matched():
    A = dk.gallery.generate("grid2d-dirichlet", 20_000)
    A = A[np.random.default_rng(0).permutation(A.shape[0])]
    x = np.arange(A.shape[0])
    assert_close(dk.dualkosz_solve(A, A @ x), x, 1e-10)
