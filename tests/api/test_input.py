"""Formats and types that are accepted, and bad input that is refused by name."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from relatives import refined_solution
from scipy.sparse.linalg import aslinearoperator, spsolve
from support import (
    assert_close,
    diagonal,
    problem,
    with_halves_swapped,
)

from dualkosz_sparse import (
    DualKOSZ,
    FallbackWarning,
    UnsupportedMatrixError,
    dualkosz_preconditioner,
    dualkosz_solve,
)
from dualkosz_sparse._solve.path import GRAPH_ROUTES, set_up

SIZE = 400


@pytest.fixture
def system():
    return problem("grid2d-dirichlet", SIZE)


@pytest.mark.parametrize("flavour", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
def test_sparse_formats(system, layout, flavour):
    A, b = system
    converted = getattr(sp, f"{layout}_{flavour}")(A)
    assert_close(dualkosz_solve(converted, b), spsolve(A, b), 1e-12)


def test_dense_lists_and_wide_indices(system):
    A, b = system
    wide = A.copy()
    wide.indices, wide.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    for matrix in (A.toarray(), A.toarray().tolist(), wide):
        assert_close(dualkosz_solve(matrix, b.tolist()), spsolve(A, b), 1e-12)


def test_duplicates_zeros_and_unsorted_indices_are_read_but_not_tidied(system):
    A, b = system
    rows = np.r_[A.nonzero()[0], A.nonzero()[0], 0]
    columns = np.r_[A.indices, A.indices, 99]
    data = np.r_[0.25 * A.data, 0.75 * A.data, 0]
    order = np.lexsort((np.random.default_rng(0).random(len(rows)), rows))
    indptr = np.r_[0, np.cumsum(np.bincount(rows))]
    messy = sp.csr_array((data[order], columns[order], indptr), shape=A.shape)
    guess = np.ones(SIZE)
    for array in (messy.data, messy.indices, messy.indptr, b, guess):
        array.flags.writeable = False
    assert_close(dualkosz_solve(messy, b, x0=guess), spsolve(A, b.copy()), 1e-12)
    assert np.array_equal(messy.indices, columns[order])


def test_the_solver_keeps_its_own_copy(system):
    A, b = system
    solver, expected = DualKOSZ(A), spsolve(A, b)
    A.data[:], A.indices[:] = np.nan, -1
    assert_close(solver.solve(b), expected, 1e-12)


@pytest.mark.parametrize("matrix_type", ["i1", "i2", "i4", "i8", "f4", "f8", "c16"])
@pytest.mark.parametrize("supply_type", ["?", "i1", "i8", "f4", "f8", "c8", "c16"])
def test_types_follow_spsolve(system, matrix_type, supply_type):
    A, b = system
    A, b = A.astype(matrix_type), 9 * b * (1 + 2j if "c" in supply_type else 1)
    b = b.astype(supply_type)
    x, expected = dualkosz_solve(A, b), spsolve(A, b)
    assert x.dtype == expected.dtype
    assert_close(x, expected, 1e3 * np.finfo(x.dtype).eps)


def test_shapes_follow_spsolve(system):
    A, b = system
    for supply in (b[:, None], np.c_[b, 2 * b], sp.csc_array(b[:, None])):
        x = dualkosz_solve(A, supply)
        assert type(x) is np.ndarray
        assert_close(x, spsolve(A, supply), 1e-12)
    x = dualkosz_solve(A, sp.csc_array(np.c_[b, 2 * b]))
    assert type(x) is type(A)
    assert_close(x.toarray(), spsolve(A, np.c_[b, 2 * b]), 1e-12)
    assert dualkosz_solve(A, np.empty((SIZE, 0))).shape == (SIZE, 0)
    assert DualKOSZ(A).solve(b[:, None]).shape == (SIZE, 1)
    assert dualkosz_solve(sp.csr_array((0, 0)), np.empty(0)).shape == (0,)
    assert dualkosz_solve([[4]], [2]).tolist() == [0.5]


@pytest.mark.parametrize(
    "A", [sp.csr_array((3, 4)), np.ones((3, 3, 3)), np.ones(3), 1.0]
)
def test_not_square(A):
    with pytest.raises(ValueError, match="square"):
        dualkosz_solve(A, np.ones(3))


@pytest.mark.parametrize("shape", [(SIZE - 1,), (1, SIZE), (SIZE, 1, 1), ()])
def test_wrong_shape_of_a_vector(system, shape):
    A, b = system
    with pytest.raises(ValueError, match=r"b must have shape \(400,\)"):
        dualkosz_solve(A, np.ones(shape))
    with pytest.raises(ValueError, match="x0 must have"):
        dualkosz_solve(A, b, x0=np.ones(shape))


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_non_finite_values_are_located(system, layout, value):
    A, b = system
    spoiled = b.copy()
    spoiled[17] = value
    with pytest.raises(ValueError, match=rf"b\[17\] is {value}"):
        dualkosz_solve(A, spoiled)
    with pytest.raises(ValueError, match=rf"x0\[17\] is {value}"):
        dualkosz_solve(A, b, x0=spoiled)
    A[5, 6] = value
    with pytest.raises(ValueError, match=rf"A\[5, 6\] is {value}"):
        dualkosz_solve(A.asformat(layout), b)


@pytest.mark.parametrize(
    ("layout", "array", "place", "value", "message"),
    [
        ("csr", "indices", 4, SIZE, "row 1 holds index 400"),
        ("csc", "indices", 4, -1, "column 1 holds index -1"),
        ("csr", "indptr", 0, 1, "starts at 1"),
        ("csr", "indptr", 9, 10**9, "falls at row 9"),
        ("csr", "indptr", 9, -5, "falls at row 8"),
        ("csr", "indptr", -1, 10**9, "ends at 1000000000"),
        ("coo", "row", 4, 10**9, ""),
        ("coo", "col", 4, -3, ""),
        ("bsr", "indices", 4, 10**9, ""),
        ("bsr", "indptr", 4, 10**9, ""),
    ],
)
def test_corrupt_index_arrays(system, layout, array, place, value, message):
    A, b = system
    A = A.asformat(layout)
    getattr(A, array)[place] = value
    with pytest.raises(ValueError, match=f"A has corrupt index arrays: .*{message}"):
        dualkosz_solve(A, b)


@pytest.mark.parametrize("array", ["indptr", "indices", "data"])
def test_truncated_arrays(system, array):
    A, b = system
    setattr(A, array, getattr(A, array)[:-1])
    with pytest.raises(ValueError, match="corrupt index arrays"):
        dualkosz_solve(A, b)


def test_corrupt_sparse_supply(system):
    A, b = system
    supply = sp.csc_array(b[:, None])
    supply.indices[3] = 10**9
    with pytest.raises(ValueError, match="b has corrupt index arrays"):
        dualkosz_solve(A, supply)


@given(
    st.sampled_from(["indptr", "indices"]), st.integers(0, 400), st.integers(-9, 2500)
)
def test_any_changed_index_is_refused_or_solved_as_stored(array, place, value):
    A, b = problem("grid2d-dirichlet", SIZE)
    if getattr(A, array)[place] == value:
        value += 1
    getattr(A, array)[place] = value
    try:
        x = DualKOSZ(A).solve(b)
    except ValueError as error:
        assert re.search(r"corrupt|not symmetric|\] is 0", str(error))
    else:  # it has become a Laplacian with one equation replaced
        assert_close(x, np.linalg.solve(A.toarray(), b), 1e-10)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"method": "amg"}, ValueError, "method must be one of 'multilevel'"),
        ({"tol": 1e-8}, TypeError, "no option 'tol'"),
        ({"rtol": -1}, ValueError, "rtol"),
        ({"rtol": np.nan}, ValueError, "rtol"),
        ({"atol": "1"}, TypeError, "atol"),
        ({"maxiter": -1}, ValueError, "maxiter"),
        ({"maxiter": 2.5}, TypeError, "maxiter"),
        ({"workers": 0}, ValueError, "workers"),
        ({"workers": 1.5}, TypeError, "workers"),
        ({"callback": 3}, TypeError, "callback"),
    ],
)
def test_bad_arguments(system, arguments, error, message):
    with pytest.raises(error, match=message):
        dualkosz_solve(*system, **arguments)


def test_things_that_hold_no_numbers(system):
    A, b = system
    with pytest.raises(TypeError, match="no entries to read"):
        dualkosz_solve(aslinearoperator(A), b)
    with pytest.raises(TypeError, match="b must hold numbers"):
        dualkosz_solve(A, ["1"] * SIZE)


OUT_OF_REACH = {
    "needs pivoting": lambda A: with_halves_swapped(A + diagonal(np.ones(SIZE))),
    "pivoting": lambda A: with_halves_swapped(A + 1j * diagonal(np.ones(SIZE))),
    "adjacency": lambda A: abs(sp.diags([1.0, 1.0], [-1, 1], shape=A.shape)),
}


@pytest.mark.parametrize("cause", OUT_OF_REACH)
def test_a_matrix_out_of_reach_falls_back_aloud_or_raises(system, cause):
    A, b = sp.csr_array(OUT_OF_REACH[cause](system[0])), system[1]
    with pytest.warns(FallbackWarning, match=cause) as caught:
        x, info = dualkosz_solve(A, b, full_output=True)
    assert len(caught) == 1
    assert (info.method, info.converged) == ("superlu", True)
    assert_close(x, np.linalg.solve(A.toarray(), b), 1e-9)
    with pytest.raises(UnsupportedMatrixError, match=cause):
        dualkosz_solve(A, b, fallback=False)
    with pytest.raises(UnsupportedMatrixError, match=cause):
        dualkosz_preconditioner(A)


def test_indefiniteness_that_only_the_iteration_meets():
    A, b = problem("grid2d", 90_000)
    A[0, 0] += 1  # now the lowest eigenvalue is about 2e-6
    A = A - diagonal(1e-6 * 0.99 * A.diagonal())
    assert_close(DualKOSZ(A, solves=0).solve(b), refined_solution(A, b), 1e-8)
    with pytest.raises(UnsupportedMatrixError, match="negative energy"):
        set_up(A, solves=0, routes=GRAPH_ROUTES).solve(b)


@pytest.mark.filterwarnings("ignore::dualkosz_sparse.FallbackWarning")
def test_a_failed_fallback_is_not_called_converged():
    with pytest.warns(sp.linalg.MatrixRankWarning, match="exactly singular"):
        info = dualkosz_solve([[0, 2], [0, 0]], [1, 1], full_output=True)[1]
    assert not info.converged


def test_a_falling_indptr_that_ends_at_zero():
    supply = sp.csr_array((2, 1))
    supply.indptr[1] = 10**8
    with pytest.raises(ValueError, match="b has corrupt index arrays"):
        dualkosz_solve(np.eye(2), supply)


def test_entries_too_far_apart_to_scale_fall_back():
    with pytest.warns(FallbackWarning, match="ratio that float64 cannot hold"):
        x = dualkosz_solve(diagonal([1e300, 1e-30]), [1, 1])
    assert x == pytest.approx([1e-300, 1e30], rel=1e-14, abs=0)
