"""The paper's methods through the public interface."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import cg
from support import (
    assert_close,
    cotangent_laplacian,
    diagonal,
    problem,
    random_graph,
    reference_solution,
    residual,
)

from dualkosz_sparse import (
    ConvergenceWarning,
    DualKOSZ,
    SlowMethodWarning,
    UnsupportedMatrixError,
    dualkosz_preconditioner,
    dualkosz_solve,
    gallery,
)

DUAL = ["toggle", "batched", "recursive", "redraw"]
REDRAW = {"method": "recursive", "redraw": True}
METHODS = [*DUAL, "kosz"]


def named(method):
    return REDRAW if method == "redraw" else {"method": method}


def small_options(method):
    """So that even a small graph is not one base case."""
    base_case = {"recursive": {"n0": 2}, "redraw": {"n0": 30}}
    return named(method) | base_case.get(method, {})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "name", ["grid2d", "grid2d-dirichlet", "grid2d-checkerboard", "power-law", "tree"]
)
def test_solves_with_a_certificate(method, name):
    A, b = problem(name, 400)
    x, info = dualkosz_solve(A, b, rtol=1e-6, full_output=True, **named(method))
    assert (info.method, info.converged) == (named(method)["method"], True)
    assert residual(A, x, b) <= 1e-6
    exact = reference_solution(A, b)
    flows = A.toarray() * (exact - exact[:, None])  # edge by edge, so nothing cancels
    exact += reference_solution(
        A, b - flows.sum(axis=1) - (A @ np.ones(len(b))) * exact
    )
    error = np.sqrt((x - exact) @ (A @ (x - exact)) / (exact @ (A @ exact)))
    assert error - 1e-9 <= info.certificate.energy_error <= 1e-4


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=20)
@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 70),
    degree=st.floats(0, 5),
    grounded=st.sampled_from([0, 0.05, 1]),
)
def test_default_accuracy_on_any_components(method, seed, size, degree, grounded):
    A = random_graph(seed, size, degree, 4, grounded)
    b = gallery.right_hand_side(A, seed)
    x = dualkosz_solve(A, b, fallback=False, **small_options(method))
    assert_close(x, reference_solution(A, b), 1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_negative_weights_are_solved_but_not_certified(method):
    A = cotangent_laplacian(200)
    b = gallery.right_hand_side(A)
    x, info = dualkosz_solve(A, b, rtol=1e-7, full_output=True, **named(method))
    assert (info.method, info.certificate) == (named(method)["method"], None)
    assert residual(A, x, b) <= 1e-7


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["grid2d", "grid2d-dirichlet"])
def test_an_indefinite_matrix_is_refused(method, name):
    A, b = problem(name, 100)
    with pytest.raises(UnsupportedMatrixError, match="indefinite"):
        dualkosz_solve(
            A - diagonal(np.full(100, 0.5)), b, fallback=False, **small_options(method)
        )


@pytest.mark.parametrize("method", ["toggle", "batched", "redraw", "kosz"])
def test_maxiter_is_exact_and_rng_decides_the_rest(method):
    A, b = problem("grid2d", 400)
    maxiter = 7 if method == "redraw" else 1234
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        runs = [
            dualkosz_solve(
                A,
                np.c_[b, b],
                **named(method),
                maxiter=maxiter,
                rng=rng,
                full_output=True,
            )
            for rng in (5, 5, 6)
        ]
    (first, info), (second, _), (other, _) = runs
    assert (info.iterations, info.converged) == (maxiter, False)
    assert np.array_equal(first, second)
    assert np.array_equal(first[:, 0], first[:, 1])
    assert not np.allclose(first, other)


@pytest.mark.filterwarnings("ignore::dualkosz_sparse.ConvergenceWarning")
@pytest.mark.parametrize("name", ["grid2d-dirichlet", "grid2d-random", "power-law"])
@pytest.mark.parametrize("maxiter", [1, 777, 9000])
def test_toggle_and_batched_return_the_same_x(name, maxiter):
    A, b = problem(name, 500)
    expected = dualkosz_solve(A, b, method="toggle", rng=3, maxiter=maxiter)
    assert expected.any()
    for options in (
        {"method": "batched"},
        {"method": "batched", "block_size": 7},
        {"method": "toggle", "table_bytes": 0},
    ):
        x = dualkosz_solve(A, b, rng=3, maxiter=maxiter, **options)
        assert_close(x, expected, 1e-10)


def test_recursive_goes_two_levels_deep_and_drops_edges_at_its_defaults():
    A = random_graph(0, 800, degree=40, decades=0.5, connected=True)
    b = gallery.right_hand_side(A)
    solver = DualKOSZ(A, **REDRAW)
    assert residual(A, solver.solve(b, rtol=1e-3), b) <= 1e-3
    tally = solver._solver.method.algorithm.counts
    assert tally.depth >= 2
    assert tally.dropped_edges > 1000
    assert f"{tally.dropped_edges:,} edges dropped" in repr(solver)


def test_recursive_reverts_a_round_that_loses(monkeypatch):
    A, b = problem("grid2d", 400)
    solver = DualKOSZ(A, **REDRAW)
    algorithm = solver._solver.method.algorithm
    honest = algorithm._solve
    monkeypatch.setattr(algorithm, "_solve", lambda *arguments: 3 * honest(*arguments))
    with pytest.warns(ConvergenceWarning):
        assert not solver.solve(b, maxiter=5).any()
    assert algorithm.counts.reverted_rounds == 5


@pytest.mark.parametrize(
    ("options", "cuts"),
    [({"d": 40, "n0": 15}, 40), ({"delta": 0.5, "gamma": 0.3, "epsilon": 0.05}, 19)],
)
@pytest.mark.parametrize("redraw", [False, True])
def test_recursive_options(options, cuts, redraw):
    A, b = problem("grid2d-random", 196)
    solver = DualKOSZ(A, method="recursive", redraw=redraw, **options)
    assert f"d = {cuts}," in repr(solver)
    assert residual(A, solver.solve(b, rtol=1e-5), b) <= 1e-5


@pytest.mark.parametrize("redraw", [False, True])
@pytest.mark.parametrize("options", [{"n0": 2**63}, {"gamma": 1e-200}, {"d": 10**400}])
def test_extreme_options_neither_hang_nor_warn(options, redraw):
    A = random_graph(0, 400 if redraw else 900, degree=40, decades=0, connected=True)
    b = gallery.right_hand_side(A)
    x = dualkosz_solve(A, b, rtol=1e-3, method="recursive", redraw=redraw, **options)
    assert residual(A, x, b) <= 1e-3


@pytest.mark.parametrize(
    ("method", "options", "error", "message"),
    [
        ("recursive", {"d": 5, "delta": 0.5}, ValueError, "not both"),
        ("recursive", {"gamma": 1}, ValueError, "gamma"),
        ("recursive", {"n0": 1}, ValueError, "n0"),
        ("recursive", {"redraw": "no"}, TypeError, "redraw"),
        ("batched", {"block_size": 0}, ValueError, "block_size"),
        ("batched", {"gamma": 0.5}, TypeError, "its options are block_size"),
        ("toggle", {"table_bytes": 1.5}, TypeError, "table_bytes"),
        ("kosz", {}, ValueError, "gives no preconditioner"),
    ],
)
def test_bad_options(method, options, error, message):
    with pytest.raises(error, match=message):
        dualkosz_preconditioner(gallery.generate("path", 9), method=method, **options)


def test_a_hopeless_size_is_announced_before_any_solve():
    with pytest.warns(SlowMethodWarning, match="hours.*multilevel"):
        DualKOSZ(gallery.generate("grid2d", 250_000), **REDRAW)


@pytest.mark.parametrize("method", DUAL)
@pytest.mark.parametrize(("degree", "grounded"), [(2, 0), (3, 0.05), (60, 0)])
def test_preconditioner_is_linear_symmetric_and_positive(method, degree, grounded):
    A = random_graph(1, 90, degree, 2, grounded)
    options = {"n0": 12, "d": 45, "gamma": 0.9} if method in DUAL[2:] else {}
    M = dualkosz_preconditioner(A, **named(method), **options)
    dense, u = M @ np.eye(90), np.random.default_rng(0).standard_normal(90)
    assert_close(M @ u, dense @ u, 1e-11)
    assert_close(dense, dense.T, 1e-11)
    assert np.linalg.eigvalsh(dense).min() > 0


@pytest.mark.parametrize("method", DUAL)
@pytest.mark.parametrize("name", ["grid2d-random", "grid2d-checkerboard"])
def test_preconditioner_beats_jacobi_on_high_contrast(method, name):
    A, b = problem(name, 900)
    counts = []
    for M in (dualkosz_preconditioner(A, **named(method)), diagonal(1 / A.diagonal())):
        steps = []
        x, code = cg(A, b, rtol=1e-6, maxiter=5000, M=M, callback=steps.append)
        assert code == 0
        assert residual(A, x, b) <= 2e-6
        counts.append(len(steps))
    assert counts[0] < counts[1] / 4


@pytest.mark.parametrize("method", METHODS)
def test_no_edges_at_all(method):
    for A in (sp.csr_array((0, 0)), sp.csr_array((3, 3))):
        assert not dualkosz_solve(A, np.zeros(A.shape[0]), **named(method)).any()
    assert_close(
        dualkosz_solve(diagonal([2, 4]), [1, 1], **named(method)), [0.5, 0.25], 1e-15
    )


@pytest.mark.parametrize("method", DUAL)
def test_preconditioner_of_a_graph_with_no_edges(method):
    M = dualkosz_preconditioner(sp.csr_array((200, 200)), **named(method))
    assert (M @ np.ones(200) > 0).all()
