"""`fixed=` gives the answer of the system that is sliced by hand."""

from contextlib import nullcontext

import numpy as np
import pytest
import scipy.sparse as sp
from relatives import normalised, random_walk
from scipy.sparse.linalg import MatrixRankWarning
from support import assert_close, cotangent_laplacian, laplacian, problem, superlu

from dualkosz_sparse import (
    FallbackWarning,
    dualkosz_solve,
)

A, B = problem("grid2d-random", 4900)
VERTICES = np.arange(3, 4900, 61)
VALUES = np.cos(VERTICES)


def sliced(A, b, vertices, values):
    A, x = sp.csr_array(A), np.zeros(b.shape)
    x[vertices], free = values, np.setdiff1d(np.arange(len(b)), vertices)
    x[free] = superlu(A[free][:, free]).solve((b - A @ x)[free])
    return x


@pytest.mark.parametrize(
    "matrix",
    [
        A,
        -1e-12 * A.tocoo(),
        normalised(A),
        random_walk(A, 1.0),
        cotangent_laplacian(4900),
        problem("vortex2d", 4900)[0],
    ],
)
@pytest.mark.parametrize("options", [{}, {"solves": 0}])
def test_each_kind_of_matrix(matrix, options):
    b, before = B * abs(matrix).max() / 1e6, matrix.copy()
    x = dualkosz_solve(matrix, b, fixed=(VERTICES, VALUES), fallback=False, **options)
    assert np.array_equal(x[VERTICES], VALUES) and (matrix != before).nnz == 0
    assert_close(x, sliced(matrix, b, VERTICES, VALUES), 1e-9)


@pytest.mark.parametrize("method", ["multilevel", "direct", "recursive"])
def test_the_certificate_covers_the_error(method):
    x, info = dualkosz_solve(
        A, 0 * B, fixed=(VERTICES, VALUES), rtol=1e-5, method=method, full_output=True
    )
    error = abs(x - sliced(A, 0 * B, VERTICES, VALUES)).max()
    assert error - 1e-12 <= info.certificate.max_error < np.inf


def test_masks_scalars_repeats_and_columns():
    mask, block = np.isin(np.arange(4900), VERTICES), np.c_[B, 2 * B]
    ignored = np.where(mask, np.nan, B)
    x = dualkosz_solve(A, ignored, fixed=(mask, 2))
    assert_close(x, sliced(A, B, VERTICES, 2), 1e-9)
    assert np.isnan(ignored[mask]).all()
    x = dualkosz_solve(A, B, fixed=([5, -1, 5], [1, 2, 1]))
    assert_close(x, sliced(A, B, [5, 4899], [1, 2]), 1e-9)
    for values in (VALUES[:, None], np.c_[VALUES, -VALUES]):
        x = dualkosz_solve(A, block, fixed=(VERTICES, values.squeeze()))
        assert_close(x, sliced(A, block, VERTICES, values), 1e-9)
    grounded = A + sp.identity(4900)
    x = dualkosz_solve(grounded, B, fixed=([], []))
    assert_close(x, dualkosz_solve(grounded, B), 1e-12)


def test_types_follow_spsolve():
    path, fixed = sp.csr_matrix(problem("path", 3)[0]), ([0, 2], [1.0, 2.0])
    single = dualkosz_solve(path.astype("f4"), np.zeros(3, "f4"), fixed=fixed)
    assert single.dtype == "f4" and single.tolist() == [1, 1.5, 2]
    assert dualkosz_solve(path, [0, 0, 0], fixed=([0, 2], [1j, 2]))[1] == 1 + 0.5j
    x = dualkosz_solve(path, sp.csc_matrix((3, 2)), fixed=fixed)
    assert type(x) is sp.csr_matrix and x[1, 1] == 1.5
    assert dualkosz_solve(path, [0, 0, 0], fixed=([0, 1, 2], 4)).tolist() == [4] * 3


@pytest.mark.parametrize("size", [3, 2000])
@pytest.mark.parametrize("scaling", [1, -1, [1, 2, 4]])
@pytest.mark.parametrize("supply", [0, 1])
def test_a_component_with_no_fixed_vertex_and_no_ground_gets_nan(size, scaling, supply):
    line = problem("path", size)[0]
    blocks = line, line, line + sp.identity(size), sp.csr_array((1, 1))
    whole = sp.diags(np.resize(scaling, 3 * size + 1) * 1.0) @ sp.block_diag(blocks)
    b = supply * (np.arange(3 * size + 1) == size)
    expected = np.repeat([7, np.nan, 0, np.nan], [size, size, size, 1])
    for full_output in (False, True):
        with pytest.warns(MatrixRankWarning, match=f"of {size + 1:,} of the") as caught:
            x = dualkosz_solve(whole, b, fixed=(0, 7), full_output=full_output)
        assert len(caught) == 1 and (not full_output or x[1].converged == (not supply))
        assert np.allclose(x[0] if full_output else x, expected, equal_nan=True)


@pytest.mark.parametrize("kind", [np.array, sp.csc_array, lambda b: b.astype("c8")])
def test_nan_fills_the_rows_of_a_block(kind):
    two = sp.block_diag([problem("path", 3)[0]] * 2, "csr", "f4")
    with pytest.warns(MatrixRankWarning, match="vertex 3"):
        x = dualkosz_solve(two, b := kind(np.zeros((6, 2), "f4")), fixed=(0, 7))
    assert sp.issparse(x) == sp.issparse(b) and x.dtype == b.dtype
    x = x.toarray() if sp.issparse(x) else x
    assert np.allclose(x[:3], 7) and np.isnan(x[3:]).all()


def test_nan_reaches_the_states_that_can_end_in_a_class_with_no_fixed_vertex():
    walk = [[0, 0, 0, 0], [-1, 1, 0, 0], [0, -1, 3, -2], [0, 0, 0, 0]]
    with pytest.warns(MatrixRankWarning, match="of 2 of the"):
        x = dualkosz_solve(walk, np.zeros(4), fixed=(0, 7))
    assert np.allclose(x, [7, 7, np.nan, np.nan], equal_nan=True)


def test_nan_in_a_complex_network():
    two = (1 + 2j) * sp.block_diag([problem("path", 3)[0]] * 2)
    with pytest.warns(FallbackWarning), pytest.warns(MatrixRankWarning, match="of 3 "):
        x = dualkosz_solve(two, np.zeros(6), fixed=(0, 8j))
    assert np.allclose(x[:3], 8j) and np.isnan(x[3:]).all()


def test_nan_after_a_fallback():
    blocks = sp.block_diag([[[1, 1, 0], [1, 1, 3], [0, 3, 1]], problem("path", 3)[0]])
    with pytest.warns(FallbackWarning), pytest.warns(MatrixRankWarning, match="of 3 "):
        x = dualkosz_solve(blocks, np.zeros(6), fixed=(0, 8))
    assert np.allclose(x, [8, 1, -3, *[np.nan] * 3], equal_nan=True)


def test_the_fallback_keeps_them():
    matrix = problem("grid2d", 4900)[0] - sp.diags(
        np.where(np.arange(4900) % 7, 1.3, 4)
    )
    with pytest.warns(FallbackWarning):
        x = dualkosz_solve(matrix, B, fixed=(VERTICES, VALUES))
    assert_close(x, sliced(matrix, B, VERTICES, VALUES), 1e-8)


@pytest.mark.parametrize(
    ("fixed", "cause"),
    [
        ({0: 1.0}, "must be a pair"),
        ([0, 3], "must be a pair"),
        (((np.arange(4900) % 2), 1), "dtype bool"),
        (([0.5], 1), "integers or a mask"),
        (([4900], 1), "vertex 4900 is outside"),
        (([True, False], 1), "mask"),
        (([1, 2], [1, 2, 3]), r"shape \(2,\), but they have shape \(3,\)"),
        (([1, 2], [1, np.inf]), "vertex 2 is inf"),
        (([1, 1], [1, 2]), "vertex 1 is fixed at two different values"),
        (([1], ["high"]), "must be numbers"),
    ],
)
def test_faults_are_named(fixed, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        dualkosz_solve(A, B, fixed=fixed)


@pytest.mark.parametrize("weak", [1e-17, 1e-15, 1e-13])
def test_a_tie_that_rounding_outweighs_is_announced(weak):
    path = laplacian(6, np.arange(5), np.arange(1, 6), [1, 1, weak, 1, 1])
    is_lost = weak < 1e-14
    with (
        pytest.warns(MatrixRankWarning, match="vertex 3") if is_lost else nullcontext()
    ):
        x, info = dualkosz_solve(
            path, np.zeros(6), fixed=([0, 2], [1, 5]), full_output=True
        )
    assert (info.certificate is None) if is_lost else abs(x[5] - 5) < 0.05


def test_values_that_would_underflow_are_refused():
    with pytest.raises(ValueError, match="range of float64"):
        dualkosz_solve(1e-300 * A, 0 * B, fixed=(0, 1e-30))
