"""With iterative=True, slow Krylov and lobpcg calls are ours, and mean the same."""

import inspect
import sys

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from support import (
    assert_close,
    diagonal,
    problem,
    reference_solution,
    residual,
    rough_grid,
)

from dualkosz_sparse import patch_scipy
from dualkosz_sparse._patch import set_ups

A, B = problem("grid2d-random", 10_000)
A = sp.csr_array(A + diagonal(np.eye(1, len(B))[0] * A.diagonal()))
SOLVERS = ["cg", "minres", "gmres", "bicgstab", "lgmres"]
# SciPy 1.12 gives this warning with or without the patch.
pytestmark = pytest.mark.filterwarnings("ignore:.*without specifying `atol`")


def test_without_the_flag_the_calls_are_only_listed():
    expected = sla.cg(A, B, maxiter=500)
    with patch_scipy() as patch:
        x, code = sla.cg(A, B, maxiter=500)
        sla.cg(sla.LinearOperator(A.shape, A.dot), B, maxiter=5)
    assert np.array_equal(x, expected[0]) and code == expected[1]
    assert (patch.solved, patch.passed_on) == (0, 0)
    rows = str(patch).splitlines()[2:]
    assert ["--iterative would take it" in row for row in rows] == [True, False]
    assert float(rows[0].split()[2]) > 0


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("matrix", [A, -A.tocoo(), sla.aslinearoperator(A)])
@pytest.mark.parametrize("M", [None, diagonal(1 / A.diagonal())])
def test_the_tolerance_holds_for_the_callers_system(name, matrix, M):
    x0, b = np.ones(len(B)), B[:, None].copy()
    with patch_scipy(iterative=True) as patch:
        x, code = getattr(sla, name)(matrix, b, x0=x0, rtol=1e-9, M=M)
    assert (code, patch.solved, x.shape) == (0, 1, B.shape)
    assert residual(matrix, x, B) <= 1e-9
    assert (x0 == 1).all() and np.array_equal(b[:, 0], B)


def test_an_absolute_tolerance_and_a_directed_graph():
    directed, b = problem("vortex2d", 10_000)
    with patch_scipy(iterative=True) as patch:
        x, code = sla.bicgstab(directed, 1e-9 * b, rtol=0, atol=1e-17)
    assert (code, patch.solved) == (0, 1)
    assert np.linalg.norm(1e-9 * b - directed @ x) <= 1e-17


def test_a_singular_system_keeps_the_mean_of_x0():
    L, b = problem("grid2d-random", 10_000)
    with patch_scipy(iterative=True) as patch:
        x, code = sla.cg(L, b, np.full(len(b), 7.0), rtol=1e-10)
    assert (code, patch.solved) == (0, 1)
    assert_close(x - 7, reference_solution(L, b), 1e-7)


@pytest.mark.parametrize("name", SOLVERS)
def test_the_callback_sees_scipys_iterates_and_then_the_answer(name):
    seen, kind = [], {"callback_type": "x"} if name == "gmres" else {}
    with patch_scipy(iterative=True) as patch:
        x, _ = getattr(sla, name)(
            A, B, rtol=1e-8, callback=lambda x: seen.append(x.copy()), **kind
        )
    assert patch.solved == 1 and 2 < len(seen) < 100
    assert_close(seen[-1], x, 1e-9)


def test_a_callback_of_norms_and_one_that_raises():
    def stop_late(_):
        norms.append(0)
        if len(norms) == last:
            raise ValueError("the caller's own")

    norms = []
    with patch_scipy(iterative=True):
        sla.gmres(A, B, rtol=1e-8, callback=norms.append, callback_type="pr_norm")
    assert norms[0] > 1e-2 and norms[-1] <= 1e-8
    last, norms = len(norms), []
    with patch_scipy(iterative=True), pytest.raises(ValueError, match="caller's own"):
        sla.gmres(A, B, rtol=1e-8, callback=stop_late, callback_type="pr_norm")
    assert len(norms) == last


def test_float32():
    grid, b = problem("grid2d-dirichlet", 40_000)
    with patch_scipy(iterative=True) as patch:
        single, code = sla.cg(grid.astype("f4"), b.astype("f4"), rtol=1e-4)
    assert (single.dtype, code, patch.solved) == ("f4", 0, 1)
    assert residual(grid, single, b) <= 1e-4


@pytest.mark.parametrize(
    ("name", "dtype", "rtol", "maxiter"),
    [
        ("cg", "f4", 1e-9, 300),
        ("cg", "f8", 1e-17, 3000),
        ("minres", "f8", 1e-17, 3000),
        ("bicgstab", "f4", 1e-9, 150),
        ("bicgstab", "f8", 1e-17, 150),
        ("bicgstab", "f8", 1e-17, 3000),
    ],
)
def test_below_the_rounding_floor_the_result_is_scipys(name, dtype, rtol, maxiter):
    grid, b = (each.astype(dtype) for each in problem("grid2d-dirichlet", 10_000))
    expected = getattr(sla, name)(grid, b, rtol=rtol, maxiter=maxiter)
    with patch_scipy(iterative=True) as patch:
        found = getattr(sla, name)(grid, b, rtol=rtol, maxiter=maxiter)
    assert all(map(np.array_equal, found, expected))
    assert patch.solved == 0 and "below the rounding floor" in str(patch)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("f4", {}),
        (">f4", {}),
        ("i1", {}),
        ("f4", {"x0": "Mb"}),
        ("f4", {"x0": "Mb", "M": sp.identity(10_000)}),
        ("f4", {"x0": np.ones(10_000)}),
    ],
)
def test_gmres_returns_scipys_type(kind, options):
    grid, b = problem("grid2d-dirichlet", 10_000)
    grid, b = grid.astype("f4"), (5 * b + 1).astype(kind)
    expected = sla.gmres(grid, b, maxiter=1, **options)[0].dtype
    with patch_scipy(iterative=True) as patch:
        x, code = sla.gmres(grid, b, rtol=1e-3, **options)
    assert (x.dtype, code, patch.solved) == (expected, 0, 1)
    assert residual(grid, x, b.astype(float)) <= 1.1e-3


@pytest.mark.parametrize(
    ("name", "maxiter", "rtol"),
    [("cg", 900, 1e-8)]
    + [(name, 9, rtol) for name in ("gmres", "lgmres") for rtol in (1e-8, 1e-17)],
)
def test_maxiter_bounds_the_callbacks_and_the_code_is_scipys(name, maxiter, rtol):
    seen, kind = [], {"callback_type": "x"} if name == "gmres" else {}
    with patch_scipy(iterative=True) as patch:
        x, code = getattr(sla, name)(
            A, B, rtol=rtol, maxiter=maxiter, callback=seen.append, **kind
        )
    assert patch.solved == 1 and len(seen) <= maxiter and residual(A, x, B) <= 1e-8
    assert code == (maxiter if rtol < 1e-16 else 0)
    assert ("rounding floor" in str(patch)) == (rtol < 1e-16)


def test_a_failed_takeover_shows_the_callback_nothing():
    seen = []
    with patch_scipy(iterative=True) as patch:
        sla.cg(SINGULAR, B + 1, maxiter=400, callback=seen.append)
    assert len(seen) == 400 and "not consistent" in str(patch)


def test_scipys_warnings_name_the_callers_line():
    with patch_scipy(iterative=True), pytest.warns(UserWarning) as caught:
        sla.spsolve(sp.csc_matrix(np.ones((2, 2))), np.array([1.0, 2]))
        sla.lobpcg(A, B[:, None].copy(), largest=False, maxiter=51, tol=1e-30)
    assert len(caught) > 1 and {each.filename for each in caught} == {__file__}


SINGULAR = problem("grid2d", 10_000)[0]
INDEFINITE = SINGULAR - diagonal(np.full(len(B), 0.7))
LEFT_ALONE = {
    "before ours would": lambda: sla.cg(SINGULAR + diagonal(np.full(len(B), 9.0)), B),
    "stopping rule": lambda: sla.cg(A, B, maxiter=30),
    "no entries": lambda: sla.cg(sla.LinearOperator(A.shape, A.dot), B, maxiter=400),
    "no tolerance": lambda: sla.cg(A, B, rtol=0, maxiter=400),
    "indefinite": lambda: sla.minres(INDEFINITE, B, rtol=1e-9, maxiter=900),
    "not consistent": lambda: sla.gmres(SINGULAR, B + 1, maxiter=20),
    "shift": lambda: sla.minres(A, B, shift=0.5, maxiter=400),
    "complex": lambda: sla.cg(A, 1j * B, maxiter=400),
    "own variables": lambda: sla.cg(
        A, B, maxiter=400, callback=lambda _: sys._getframe(1).f_locals["r"]
    ),
    "largest": lambda: sla.lobpcg(A, B[:, None].copy(), maxiter=200, tol=1e-3),
}


@pytest.mark.filterwarnings("ignore:Exited")
@pytest.mark.parametrize("reason", LEFT_ALONE)
def test_what_is_left_alone_is_scipys_to_the_bit(reason):
    expected = LEFT_ALONE[reason]()
    with patch_scipy(iterative=True) as patch:
        found = LEFT_ALONE[reason]()
    assert all(map(np.array_equal, found, expected))
    assert (patch.solved, patch.passed_on) == (0, 1) and reason in str(patch)


def test_a_set_up_is_reused_until_the_matrix_changes_in_place(monkeypatch):
    built, set_up, matrix = [], set_ups.set_up, A.copy()
    monkeypatch.setattr(
        set_ups, "set_up", lambda *a, **named: built.append(0) or set_up(*a, **named)
    )
    with patch_scipy(iterative=True) as patch:
        # The second use of the same entries is planned for more, and so gets a factor.
        for factor, set_ups_so_far in [(1, 1), (1, 2), (1, 2), (3, 3), (1, 3)]:
            matrix.data *= factor
            x, _ = sla.cg(matrix, B, rtol=1e-8)
            assert residual(matrix, x, B) <= 1e-8 and len(built) == set_ups_so_far
    assert patch.solved == 5


@pytest.mark.parametrize("mass", [None, diagonal(np.linspace(1, 2, 2500))])
@pytest.mark.parametrize("dtype", ["f8", "i8"])
def test_lobpcg_finds_the_smallest_eigenvalues_in_few_iterations(mass, dtype):
    L = problem("grid2d", 2500)[0]
    X = np.random.default_rng(0).standard_normal((2500, 3))
    expected = np.sort(sla.eigsh(L, 3, mass, sigma=-0.01)[0])
    with patch_scipy(iterative=True) as patch:
        values, _, history = sla.lobpcg(
            L.astype(dtype), X, mass, None, None, 1e-8, 500, False, 0, True
        )
    assert patch.solved == 1 and len(history) < 70
    assert_close(values, expected, 1e-9)


@pytest.mark.filterwarnings("ignore:Exited")
def test_lobpcg_keeps_the_eigenvalue_zero_under_rough_weights():
    L = rough_grid(30, 10)
    X = np.random.default_rng(0).standard_normal((900, 2))
    with patch_scipy(iterative=True) as patch:
        values = sla.lobpcg(L, X, largest=False, tol=1e-8, maxiter=200)[0]
    assert patch.solved == 1
    assert np.abs(np.sort(values) - np.linalg.eigvalsh(L.toarray())[:2]).max() < 1e-9


@pytest.mark.parametrize(
    "call",
    [
        lambda: sla.cg(A, B[1:]),
        lambda: sla.cg(A, B, atol="small"),
        pytest.param(
            lambda: sla.cg(A, B, atol=-1),
            marks=pytest.mark.skipif(
                "tol" in inspect.signature(sla.cg).parameters,
                reason="this SciPy accepts a negative atol",
            ),
        ),
        lambda: sla.cg(A, B, unknown=1),
        lambda: sla.cg(A),
        lambda: sla.cg(A, B, b=B),
        lambda: sla.gmres(A, B, callback_type="all"),
        lambda: sla.lobpcg(A, None, largest=False, maxiter=99),
    ],
)
def test_faulty_arguments_raise_as_in_scipy(call):
    with pytest.raises((TypeError, ValueError, AttributeError)) as expected:
        call()
    with patch_scipy(iterative=True), pytest.raises(expected.type) as raised:
        call()
    assert str(raised.value) == str(expected.value)
