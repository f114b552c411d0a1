"""A new method and a new smoother can each be added with no edit to the package."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.sparse as sp
from relatives import random_walk, refined_solution
from support import assert_close, diagonal, problem, reference_solution

from dualkosz_sparse import DualKOSZ, dualkosz_solve
from dualkosz_sparse._core.method import Method, Progress, Workspace
from dualkosz_sparse._ext.multilevel.smoother import Smoother
from dualkosz_sparse._multilevel.coarsening import Coarsening
from dualkosz_sparse._multilevel.iteration import Multilevel
from dualkosz_sparse._solve.methods import METHODS, MethodRecord


def matrix_of(graph):
    starts, neighbours, weights, ground = graph.arrays()
    W = sp.csr_array((weights, neighbours, starts), (graph.size,) * 2)
    return diagonal(W @ np.ones(graph.size) + ground) - W


class RoughInverse(Method, Workspace):
    """A dense pseudoinverse with a given number of right bits."""

    def __init__(self, graph, task):
        exact = np.linalg.pinv(matrix_of(graph).toarray(), 1e-12, hermitian=True)
        noise = np.random.default_rng(0).standard_normal(exact.shape)
        size = 2.0 ** -task.options.get("bits", 30) * np.abs(exact).max()
        self.inverse = exact + size * noise

    def workspace(self, threads):
        return nullcontext(self)

    def correct(self, asked):
        asked[0].out[:] = self.inverse @ asked[0].residual
        return [Progress(1, [0.0])]


@pytest.fixture
def toy_method(monkeypatch):
    monkeypatch.setitem(METHODS, "toy", MethodRecord(RoughInverse, ("bits",)))


def test_a_toy_method_gets_refinement_reductions_updates_and_pickles(toy_method):
    METHODS["toy"] = METHODS["toy"]._replace(may_hand_over=False)
    L, b = problem("grid2d-random", 400)
    x, info = dualkosz_solve(L, b, method="toy", bits=25, full_output=True)
    assert_close(x, reference_solution(L, b), 1e-9)
    assert info.method == "toy" and info.iterations > 2
    assert info.certificate.energy_error < 1e-9
    solver, A = DualKOSZ(L, method="toy"), random_walk(L, 0.9)
    solver.update(A)
    x = pickle.loads(pickle.dumps(solver)).solve(np.c_[b, 1j * b])
    assert_close(x[:, 1].imag, np.linalg.solve(A.toarray(), b), 1e-12)
    with pytest.raises(TypeError, match="its options are bits"):
        DualKOSZ(L, method="toy", solves=3)


@pytest.mark.parametrize("bits", [1, 40])
def test_a_toy_method_keeps_small_entries_and_is_rescued_by_a_factor(toy_method, bits):
    A = problem("path", 300)[0] + diagonal(np.full(300, 2))
    b = 1.0 * (np.arange(300) == 0)
    x = dualkosz_solve(A, b, method="toy", bits=bits)
    assert x == pytest.approx(refined_solution(A, b), rel=1e-9, abs=0)


class LopsidedJacobi(Smoother):
    """Damped Jacobi, with a triangular part so that S differs from its transpose."""

    def __init__(self, graph, row_of):
        A, self.rows = matrix_of(graph), row_of.copy()
        inverse = diagonal(0.6 / A.diagonal())
        self.S = inverse - inverse @ sp.tril(A, -1) @ inverse

    def correct(self, residual, x, is_transposed):
        x[self.rows] += (self.S.T if is_transposed else self.S) @ residual[self.rows]


class WithToySmoother(Coarsening):
    def split(self, graph, corners, threads):
        split = super().split(graph, corners, threads)
        return split._replace(make_smoother=LopsidedJacobi)


def test_a_toy_smoother_gives_a_symmetric_positive_cycle(monkeypatch):
    record = MethodRecord(
        lambda graph, task: Multilevel.of(graph, task.threads, WithToySmoother()),
        may_hand_over=False,
    )
    monkeypatch.setitem(METHODS, "toy", record)
    A, b = problem("grid3d-dirichlet", 27_000)
    solver = DualKOSZ(2 * A, method="toy")
    solver.update(A)
    assert "visited twice" in repr(solver) and solver._solver.plan.basis is not None
    assert isinstance(solver._solver.method.levels[1].smoother, LopsidedJacobi)
    x, info = solver.solve(b, rtol=1e-9, full_output=True)
    assert np.linalg.norm(b - A @ x) <= 1e-9 * np.linalg.norm(b)
    _, usual = DualKOSZ(A, solves=0).solve(b, rtol=1e-9, full_output=True)
    assert usual.iterations < info.iterations <= 30
    probes = np.random.default_rng(0).standard_normal((len(b), 6))
    gram = probes.T @ (solver.aspreconditioner() @ probes)
    assert_close(gram, gram.T, 1e-12)
    assert np.linalg.eigvalsh(gram).min() > 0
