"""`fixed=` gives the answer of the system that is sliced by hand."""

from contextlib import nullcontext

import numpy as np
import pytest
import scipy.sparse as sp
from relatives import normalised, random_walk
from support import assert_close, cotangent_laplacian, laplacian, problem, superlu

from dualkosz_sparse import (
    FallbackWarning,
    NearlySingularWarning,
    UnbalancedSupplyWarning,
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
    assert_close(dualkosz_solve(A, B, fixed=([], [])), dualkosz_solve(A, B), 1e-12)


def test_types_follow_spsolve():
    path, fixed = sp.csr_matrix(problem("path", 3)[0]), ([0, 2], [1.0, 2.0])
    single = dualkosz_solve(path.astype("f4"), np.zeros(3, "f4"), fixed=fixed)
    assert single.dtype == "f4" and single.tolist() == [1, 1.5, 2]
    assert dualkosz_solve(path, [0, 0, 0], fixed=([0, 2], [1j, 2]))[1] == 1 + 0.5j
    x = dualkosz_solve(path, sp.csc_matrix((3, 2)), fixed=fixed)
    assert type(x) is sp.csr_matrix and x[1, 1] == 1.5
    assert dualkosz_solve(path, [0, 0, 0], fixed=([0, 1, 2], 4)).tolist() == [4] * 3


def test_a_component_with_no_fixed_vertex_is_still_singular():
    two = sp.block_diag([problem("path", 3)[0]] * 2)
    x = dualkosz_solve(two, [0, 0, 0, 1, 0, -1], fixed=(0, 7))
    assert_close(x, np.array([7.0, 7, 7, 1, 0, -1]), 1e-14)
    with pytest.warns(UnbalancedSupplyWarning, match="vertex 3"):
        dualkosz_solve(two, [0, 0, 0, 1, 0, 0], fixed=(0, 7))


def test_the_fallback_keeps_them():
    matrix = problem("grid2d", 4900)[0] - 1.3 * sp.identity(4900)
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
        pytest.warns(NearlySingularWarning, match="vertex 3")
        if is_lost
        else nullcontext()
    ):
        x, info = dualkosz_solve(
            path, np.zeros(6), fixed=([0, 2], [1, 5]), full_output=True
        )
    assert (info.certificate is None) if is_lost else abs(x[5] - 5) < 0.05


def test_values_that_would_underflow_are_refused():
    with pytest.raises(ValueError, match="range of float64"):
        dualkosz_solve(1e-300 * A, 0 * B, fixed=(0, 1e-30))
