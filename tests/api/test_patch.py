"""Under the patch a program gets SciPy's answers, and afterwards SciPy's functions."""

import copy
import functools
import inspect
import pickle
import sys
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.integrate import solve_ivp
from support import assert_close, problem, with_halves_swapped

import dualkosz_sparse
from dualkosz_sparse import FallbackWarning, patch_scipy
from dualkosz_sparse._ext.core import thread_pool
from dualkosz_sparse._patch import direct
from dualkosz_sparse._patch import patch as patching

SCIPY = types.SimpleNamespace(
    spsolve=sla.spsolve, splu=sla.splu, factorized=sla.factorized
)
CODE = sla.spsolve.__code__
A, B = problem("grid2d-dirichlet", 900)
A, SINGULAR = sp.csc_matrix(A), sp.csc_matrix(problem("grid2d", 900)[0])
SWAPPED = sp.csc_matrix(with_halves_swapped(A))
needs_long_double = pytest.mark.skipif(
    np.dtype(np.longdouble).itemsize == 8, reason="it is a float64 here"
)
WAYS = {
    "spsolve": lambda functions, A, b: functions.spsolve(A, b),
    "splu": lambda functions, A, b: functions.splu(A, permc_spec=3).solve(b),
    "factorized": lambda functions, A, b: functions.factorized(A)(b),
}


def imported(monkeypatch, name):
    module = types.ModuleType(name)
    exec("from scipy.sparse.linalg import splu, spsolve as solve", vars(module))
    monkeypatch.setitem(sys.modules, name, module)
    return module


def outcome(call):
    """What a program would see: the result or the error, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call().tobytes()
        except Exception as error:
            result = type(error), str(error), error.__context__
    return result, [(each.category, str(each.message)) for each in caught]


def test_functions_are_reached_wherever_they_were_stored(monkeypatch):
    expected, signature = SCIPY.spsolve(A, B), inspect.signature(sla.spsolve)
    before = imported(monkeypatch, "before")
    stored = [
        before.solve,
        functools.partial(sla.spsolve, use_umfpack=False),
        lambda A, b, solve=sla.spsolve: solve(A, b),
        (lambda factor: lambda A, b: factor(A).solve(b))(sla.splu),
    ]
    with patch_scipy() as patch:
        stored.append(imported(monkeypatch, "meanwhile").solve)
        stored.append(pickle.loads(pickle.dumps(sla.spsolve)))
        for solve in stored:
            assert_close(solve(A, B), expected, 1e-12)
        assert inspect.signature(sla.spsolve) == signature
    assert all(np.array_equal(solve(A, B), expected) for solve in stored)
    assert (patch.solved, patch.passed_on) == (6, 0)


def test_a_decorated_function_can_be_patched(monkeypatch):
    """Its closure fixes how many free variables the new code must have."""
    function = eval("lambda x, y: lambda A: x + y", {})("its own ", "answer")
    function.__name__ = "decorated"
    stand_in = direct.DirectStandIn(function, lambda call, A: "ours")
    monkeypatch.setattr(patching, "STAND_INS", [stand_in])
    with patch_scipy():
        assert function(A) == "ours"
    assert function(A) == "its own answer"


def test_patches_nest_and_end_in_any_order():
    outer, inner = patch_scipy(), patch_scipy()
    sla.spsolve(A, B)
    outer.undo()
    outer.undo()
    sla.spsolve(A, B)
    inner.undo()
    assert (outer.solved, inner.solved, sla.spsolve.__code__) == (1, 2, CODE)


def test_threads_patch_and_solve_at_once():
    def work(_):
        with patch_scipy():
            return sla.spsolve(A, B)

    with patch_scipy() as patch, ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(work, range(12)))
    assert_close(np.array(answers), np.tile(SCIPY.spsolve(A, B), (12, 1)), 1e-12)
    assert (patch.solved, sla.spsolve.__code__) == (12, CODE)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("b", [B, B[:, None], np.c_[B, -B], B.astype("f4")])
def test_what_we_take_has_scipys_shape_and_type(way, b):
    with patch_scipy() as patch:
        x = WAYS[way](sla, A, b)
    expected = WAYS[way](SCIPY, A, b)
    assert (x.shape, x.dtype, patch.solved) == (expected.shape, expected.dtype, 1)
    assert_close(x, expected, 1e-12)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("matrix", "b"),
    [
        (SWAPPED, B),
        (SWAPPED.tocoo(), B),
        (1j * SWAPPED, B),
        (A[:, :-1], B),
        (A, B[:-1]),
        (A, B * np.nan),
        (A * np.nan, B),
        (SINGULAR, np.ones(900)),
        (sp.csc_matrix([[1.0, 2], [2, 4]]), np.array([1.0, 0])),
        (None, B),
        pytest.param(A.astype(np.longdouble), B, marks=needs_long_double),
    ],
)
def test_what_we_do_not_take_is_scipys_to_the_bit(way, matrix, b):
    expected = outcome(lambda: WAYS[way](SCIPY, matrix, b))
    with patch_scipy():
        assert outcome(lambda: WAYS[way](sla, matrix, b)) == expected


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_factor_behaves_as_scipys_class_does():
    with patch_scipy():
        factors = sla.splu(A)
    assert isinstance(factors, sla.SuperLU)
    assert_close(copy.deepcopy(factors.solve)(B), SCIPY.spsolve(A, B), 1e-12)
    for b in (np.matrix(B).T, np.ma.masked_less(B, 0)):
        assert type(factors.solve(b)) is type(SCIPY.splu(A).solve(b))
    with pytest.raises(TypeError):
        factors.solve(1j * B)


def test_a_factor_gives_scipys_parts_and_transposes():
    skewed = sp.csc_matrix(sp.diags(np.linspace(1, 2, 900)) @ A)
    expected = SCIPY.splu(skewed)
    with patch_scipy() as patch:
        factors = sla.splu(skewed)
        for trans in "NTHnth":
            assert_close(factors.solve(B, trans), expected.solve(B, trans), 1e-12)
        assert (factors.L != expected.L).nnz == 0 and factors.shape == (900, 900)
    assert (patch.solved, patch.passed_on) == (1, 0)


@pytest.mark.parametrize(("sigma", "solved"), [(-0.01, 1), (0, 0), (1.7, 1)])
def test_shift_invert(sigma, solved):
    L = sp.csc_matrix(problem("grid2d-random", 900)[0])
    expected = sla.eigsh(L, 4, sigma=sigma, v0=B)[0]
    with patch_scipy() as patch:
        values = sla.eigsh(L, 4, sigma=sigma, v0=B)[0]
    assert np.sort(values) == pytest.approx(np.sort(expected), abs=1e-8)
    assert (patch.solved, patch.passed_on) == (solved, 1 - solved)


def test_our_own_fallback_goes_straight_to_scipy():
    with patch_scipy() as patch, pytest.warns(FallbackWarning):
        x = dualkosz_sparse.dualkosz_solve(SWAPPED, B)
        count = dualkosz_sparse.splu(A).nnz
    assert count == SCIPY.splu(A).nnz
    assert_close(x, SCIPY.spsolve(SWAPPED, B), 1e-9)
    assert (patch.solved, patch.passed_on) == (0, 0)


def test_a_site_that_gains_nothing_is_seldom_read_again(monkeypatch):
    looks, solve_once = [], direct.solve_once
    monkeypatch.setattr(
        direct, "solve_once", lambda *given: looks.append(0) or solve_once(*given)
    )
    with patch_scipy() as patch:
        for matrix in [SWAPPED] * 40 + [A] * 30:
            sla.spsolve(matrix, B)
    assert (len(looks), patch.solved, patch.passed_on) == (12 + 1, 20, 50)


def test_small_systems_go_back_to_scipy_if_they_need_a_set_up():
    path = sp.csc_matrix(problem("path", 9)[0])
    b, grounded = np.arange(9.0) - 4, path + sp.identity(9, format="csc")
    turned = grounded * (1 + 1j)
    for matrix, solved in ((turned, 12), (grounded, 30), (path, 30)):
        with patch_scipy() as patch:
            solve = sla.factorized(matrix + 1e-3 * sp.identity(9, format="csc"))
            for _ in range(30):
                assert_close(matrix @ sla.spsolve(matrix, b), b, 1e-12)
                assert_close(matrix @ solve(b) + 1e-3 * solve(b), b, 1e-12)
        assert patch.solved == solved


def test_the_report_has_a_row_for_each_site_and_outcome():
    with patch_scipy() as patch:
        line = sys._getframe().f_lineno + 2
        for matrix in (A, A, SWAPPED):
            sla.spsolve(matrix, B)
    title, _, *rows = str(patch).splitlines()
    assert "solved 2" in title and "passed on 1" in title
    assert sorted(row.split()[:2] for row in rows) == [["1", "900"], ["2", "900"]]
    assert all(f"test_patch.py:{line}: " in row for row in rows)
    assert "passed on, since A needs pivoting" in str(patch)


EXACTLY_SINGULAR = {
    "small component": sp.block_diag([A, problem("path", 2)[0]]),
    "isolated vertex": sp.block_diag([problem("grid2d-dirichlet", 4900)[0], [[0.0]]]),
    "long path": problem("path", 5000)[0],
    "hidden null vector": [
        [9, -3, -3, -3],
        [-3, 3, 3, -3],
        [-3, 3, 3, -3],
        [-3] * 3 + [10],
    ],
}


@pytest.mark.parametrize("name", EXACTLY_SINGULAR)
@pytest.mark.parametrize("function", ["splu", "factorized"])
def test_a_singular_matrix_raises_where_scipy_raises(name, function):
    matrix = sp.csc_matrix(EXACTLY_SINGULAR[name], dtype=float)
    expected = outcome(lambda: getattr(sla, function)(matrix))
    assert expected[0][0] is RuntimeError
    with patch_scipy():
        assert outcome(lambda: getattr(sla, function)(matrix)) == expected


def test_a_singular_mesh_is_ours_and_no_error_comes_later(monkeypatch):
    def fail(*_):
        raise RuntimeError("Factor is exactly singular")

    monkeypatch.setattr(direct.PatchedFactorization, "_scipys_factors", property(fail))
    L, b = problem("delaunay", 3000)
    with patch_scipy() as patch:
        factors = sla.splu(sp.csc_matrix(L))
    assert patch.solved == 1
    assert_close(L @ factors.solve(b), b, 1e-10)
    with pytest.warns(dualkosz_sparse.UnbalancedSupplyWarning):
        assert_close(L @ factors.solve(b + 1), b, 1e-10)


@pytest.mark.parametrize(
    "call",
    [
        lambda: sla.splu(A, drop_tol=1e-3),
        lambda: sla.splu(A, "BEST"),
        lambda: sla.splu(A, relax="none"),
        lambda: sla.splu(A, options={"Unknown": 1}),
        lambda: sla.splu(A, None, None, None, None, None, None),
        lambda: sla.splu(A).solve(B, "X"),
        lambda: sla.splu(A).solve(B, None),
        lambda: sla.spsolve(A, B, permc_spec=2.5),
        lambda: sla.spsolve(A, B, rtol=1e-8),
        lambda: sla.factorized(A, "COLAMD"),
    ],
)
def test_faulty_arguments_raise_as_in_scipy(call):
    (kind, text, _), _ = outcome(call)
    with patch_scipy(), pytest.raises(kind) as raised:
        call()
    assert str(raised.value) == text


def test_the_adjoint_of_a_real_matrix_needs_no_factors_from_scipy():
    with patch_scipy():
        factors = sla.splu(A)
    assert_close(A @ factors.solve(B, "H"), B, 1e-12)
    assert "_scipys_factors" not in vars(factors)


def test_radau_passes_nothing_on():
    heat = sp.csc_matrix(-100 * problem("grid3d-dirichlet", 512)[0])
    start = np.random.default_rng(0).random(512)
    with patch_scipy() as patch:
        found = solve_ivp(
            lambda _, y: heat @ y,
            (0, 0.01),
            start,
            "Radau",
            jac=heat,
            rtol=1e-8,
            atol=1e-10,
        )
    assert_close(found.y[:, -1], sla.expm_multiply(0.01 * heat, start), 1e-6)
    assert (patch.solved, patch.passed_on) == (found.nlu, 0)


@pytest.mark.parametrize("way", WAYS)
def test_workers_set_the_threads_and_inner_patches_inherit_them(way, insistent_pool):
    large, b = problem("grid2d-dirichlet", 120_000)
    for workers in (1, 2):
        before = thread_pool.shared_seconds()
        with patch_scipy(workers=workers), patch_scipy():
            WAYS[way](sla, large, b)
        assert (thread_pool.shared_seconds() > before) == (workers == 2)
    with pytest.raises(ValueError, match="workers must be positive"):
        patch_scipy(workers=0)
    assert sla.spsolve.__code__ is CODE
