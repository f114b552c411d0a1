"""With no rtol, atol or maxiter, a call returns a right answer or raises."""

import gc
import sys

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from digraphs import laplacian_of, queue_rates
from relatives import adjacency, precise_solution
from small_systems import observe
from support import assert_close, diagonal, laplacian, problem, reference_solution

import dualkosz_sparse as dk
from dualkosz_sparse._core.method import Progress
from dualkosz_sparse._direct import superlu
from dualkosz_sparse._multilevel.iteration import MultilevelWorkspace
from dualkosz_sparse._solve import costs

GRID, B = problem("grid3d", 8000)


@pytest.fixture
def stalling(monkeypatch):
    def no_progress(_, asked):
        for each in asked:
            each.out[:] = 0
        return [Progress(1, [1.0])] * len(asked)

    monkeypatch.setattr(MultilevelWorkspace, "correct", no_progress)


@pytest.mark.usefixtures("stalling")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
class TestAStall:
    def test_goes_to_the_factor_whatever_that_costs(self, monkeypatch, dtype):
        monkeypatch.setattr(costs, "SOLVES_IN_NEED", 1e-9)
        x = dk.dualkosz_solve(0.1 * GRID.astype(dtype), B, solves=0)
        assert_close(x, 10 * reference_solution(GRID, B), 1e-5)

    def test_then_to_the_announced_fallback(self, monkeypatch, dtype):
        monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
        with pytest.warns(dk.FallbackWarning, match="no accurate"):
            x, info = dk.dualkosz_solve(0.1 * GRID.astype(dtype), B, full_output=True)
        assert_close(x, 10 * reference_solution(GRID, B), 1e-5)
        assert info.converged and info.method == "superlu"

    def test_and_otherwise_raises(self, monkeypatch, dtype):
        monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
        monkeypatch.setattr(superlu, "usable_memory", lambda: 2**24)
        A = GRID.astype(dtype)
        with pytest.raises(dk.UnsupportedMatrixError, match="would not fit"):
            dk.dualkosz_solve(A, B)
        for call in (
            lambda: dk.DualKOSZ(A).solve(B),
            lambda: dk.splu(A).solve(B),
            lambda: dk.effective_resistance(A, [0, 1]),
            lambda: dk.electrical_flow(A, B),
        ):
            with pytest.raises(dk.UnsupportedMatrixError, match="no accurate"):
                call()

    @pytest.mark.parametrize("limit", [{"rtol": 1e-8}, {"atol": 1e-9}, {"maxiter": 99}])
    def test_only_warns_under_a_limit(self, monkeypatch, dtype, limit):
        monkeypatch.setattr(costs, "MEMORY_BUDGET", 0)
        with pytest.warns(dk.ConvergenceWarning):
            _, info = dk.dualkosz_solve(
                GRID.astype(dtype), B, full_output=True, **limit
            )
        assert not info.converged


def two_paths(link, ground):
    """A one-way edge leads from the first to the second."""
    W = sp.block_diag([weight * adjacency(problem("path", 3)[0]) for weight in (7, 4)])
    W = sp.csr_array(W + sp.coo_array(([link], ([2], [3])), (6, 6)))
    return laplacian_of(W, np.array([ground, 0, 0, 0, 0, ground or 1]))


def patched(A, b):
    with dk.patch_scipy() as patch:
        x = sla.spsolve(A, b)
    assert patch.solved == 1
    return x


@pytest.mark.parametrize("link", [2.0**-20, 2.0**-32, 2.0**-42, 2.0**-46])
@pytest.mark.parametrize("ground", [0, 2.0**-40, 1])
@pytest.mark.parametrize("form", [lambda A: A, lambda A: A.T, lambda A: -A])
def test_a_weak_one_way_edge_is_not_rounding(link, ground, form):
    A = form(two_paths(link, ground))
    inverse = np.array([precise_solution(A.toarray(), unit) for unit in np.eye(6)]).T
    for b in (np.ones(6), np.eye(6)[0], np.eye(6)[5]):
        for solve in (dk.dualkosz_solve, patched, lambda A, b: dk.splu(A).solve(b)):
            assert solve(A, b) == pytest.approx(inverse @ b, rel=1e-8, abs=1e-30)
    assert dk.DualKOSZ(A).inverse_diagonal() == pytest.approx(inverse.diagonal(), 1e-7)


@pytest.mark.parametrize("link", [2.0**-26, 2.0**-30])
def test_logdet_keeps_a_one_way_edge_that_a_ground_outweighs(link):
    A = two_paths(link, 2.0**-13).T.toarray()
    expected = sum(np.linalg.slogdet(block)[1] for block in (A[:3, :3], A[3:, 3:]))
    assert dk.DualKOSZ(A).logdet() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("unit", [2.0**-40, 2.0**-43, 2.0**-46, 2.0**-49])
def test_columns_that_sum_to_zero_under_rows_that_nearly_do(unit):
    W = unit * np.array([[0, 4, 0, 4], [2, 0, 2, 4], [0, 4, 0, 3], [4, 3, 4, 0]])
    W[0, 2] = W[2, 0] = 5
    A = np.diag(W.sum(axis=0)) - W
    x, warned = observe(lambda: dk.DualKOSZ(A).solve(np.ones(4)))
    if isinstance(x, dk.UnsupportedMatrixError):
        assert unit < 2.0**-43
    else:
        assert not x.any() and warned == [dk.UnbalancedSupplyWarning]


@pytest.mark.parametrize("weight", [1e-12, 1e-15, 1e-18])
def test_currents_beyond_a_light_edge_keep_their_digits(weight):
    A = laplacian(4, [0, 0, 1, 2], [1, 2, 2, 3], [1, 1, 1, weight])
    flow = dk.electrical_flow(A, [1, 0, 0, -1]).flow.toarray()
    assert_close(flow[[0, 0, 1, 2], [1, 2, 2, 3]], np.array([1, 2, 1, 3]) / 3, 1e-8)


def test_a_stray_entry_within_a_mesh_leaves_it_undirected():
    A, b = problem("grid2d-dirichlet", 900)
    solver = dk.DualKOSZ(A - 1e-17 * sp.eye(900, k=450))
    assert "directed" not in repr(solver)
    assert_close(solver.solve(b), reference_solution(A, b), 1e-12)


@pytest.mark.parametrize("size", [40, 60, 90])
@pytest.mark.parametrize("solves", [0, 1])
def test_a_chain_with_resets_and_a_b_of_both_signs(size, solves):
    resets = sp.csr_array(np.outer(np.arange(size) > 0, 3.0 * np.eye(size)[0]))
    A = laplacian_of(queue_rates(size, 1, 0) + resets, np.eye(size)[-1]).T
    b = np.random.default_rng(size).standard_normal(size)
    x = dk.dualkosz_solve(A, b, solves=solves, fallback=False)
    assert_close(x, precise_solution(A.toarray(), b), 1e-9)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("rows", [[1.0], [-1.0], [1.0, 2, 4]])
@pytest.mark.parametrize("options", [{}, {"x0": np.ones(70)}, {"solves": 0}])
def test_exact_passage_times_have_converged(dtype, rows, options):
    steps, rows = 2.0 ** np.arange(70, 0, -1) - 1, np.resize(rows, 70)
    A = diagonal(rows) @ laplacian_of(queue_rates(71, 2, 1))[1:, 1:]
    A, b = A.astype("f4"), rows.astype(dtype)
    x, info = dk.dualkosz_solve(A, b, full_output=True, **options)
    assert info.converged and x == pytest.approx(steps.cumsum(), rel=1e-6)


@pytest.mark.parametrize(
    ("excess", "rtol", "has_converged"),
    [(1, None, False), (1e-9, None, False), (1, 1e-8, False), (1e-9, 1e-6, True)],
)
@pytest.mark.parametrize("solves", [0, 1])
def test_an_inconsistent_b_converges_only_within_rtol(
    excess, rtol, has_converged, solves
):
    A, b = problem("grid2d", 3600)
    with pytest.warns(dk.UnbalancedSupplyWarning):
        x, info = dk.dualkosz_solve(
            A, b + excess, rtol=rtol, solves=solves, full_output=True
        )
    assert_close(x, reference_solution(A, b), 1e-4)
    assert info.converged == has_converged


@pytest.mark.parametrize("method", ["multilevel", "direct", "recursive", "batched"])
def test_ctrl_c_in_any_python_function_stays_a_keyboard_interrupt(method, request):
    """Compiled code that calls Python can turn it into another error."""
    A = problem("grid2d-random", 400 if method == "batched" else 5000)[0]
    entered = set()

    def interrupt_once_in_each(frame, *_):
        if (
            frame.f_code not in entered and not frame.f_code.co_flags & 0x20
        ):  # generator
            entered.add(frame.f_code)
            raise KeyboardInterrupt

    gc.disable()  # Python would swallow an interrupt in a callback of the collector
    request.addfinalizer(gc.enable)
    dk.DualKOSZ(A, method=method)  # so that nothing is left to import
    for _ in range(2000):
        previous = sys.gettrace()
        try:
            sys.settrace(interrupt_once_in_each)
            dk.DualKOSZ(A, method=method)
            break
        except KeyboardInterrupt:
            continue
        finally:
            sys.settrace(previous)
    assert 30 < len(entered) < 2000
