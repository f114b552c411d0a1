"""The default chooses between factor and cycle, by counts, and says why."""

import pickle

import numpy as np
import pytest
from support import assert_close, problem, reference_solution, residual

from dualkosz_sparse import DualKOSZ, dualkosz_preconditioner, dualkosz_solve
from dualkosz_sparse._direct import plan
from dualkosz_sparse._direct.fill import estimate_size
from dualkosz_sparse._solve import costs
from dualkosz_sparse._solve.bounds import read_system


@pytest.mark.parametrize(
    ("name", "solves", "is_factored"),
    [
        ("grid2d", 1, False),
        ("grid2d", 100, True),
        ("grid3d", 3, False),
        ("grid3d", 1000, True),
        ("expander", 1000, False),
        ("tree", 1, True),
    ],
)
def test_the_expected_solves_decide(name, solves, is_factored):
    A, b = problem(name, 20_000)
    solver = DualKOSZ(A, solves=solves)
    x, info = solver.solve(b, full_output=True)
    assert (info.method, info.iterations <= 2) == ("multilevel", is_factored)
    assert ("a factor costs less" in repr(solver)) == is_factored
    assert f"{solves:,} expected solves" in repr(solver)
    assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve(b), x)


@pytest.mark.parametrize("name", ["grid3d", "expander", "power-law"])
def test_large_graphs_that_fill_are_not_even_ordered(name, monkeypatch):
    sizes, order = [], plan.order
    monkeypatch.setattr(
        plan, "order", lambda *given: sizes.append(given[0].size) or order(*given)
    )
    assert "level" in repr(DualKOSZ(problem(name, 250_000)[0]))
    assert max(sizes, default=0) < 5000  # only a last level is


def test_a_coarse_level_corrects_a_guess_that_is_far_too_high():
    A, b = problem("knn", 30_000)
    assert "level" in repr(DualKOSZ(A, solves=2))
    solver, graph = DualKOSZ(A, solves=15), read_system(A, 1).graph
    budget = costs.Needs(15).budget(graph, graph.size)
    assert budget.refuses(estimate_size(graph))
    assert "factored" in repr(solver)
    assert residual(A, solver.solve(b), b) < 1e-12


def test_the_budget_holds_and_direct_overrides_it(monkeypatch):
    monkeypatch.setattr(costs, "MEMORY_BUDGET", 2**20)
    A, _ = problem("grid2d", 20_000)
    assert "exceed the budget" in repr(DualKOSZ(A, solves=10**6))
    assert "factored" in repr(DualKOSZ(A, method="direct"))


def test_one_call_counts_its_columns():
    A, b = problem("grid2d", 20_000)
    X, info = dualkosz_solve(A, np.outer(b, np.arange(20.0)), full_output=True)
    assert info.iterations == 1 < dualkosz_solve(A, b, full_output=True)[1].iterations
    assert_close(X[:, 1], reference_solution(A, b), 1e-10)


def test_the_preconditioner_is_a_cycle_unless_asked():
    A, b = problem("grid2d", 20_000)
    exact = reference_solution(A, b)
    assert np.abs(dualkosz_preconditioner(A) @ b - exact).max() > 1e-3
    assert_close(dualkosz_preconditioner(A, method="direct") @ b, exact, 1e-10)


@pytest.mark.parametrize(
    ("solves", "error"), [(-1, ValueError), (np.nan, ValueError), ("9", TypeError)]
)
def test_a_bad_count(solves, error):
    with pytest.raises(error, match="solves must"):
        DualKOSZ(np.eye(2), solves=solves)
